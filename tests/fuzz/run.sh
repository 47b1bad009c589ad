#!/bin/sh
# Usage: run.sh SECONDS PROGRAM... Each starts from its lines of seeds.txt, and keeps its corpus beside it.
set -eu

seconds=$1
shift
for program in "$@"; do
    name=$(basename "$program" _fuzz)
    mkdir -p "$program.corpus"
    sed -n "s/^$name //p" tests/fuzz/seeds.txt >"$program.corpus/all"
    split -l 1 "$program.corpus/all" "$program.corpus/seed-"
    "$program" -max_total_time="$seconds" -max_len=2048 -timeout=10 -artifact_prefix="$program." \
        "$program.corpus" 2>"$program.log" || { tail -n 60 "$program.log"; exit 1; }
    echo "$name: $(tail -n 1 "$program.log")"
done
