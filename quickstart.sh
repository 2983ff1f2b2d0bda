#!/bin/bash
# Builds Kith and shows it at work: a backup to five peers, a disaster, and a full recovery.
# All happens on loopback, in a temporary folder that is removed at the end.
#
# Usage: ./quickstart.sh [DIR]     DIR is what to back up; by default, this checkout.
set -euo pipefail

top=$(cd "$(dirname "$0")" && pwd -P)
if ! source_dir=$(cd -- "${1:-$top}" && pwd -P); then
    echo "usage: $0 [DIR]" >&2
    exit 2
fi
kith=${KITH:-$top/build/quickstart/kith}
peers=(ada ben cy dee eli)
declare -A daemons=()

say() { printf '\n== %s\n' "$*"; }
as() { "$kith" --home "$work/$1" "${@:2}"; }

stop_peer() {
    kill "${daemons[$1]}" 2>/dev/null || true
    wait "${daemons[$1]}" 2>/dev/null || true
    unset "daemons[$1]"
}

clean_up() {
    for name in "${!daemons[@]}"; do
        stop_peer "$name"
    done
    chmod -R u+rwX "$work" 2>/dev/null || true
    rm -rf "$work"
}

# Tries ports until one is free.
start_peer() {
    as "$1" init -q --name "$1" --listen none
    mkfifo "$work/$1.ready"
    for _ in $(seq 20); do
        as "$1" config set node.listen "127.0.0.1:$((15000 + RANDOM % 15000))"
        "$kith" --home "$work/$1" serve -q >"$work/$1.ready" 2>"$work/$1.log" &
        daemons[$1]=$!
        if read -r line <"$work/$1.ready"; then
            echo "$1 is $line"
            return
        fi
        stop_peer "$1"
    done
    cat "$work/$1.log" >&2
    return 1
}

if [ -z "${KITH:-}" ]; then
    say "Installing what is missing, and building"
    "$top/packaging/install-deps" build
    TARGET=kith "$top/packaging/build" quickstart
fi
work=$(cd "$(mktemp -d)" && pwd -P)
trap clean_up EXIT

say "Starting five peers, and pairing with each by invitation"
as owner init -q --name owner --listen none
for name in "${peers[@]}"; do
    start_peer "$name"
    as owner accept -q "$(as "$name" invite --space 1T)" --space 0
done

say "Printing the recovery kit"
as owner kit >"$work/kit.txt"
echo "$(wc -l <"$work/kit.txt") lines: the secret key, and how to reach each peer"

say "Backing up $source_dir"
as owner backup --exclude "$work" "$source_dir"
as owner status

say "Disaster: the owner's home is destroyed, and so are ${peers[0]} and ${peers[1]}"
rm -rf "$work/owner"
for name in "${peers[@]:0:2}"; do
    stop_peer "$name"
    rm -rf "${work:?}/$name"
done

say "Recovering from the kit, and restoring from the three peers that are left"
as recovered recover --kit "$work/kit.txt" --listen none
as recovered restore "latest:$source_dir" --target "$work/restored"

say "Comparing"
# tar compares content, links, modes and times. Only root's restore can also give files their owners.
owners=()
[ "$(id -u)" -eq 0 ] || owners=(--owner="+$(id -u)" --group="+$(id -g)")
tar -C "$source_dir" --format=posix --numeric-owner "${owners[@]}" --warning=no-file-ignored \
    --exclude="${work##*/}" -cf - . | tar -C "$work/restored" -df -
echo "The restored files are identical. Kith is built as $kith; README.md goes on from here."
