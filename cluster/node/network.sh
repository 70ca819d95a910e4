# shellcheck shell=bash
# Our nftables table and our netem queue, and the probes that observe them. TABLE is the table's name.

# Runs before any daemon starts, since a reboot empties the ruleset.
raise_guard() {
    nft list table inet "$TABLE" &>/dev/null || nft -f "$RUN/guard.nft"
}

remove_table() {
    if nft list table inet "$TABLE" &>/dev/null; then nft delete table inet "$TABLE"; fi
}

# Takes the table's rules from standard input.
install_guard() {
    cat >"$RUN/guard.nft"
    give_to_database "$RUN/db"
    raise_guard
}

# Reads the kernel's own table, because this comes before anything is installed.
listening_ports() {
    local file address state
    for file in /proc/net/tcp /proc/net/tcp6; do
        [[ -e $file ]] || continue
        while read -r _ address _ state _; do
            if [[ $state == 0A ]]; then echo $((16#${address##*:})); fi
        done <<<"$(<"$file")"
    done
}

# install_filter ID: takes a fault's chains and counters from standard input.
install_filter() {
    raise_guard
    # Only a repeated command finds one, and a needless removal would delay a fault that reacts.
    if nft list chain inet "$TABLE" "fault_$1" &>/dev/null; then remove_filter "$1"; fi
    nft -f -
}

remove_filter() {
    local object removals=()
    for object in {gate,fault,sort}_"$1"; do removals+=("flush chain inet $TABLE $object;"); done
    for object in "chain "{gate,fault,sort}_"$1" "counter "{seen,dropped,real}_"$1"; do
        removals+=("delete ${object% *} inet $TABLE ${object#* };")
    done
    # All at once is far quicker, but fails if any part is missing.
    nft "${removals[*]}" 2>/dev/null && return
    for object in "${removals[@]}"; do nft "$object" 2>/dev/null || true; done
    ! nft list chain inet "$TABLE" "fault_$1" &>/dev/null
}

# flap ID SECONDS: lifts and restores a filter until it is killed.
flap() {
    while sleep "$2"; do
        nft flush chain inet "$TABLE" "gate_$1"
        sleep "$2"
        nft add rule inet "$TABLE" "gate_$1" jump "fault_$1"
    done
}

# Prints each counter's name and its packets.
counters() {
    nft list counters table inet "$TABLE" | awk '$1 == "counter" { name = $2 } $1 == "packets" { print name, $2 }'
}

# knock FROM_PORTS PORT ADDRESS...: sends each address a packet. Whether it arrived shows in the receiver's counters,
# which know a probe by the ports that it comes from.
knock() {
    local address
    for address in "${@:3}"; do
        [[ $address != *:* ]] || address=[$address]
        curl -qsg --noproxy '*' --local-port "$1" --max-time 0.4 "telnet://$address:$2" </dev/null &>/dev/null &
    done
    wait
}

# burst PORT ADDRESS...: sends each address about 200 kB at once, to meet a rate limit.
burst() {
    local address count
    for address in "${@:2}"; do
        for ((count = 0; count < 200; count++)); do
            printf '%1000s' '' 2>/dev/null >"/dev/udp/$address/$1" || true
        done
    done
}

device_towards() {
    ip -o route get "$1" | grep -oP ' dev \K\S+'
}

# Handle 0: is the kernel's default queue, which comes back by itself when ours is deleted.
foreign_queue() {
    tc qdisc show dev "$(device_towards "$1")" root | grep -v ' 0: ' || true
}

ping_quickly() {
    ping -n -c 40 -i 0.01 -W 10 "$1" || true
}

# Takes curl's configuration from standard input, and prints the body and then the status.
http_request() {
    curl -qsSg --noproxy '*' -w '\n%{http_code}' -K -
}

# add_netem "OPTIONS" SSH_PORT ADDRESS...: shapes what this node sends to the addresses, SSH aside.
add_netem() {
    local device address options filter=(tc filter add)
    read -ra options <<<"$1"
    device=$(device_towards "$3")
    tc qdisc add dev "$device" root handle 5d: prio bands 4
    tc qdisc add dev "$device" parent 5d:4 netem "${options[@]}"
    filter+=(dev "$device" parent 5d:)
    for address in "${@:3}"; do
        local family=ip protocol=(protocol ip prio 1)
        if [[ $address == *:* ]]; then family=ip6 protocol=(protocol ipv6 prio 2); fi
        "${filter[@]}" "${protocol[@]}" u32 match "$family" sport "$2" 0xffff flowid 5d:1
        "${filter[@]}" "${protocol[@]}" u32 match "$family" dport "$2" 0xffff flowid 5d:1
        "${filter[@]}" "${protocol[@]}" u32 match "$family" dst "$address" flowid 5d:4
    done
}

remove_netem() {
    local device
    device=$(device_towards "$1")
    if [[ $(tc qdisc show dev "$device" root) == *" 5d: "* ]]; then tc qdisc del dev "$device" root; fi
}
