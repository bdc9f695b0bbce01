# Sourced by the scripts that run beside a real Redis. It installs Debian's packages if they are
# missing, starts a throw-away redis-server on a free loopback port, and sets `redis_port` and
# `redis_pid`. On exit it stops every process in `servers` and removes `scratch`.

if ! command -v redis-server >/dev/null || ! command -v redis-benchmark >/dev/null; then
    as_root=$([ "$(id -u)" = 0 ] || echo sudo)
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends redis-server redis-tools >/dev/null
fi
redis-server --version | grep -q 'v=7\.0\.' ||
    echo "warning: kv follows Redis 7.0, but this is $(redis-server --version)" >&2

scratch=$(mktemp -d)
servers=()
trap 'kill "${servers[@]}" 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT

# Waits until the log $2 of the process $1 holds the text $3. Fails if the process ends first.
wait_for_log() {
    until grep -qs "$3" "$2"; do
        kill -0 "$1" 2>/dev/null || return 1
        sleep 0.05
    done
}

# Redis cannot pick a port itself. Its own log, not a connection, tells whether it got this one,
# so that nothing is ever sent to somebody else's server.
for _ in 1 2 3 4 5; do
    redis_port=$((20000 + RANDOM % 10000))
    redis-server --bind 127.0.0.1 --port "$redis_port" --databases 1 --save '' --dir "$scratch" \
        >"$scratch/redis.log" &
    if wait_for_log $! "$scratch/redis.log" 'Ready to accept connections'; then
        redis_pid=$!
        servers+=($!)
        break
    fi
done
if [ ${#servers[@]} = 0 ]; then
    cat "$scratch/redis.log" >&2
    exit 1
fi

# Starts the release build of kv, or the program that KV names, and sets `kv_port` and `kv_pid`.
start_kv() {
    [ -n "${KV:-}" ] || cargo build --quiet --release --package tvar-kv
    "${KV:-${CARGO_TARGET_DIR:-target}/release/kv}" --port 0 >"$scratch/kv.log" 2>&1 &
    kv_pid=$!
    servers+=($!)
    wait_for_log $! "$scratch/kv.log" 'listening on'
    kv_port=$(sed -n 's/^listening on .*://p' "$scratch/kv.log")
}

# The median of column $1 in the file of rounds.
median() {
    cut -d' ' -f"$1" "$scratch/rounds" | sort -g | awk '{ v[NR] = $1 } END { print v[int((NR + 1) / 2)] }'
}
