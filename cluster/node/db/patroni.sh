# shellcheck shell=bash
# Patroni, and this node's membership of its etcd cluster.

# Prints Patroni's warnings of settings that it dropped or adjusted.
dropped_settings() {
    local signs="Removing |is too (low|big)|failed validation|can't be smaller|Violated the rule"
    grep -oP "WARNING: \\K.*($signs).*" "$RUN/logs/patroni.log" || true
}

# Patroni hands over and deregisters as it stops. etcd must be told by another member.
leave_patroni() {
    stop_daemon 20 patroni
    stop_daemon 5 etcd
    /usr/bin/python3 -IS "$RUN/etcd_member.py" "$RUN/db" leave
}

# Makes etcd's next start that of a new member.
introduce_etcd() {
    as_database touch "$RUN/db/etcd.joining"
}

# Joining needs a quorum, so it is the daemon that waits for one, and not the command that starts it.
on_launch_etcd_member() {
    [[ $1 == etcd ]] && [[ -e $RUN/db/etcd.joining || -e $RUN/db/etcd.peers ]] || return 0
    PREFIX=(/usr/bin/python3 -IS "$RUN/etcd_member.py" "$RUN/db" start "${PREFIX[@]}")
}

# etcd_answers ADDRESS:PORT. A member that is paused still accepts connections.
etcd_answers() {
    local address=${1%:*}
    # shellcheck disable=SC2016
    timeout 0.5 bash -c 'exec 3<>"$0" && printf "GET /version HTTP/1.0\r\n\r\n" >&3 && read -r <&3' \
        "/dev/tcp/${address//[][]/}/${1##*:}" 2>/dev/null
}

# As it starts, Patroni tries only the first etcd member of its list, and exits if that is silent. So one that answers
# is put first. Otherwise a fault on one node would keep the others from restarting.
on_launch_etcd_hosts() {
    local hosts first list
    [[ $1 == patroni && -s $RUN/db/patroni.etcd-hosts ]] || return 0
    mapfile -t hosts <"$RUN/db/patroni.etcd-hosts"
    ((${#hosts[@]} > 1)) || return 0
    for first in "${!hosts[@]}"; do
        etcd_answers "${hosts[first]}" || continue
        printf -v list '"%s",' "${hosts[@]:first}" "${hosts[@]:0:first}"
        VARIABLES+=(PATRONI_ETCD3_HOSTS="[${list%,}]")
        break
    done
}
