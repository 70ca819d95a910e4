# shellcheck shell=bash
# Starts, finds and signals our processes on a node. RUN is the run's folder.
#
# Everything we start carries a random tag in its "file locks" limit, which Linux ignores and children inherit. The tag
# finds a whole process tree, orphans included, and can match nobody else's. A marker in the environment would not do:
# PostgreSQL overwrites its environment with its process title.

# wear_tag NAME: from now on this shell and its children are found by that name.
wear_tag() {
    [[ -s $RUN/tags/$1 ]] || echo $(((SRANDOM << 28 | SRANDOM >> 4) | 1 << 60)) >"$RUN/tags/$1"
    ulimit -Sx "$(<"$RUN/tags/$1")"
}

# spawn NAME COMMAND...: runs a tagged command in the background, logging to logs/${LOG:-NAME}.log.
spawn() {
    local name=$1
    shift
    (
        wear_tag "$name"
        # shellcheck disable=SC2016
        exec setsid -f bash -c 'echo $$ >"$0"; exec "$@"' "$RUN/tags/$name.pid" "$@"
    ) </dev/null 5<&- 6>&- 8<&- >>"$RUN/logs/${LOG:-$name}.log" 2>&1
}

# Sets STATE, PARENT and COMMAND for a process. Fails if it is gone or a zombie.
inspect() {
    local stat
    { read -r stat <"/proc/$1/stat"; } 2>/dev/null || return 1
    COMMAND=${stat#*(}
    COMMAND=${COMMAND%)*}
    read -r STATE PARENT _ <<<"${stat##*) }"
    [[ $STATE != [ZX] ]]
}

# pids SELECTOR...: a selector is NAME for a whole tree, NAME/COMMAND for part of it, NAME/!COMMAND for the rest.
pids() {
    local selector name file pid
    for selector; do
        name=${selector%%/*}
        [[ -s $RUN/tags/$name ]] || continue
        while read -r file; do
            pid=${file//[^0-9]/}
            inspect "$pid" || continue
            case $selector in
            */!*) [[ $COMMAND != "${selector#*/!}" ]] || continue ;;
            */*) [[ $COMMAND == "${selector#*/}" ]] || continue ;;
            esac
            echo "$pid"
        done < <(grep -lsE "^Max file locks +$(<"$RUN/tags/$name") " /proc/[0-9]*/limits || true)
    done
}

# states PID...: one letter for each process that still exists.
states() {
    local pid
    for pid; do
        if inspect "$pid"; then echo "$STATE"; fi
    done
}

# Prints the pid of a daemon's first process. Fails if that has ended.
main_pid() {
    local pid limits STATE PARENT COMMAND
    [[ -s $RUN/tags/$1.pid && -s $RUN/tags/$1 ]] || return 1
    pid=$(<"$RUN/tags/$1.pid")
    # It is asked often, so it starts no process.
    { read -rd '' limits <"/proc/$pid/limits"; } 2>/dev/null || true
    [[ ${limits:-} =~ "Max file locks"\ +"$(<"$RUN/tags/$1") " ]] && inspect "$pid" && echo "$pid"
}

# expect_end SELECTOR...: where one includes a daemon's first process, the end of that process is our doing.
expect_end() {
    local selector name
    for selector; do
        name=${selector%%/*}
        if [[ $selector == "$name" ]] || grep -qxsFf "$RUN/tags/$name.pid" < <(pids "$selector"); then
            : >"$RUN/ended/$name" || true
        fi
    done
}

# log_kill SELECTOR...: a killed server says no goodbye, so its log says that this was no crash. See crashes.rs.
log_kill() {
    local selector
    for selector; do
        [[ $selector != */!* && -e $RUN/db/${selector%%/*}.start ]] || continue
        echo "shakedown: ended by the tester: $selector" >>"$RUN/logs/${selector%%/*}.log" || true
    done
}

# signal SIGNAL SELECTOR...: prints the pids that it signalled.
signal() {
    local found
    mapfile -t found < <(pids "${@:2}")
    ((${#found[@]})) || return 0
    case $1 in
    KILL) expect_end "${@:2}" && log_kill "${@:2}" ;;
    TERM | INT | QUIT) expect_end "${@:2}" ;;
    esac
    kill "-$1" "${found[@]}" 2>/dev/null || true
    printf '%s\n' "${found[@]}"
}

# The second pass catches children forked during the first.
freeze() {
    signal STOP "$@" >/dev/null
    signal STOP "$@"
}

# Frozen first, so that no process sees another die and tidies up.
crash() {
    freeze "$@" >/dev/null
    signal KILL "$@"
}

# ask_to_stop SIGNAL SELECTOR...: signals only the process in charge, and prints every pid that should then end.
ask_to_stop() {
    local selector found leader pid
    expect_end "${@:2}"
    for selector in "${@:2}"; do
        found=$(pids "$selector")
        leader=$(main_pid "${selector%%/*}") || leader=none
        if grep -qx "$leader" <<<"$found"; then
            kill "-$1" "$leader" || true
        else
            for pid in $found; do
                if inspect "$pid" && ! grep -qx "$PARENT" <<<"$found"; then kill "-$1" "$pid" || true; fi
            done
        fi
        [[ -z $found ]] || echo "$found"
    done
}

# await_end SECONDS SELECTOR...
await_end() {
    local tries
    for ((tries = $1 * 20; tries > 0; tries--)); do
        [[ -n $(pids "${@:2}") ]] || return 0
        sleep 0.05
    done
    return 1
}

# Sets AS_DATABASE to the prefix that runs a command as the database's account: PostgreSQL refuses to run as root.
find_account() {
    AS_DATABASE=()
    ((EUID == 0)) || return 0
    ACCOUNT=nobody
    if id postgres &>/dev/null; then ACCOUNT=postgres; fi
    AS_DATABASE=(setpriv --reuid "$ACCOUNT" --regid "$(id -g "$ACCOUNT")" --clear-groups)
}

as_database() {
    find_account
    "${AS_DATABASE[@]}" "$@"
}

give_to_database() {
    find_account
    ((EUID != 0)) || chown -hR "$ACCOUNT:" "$@"
}

# launch NAME: hooks may add to PRELOAD, VARIABLES and PREFIX. The .start script puts its arguments before the program.
launch() (
    PRELOAD=() PREFIX=()
    VARIABLES=(HOME="$RUN/db" TZ=UTC)
    run_hooks launch "$1"
    if ((${#PRELOAD[@]})); then VARIABLES+=(LD_PRELOAD="${PRELOAD[*]}"); fi
    cd "$RUN/db" || exit
    ulimit -n 1048576 2>/dev/null || ulimit -Sn "$(ulimit -Hn)"
    find_account
    spawn "$1" "${AS_DATABASE[@]}" env "${VARIABLES[@]}" bash "$RUN/db/$1.start" "${PREFIX[@]}"
)

# Runs a command while no daemon is being started.
without_starts() {
    exec 6>"$RUN/start.lock"
    flock --wait 30 6 || true
    "$@"
    flock --unlock 6
}

# start NAME...: starts each daemon that was deployed here, unless it is running or the node is parked.
start() {
    without_starts start_each "$@"
}

start_each() {
    local name
    raise_guard
    notice_reboot
    [[ ! -e $RUN/parked ]] || return 0
    for name; do
        if [[ ! -e $RUN/db/$name.start ]] || main_pid "$name" >/dev/null; then continue; fi
        note_death "$name"
        rm -f "$RUN/tags/$name.pid" "$RUN/ended/$name"
        launch "$name"
        until [[ -s $RUN/tags/$name.pid ]]; do sleep 0.01; done
    done
}

deployed_daemons() {
    local file
    for file in "$RUN"/db/*.start; do
        file=${file##*/}
        if [[ $file != "*.start" ]]; then echo "${file%.start}"; fi
    done
}

# The daemons that should be running here and are not.
stopped_daemons() {
    local name
    [[ ! -e $RUN/parked ]] || return 0
    for name in $(deployed_daemons); do
        main_pid "$name" >/dev/null || echo "$name"
    done
}

# Starts the daemons that are not running, and prints their names.
revive() {
    local names
    mapfile -t names < <(stopped_daemons)
    start "${names[@]}"
    echo "${names[*]}"
}

# note_death NAME: remembers a daemon that is not running, unless it was we who ended it.
note_death() {
    if [[ -s $RUN/tags/$1.pid && ! -e $RUN/ended/$1 ]]; then echo "$1 $(<"$RUN/tags/$1.pid")" >>"$RUN/deaths"; fi
}

# selected_states SELECTOR...: one letter for each of these processes.
selected_states() {
    local found
    mapfile -t found < <(pids "$@")
    states "${found[@]}"
}
