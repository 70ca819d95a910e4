# shellcheck shell=bash
# Runs one script after another, each in a subshell. Our functions are loaded, and END_MARK is set.
# A request is a script and its input, each ended by NUL. Both outputs end with the mark, and the status comes after it.
set +e
run_request() (
    set -e
    eval "$requested_script"
)
while IFS= read -rd '' requested_script && IFS= read -rd '' requested_input; do
    if [[ -n $requested_input ]]; then
        run_request < <(printf %s "$requested_input")
    else
        run_request </dev/null
    fi
    printf '%s%03d' "$END_MARK" $?
    printf '%s' "$END_MARK" >&2
done
