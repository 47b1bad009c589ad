#!/bin/sh
# Gets what is missing for the named groups: build, client, deb, image, test, test-all, lint, clients,
# fuzz, valkey, bench, fresh. With --check first, it installs nothing, and fails if it would have to.
# Libraries and plain tools are installed. Whatever brings a service is only unpacked, into build/tools.
set -eu
. etc/unpack.sh

own_path=${PATH#"$tools/bin:"}
PATH=$tools/bin:$own_path

missing= to_unpack= unpacked_packages=
has() { command -v "$1" >/dev/null 2>&1; }
command_from() { has "$1" || missing="$missing $2"; }
library_from() { pkg-config --exists "$1" 2>/dev/null || missing="$missing $2"; }
file_from() { [ -e "$1" ] || missing="$missing $2"; }

# Usage: unpack_later PACKAGE CALL... The call is made once the installing is done.
unpack_later() {
    unpacked_packages="$unpacked_packages $1"
    shift
    to_unpack="$to_unpack $*;"
}

# Usage: unpacked_from COMMAND PACKAGE PROGRAM. The command is then on the PATH that make sets.
unpacked_from() { has "$1" || unpack_later "$2" unpack_command "$@"; }

redis_server() { unpacked_from redis-server redis-tools usr/bin/redis-check-rdb; }
nginx_server() { unpacked_from nginx nginx usr/sbin/nginx; }

node_and_npm() {
    command_from node nodejs
    unpacked_from npm npm usr/bin/npm # Installing it would add some 350 packages.
}

# A later Node from elsewhere would pass tests that fail on a stock Debian.
debians_node() {
    if has node && has apt-get && ! ldd "$(node -p process.execPath)" | grep -q libnode; then
        unpack_later nodejs unpack_command node nodejs usr/bin/node
        # Debian's Node loads parts of itself from these fixed paths.
        for module in acorn cjs-module-lexer undici; do
            file_from /usr/share/nodejs/$module node-$module
        done
    fi
}

# The whole browser would do, but it also draws its own windows, which doubles the tests' work.
headless_chromium() {
    if [ ! -x "$tools/bin/chromium" ] && { has apt-get || ! has chromium; }; then
        shell=chromium-headless-shell
        unpack_later $shell unpack_command chromium $shell,chromium-common usr/lib/chromium/$shell
    fi
}

for group in "$@"; do
    case $group in
    build)
        command_from "${CC:-cc}" "gcc libc6-dev"
        command_from pkg-config pkg-config
        library_from libevent_core libevent-dev
        library_from jansson libjansson-dev
        library_from libcurl "libcurl4-openssl-dev ca-certificates"
        library_from libcrypto libssl-dev
        library_from libidn2 libidn2-dev
        library_from libxxhash libxxhash-dev
        library_from hiredis libhiredis-dev
        library_from glib-2.0 libglib2.0-dev
        library_from zlib zlib1g-dev
        # libcsv has no pkg-config file.
        echo '#include <csv.h>' | ${CC:-cc} ${CPPFLAGS:-} -E - >/dev/null 2>&1 || missing="$missing libcsv-dev"
        file_from "${TZDIR:-/usr/share/zoneinfo}/tzdata.zi" tzdata
        # Installing node-llhttp would install Node, and only its C sources are needed.
        [ -d /usr/share/llhttp ] || [ -d "$tools/llhttp" ] || pkg-config --exists libllhttp 2>/dev/null ||
            unpack_later node-llhttp unpack --alone llhttp node-llhttp
        ;;
    client) command_from curl curl ;;
    deb) command_from dpkg-shlibdeps dpkg-dev ;;
    image) file_from /usr/share/ca-certificates/mozilla ca-certificates ;;
    test)
        library_from check check
        node_and_npm
        command_from openssl openssl
        command_from faketime faketime
        command_from umoci umoci
        command_from python3 python3
        redis_server
        nginx_server
        ;;
    test-all)
        debians_node
        unpacked_from promtool prometheus usr/bin/promtool
        headless_chromium
        file_from /etc/fonts/fonts.conf fontconfig-config
        file_from /usr/share/fonts/truetype/dejavu fonts-dejavu-core
        ;;
    lint)
        command_from clang-format clang-format
        command_from clang-tidy clang-tidy
        ;;
    clients)
        command_from python3 python3
        command_from javac default-jdk-headless
        command_from go golang-go
        ;;
    fuzz)
        command_from clang clang
        ls /usr/lib/llvm-*/lib/clang/*/lib/*/libclang_rt.fuzzer* >/dev/null 2>&1 || missing="$missing libclang-rt-dev"
        ;;
    valkey) unpacked_from valkey-server valkey-tools/backports usr/bin/valkey-check-rdb ;;
    bench)
        node_and_npm
        redis_server
        nginx_server
        unpacked_from beanstalkd beanstalkd usr/bin/beanstalkd
        ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || [ -d "$tools/postgresql" ] ||
            unpack_later postgresql unpack postgresql postgresql
        command_from openssl openssl
        command_from wrk wrk
        ;;
    fresh)
        [ -x /usr/sbin/debootstrap ] || missing="$missing debootstrap"
        command_from git git
        ;;
    esac
done

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

if [ -n "$missing$to_unpack" ] && ! has apt-get; then
    echo "Missing, by their Debian names:$missing$unpacked_packages." >&2
    exit 1
elif [ "$1" = --check ]; then
    if [ -n "$missing" ]; then
        echo "Missing:$missing. 'make deps-build' installs them." >&2
        exit 1
    fi
elif [ -n "$missing" ]; then
    echo "Installing:$missing"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
elif [ -n "$to_unpack" ] && [ -z "$(debian_mirror)" ]; then
    as_root apt-get update -qq
fi
eval "$to_unpack"

# Usage: npm_packages FOLDER
npm_packages() (
    cd "$1"
    if ! cmp -s package-lock.json node_modules/.installed; then
        echo "Installing the npm packages of $1/package.json"
        npm=$(command -v npm)
        PATH=$own_path "$npm" ci --no-audit --no-fund # On the system's Node, which its npm may need.
        cp package-lock.json node_modules/.installed
    fi
)

for group in "$@"; do
    case $group in
    test) npm_packages . ;;
    bench) npm_packages tests/bench ;;
    esac
done
