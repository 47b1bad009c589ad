#!/bin/sh
# What a new user does, from the README and docs/install.md. Only for the root that etc/fresh.sh makes.
set -eu
[ "$PWD" = /home/user/laterd ] || { echo "Run 'make test-fresh' instead." >&2 && exit 1; }

fail() { echo "test-fresh failed: $*" >&2 && exit 1; }
services() { find /etc/systemd /etc/rc?.d -type l | sort; }
installed() { dpkg-query -Wf '${Installed-Size}\n' | awk '{ kib += $1 } END { print NR, int(kib / 1024) }'; }
readme_block() { awk -v wanted="$1" '/^```/ { inside = /^```sh/ && ++seen == wanted; next } inside' README.md; }

services_at_first=$(services)
before=$(installed)

# Usage: check_step NAME [COMMAND...]. Notes what the step installed, which must not be those commands.
check_step() {
    step=$1
    shift
    for command in "$@"; do
        [ ! -e "/usr/bin/$command" ] && [ ! -e "build/tools/bin/$command" ] || fail "$step brought $command"
    done
    [ "$(services)" = "$services_at_first" ] || fail "$step left a service enabled: $(services)"
    [ ! -e /var/log/service-starts ] || fail "$step tried to start a service: $(cat /var/log/service-starts)"
    now=$(installed)
    echo "$step: $((${now% *} - ${before% *})) packages, $((${now#* } - ${before#* })) MiB;" \
        "build/tools has $(du -sm build/tools | cut -f1) MiB" | tee -a /tmp/summary
    before=$now
}

# Usage: start NAME COMMAND. Runs it as in a terminal of its own, until it listens.
start() {
    : >"/tmp/$1.log"
    setsid sh -c "$2" >>"/tmp/$1.log" 2>&1 &
    until grep -q 'listening on' "/tmp/$1.log"; do
        kill -0 $! 2>/dev/null || fail "$2: $(tail -n 40 "/tmp/$1.log")"
        sleep 1
    done
}

# Usage: stop PID. Waits until the whole process group has gone.
stop() {
    sudo sh -c "kill -TERM -$1"
    wait "$1" || true
    while sudo sh -c "kill -0 -$1" 2>/dev/null; do sleep 1; done
}

echo "== make run, and the README's example"
start daemon "$(readme_block 1)"
daemon=$!
start receiver "$(readme_block 2)"
receiver=$!
sh -ec "$(readme_block 3)" 2>/dev/null | tee /tmp/replies
grep -q '"state":"succeeded"' /tmp/replies || fail 'the job did not succeed'
grep 'signature verified' /tmp/receiver.log || fail 'the receiver verified no signature'
stop $daemon
stop $receiver
check_step 'make run' node

echo '== make deb'
make deb
check_step 'make deb' node redis-server nginx faketime

echo '== make test'
began=$(date +%s)
passed=yes
make test || passed= # The package is tried all the same.
seconds=$(($(date +%s) - began))
check_step 'make test' chromium promtool prometheus

echo '== install, run and purge the package'
sudo apt-get install -y -qq ./build/laterd_*.deb
[ -L /etc/systemd/system/multi-user.target.wants/laterd.service ] || fail 'the package did not enable its service'
[ -L /etc/systemd/system/sockets.target.wants/laterd.socket ] || fail 'the package did not enable its socket'
start packaged "cd / && exec sudo -u laterd $(sed -n 's/^ExecStart=//p' /lib/systemd/system/laterd.service)"
packaged=$!
start receiver 'cd / && exec sudo -u laterd laterd listen --config /etc/laterd/laterd.conf'
receiver=$!
laterd add http://127.0.0.1:9000/packaged --id packaged
curl -fsS 'http://127.0.0.1:7420/v1/jobs/packaged?wait=30s' | grep '"state":"succeeded"' ||
    fail "the package's daemon did not deliver"
stop $packaged
stop $receiver
sudo apt-get purge -y -qq laterd
[ ! -e /usr/bin/laterd ] && [ ! -e /etc/laterd ] || fail 'the purge left files'
[ -n "$(sudo ls /var/lib/laterd)" ] || fail 'the purge deleted the jobs'
check_step 'the package, after its purge'

echo '== installed by'
cat /tmp/summary
[ -n "$passed" ] || fail 'make test did not pass'
echo "make test took $seconds s. test-fresh passed."
