# Helpers for real_clusters.sh.

services=()

wanted() { [[ $parts == *" $1 "* ]]; }
pass() { echo "ok       $1 (at $SECONDS s)"; }
skip() { echo "SKIPPED  $1: $2"; }

# fail WHAT LOG...
fail() {
    echo "FAILED   $1" >&2
    shift
    tail -n 30 "$@" >&2
    exit 1
}

# A command that fails unexpectedly has its reason in one of the latest logs.
set -o errtrace
trap 'echo "FAILED   $BASH_COMMAND" >&2; find "$work" -maxdepth 1 -name "*.log" -exec tail -n 15 {} + >&2' ERR

# same WHAT EXPECTED FOUND LOG [DIFF-OPTIONS...]: the stores are equal, and the quiet command printed nothing.
same() {
    diff -r "${@:5}" "$2" "$3" >&2 || fail "$1 differs from the local result" "$4"
    [[ ! -s $4 ]] || fail "$1 printed something" "$4"
    pass "$1 equals the local result"
}

# For a result whose source has another name: that is in its attributes, and so in their checksums.
other_source=(--exclude=.zattrs --exclude=.zmetadata --exclude=pmdask_checksums)

# knocking NAME COMMAND...: strangers try the port of each scheduler and worker that it starts.
knocking() {
    local preload="['$here/real_clusters/knock.py']"
    KNOCK_NOTES=$work/$1.knocks KNOCK_STRANGERS=$here/cluster/strangers.py \
        DASK_DISTRIBUTED__SCHEDULER__PRELOAD=$preload DASK_DISTRIBUTED__WORKER__PRELOAD=$preload "${@:2}"
}

# private WHAT NAME: the scheduler and the workers were tried, and let nobody in.
private() {
    local expected
    expected=$(printf '%s let in [] and serves []\n' scheduler worker)
    [[ $(sort -u "$2.knocks") == "$expected" ]] || fail "$1 is not private" "$2.knocks"
    pass "$1 turns away clients without its keys"
}

# await WHAT COMMAND...
await() {
    local what=$1 deadline=$((SECONDS + 600))
    shift
    until "$@"; do
        ((SECONDS < deadline)) || fail "no sign of $what" "$work"/*.log
        sleep 0.05
    done
}

# serve NAME COMMAND...
serve() {
    local name=$1
    shift
    "$@" > "$work/$name.out" 2>&1 &
    services=("$!" "${services[@]}")
}

stop_services() {
    trap - ERR
    # Only in this script's own Slurm, never in one that the machine belongs to.
    if [[ ${SLURM_CONF:-} == "$work"/* ]]; then
        (cancel_jobs) || true
    fi
    for id in "${services[@]}"; do
        kill "$id" 2> /dev/null && wait "$id" || true
    done
}

install_debian() {
    [[ $EUID == 0 ]] && command -v apt-get > /dev/null || return 0
    local apt=(apt-get -qq -o DPkg::Lock::Timeout=300)
    "${apt[@]}" update > "$work/apt.log"
    DEBIAN_FRONTEND=noninteractive "${apt[@]}" install -y --no-install-recommends "$@" >> "$work/apt.log" 2>&1
}

install_python() {
    if command -v uv > /dev/null; then
        uv pip install --quiet --python "$(command -v python)" "$@"
    else
        python -m pip install --quiet "$@"
    fi
}
