#!/bin/sh
# Two orders wait for payment. One is paid in time; the other's webhook arrives.
set -eu

laterd=$1
folder=$(mktemp -d)
started=
trap 'kill $started 2>/dev/null; wait; rm -rf "$folder"' EXIT
trap 'exit 1' INT TERM

start() {
    : >"$folder/$1.log"
    "$laterd" "$1" --listen 127.0.0.1:0 --data "$folder/data" >"$folder/$1.out" 2>>"$folder/$1.log" &
    started="$started $!"
    until address=$(sed -n 's/.*listening on //p' "$folder/$1.log") && [ -n "$address" ]; do
        kill -0 $! 2>/dev/null || { cat "$folder/$1.log" >&2; exit 1; }
        sleep 0.1
    done
}

expect() {
    wanted=$1
    shift
    state=$(curl -fsS --noproxy '*' "$@" | sed 's/.*"state":"\([a-z]*\)".*/\1/')
    echo "    the job is $state"
    [ "$state" = "$wanted" ]
}

start serve
jobs=$address/v1/jobs
start listen

for order in 1042 1041; do
    echo "Order $order is placed: cancel it in 3 seconds unless it is paid."
    expect scheduled "$jobs" -d "{\"id\": \"order-$order\", \"url\": \"$address/orders/expire\",
        \"delay\": \"3s\", \"payload\": {\"order\": $order}}"
done
echo "Order 1041 is paid."
expect cancelled -X DELETE "$jobs/order-1041"
echo "Nobody pays for order 1042..."
expect succeeded "$jobs/order-1042?wait=30s"
echo "The shop received:"
sed 's/^/    /' "$folder/listen.out"
grep -q 'order-1042.*verified' "$folder/listen.out"
! grep -q 1041 "$folder/listen.out"
