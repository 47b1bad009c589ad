# Unpacks Debian packages into build/tools instead of installing them. That needs no root, and runs
# none of their scripts, so no user is made and no service is enabled or started.
# Source this file from the top of the tree.

tools=$(pwd -P)/build/tools

# The system's sources of Debian itself, as lines of "URL SUITE COMPONENT CODENAME".
# There are none before the first apt-get update.
debian_sources() {
    apt-get indextargets --format '$(ORIGIN) $(REPO_URI) $(RELEASE) $(COMPONENT) $(CODENAME)' \
        'Created-By: Packages' | sed -n 's/^\(Debian\|Ubuntu\) //p' | sort -u
}

# Prints "URL CODENAME" of the main archive.
debian_mirror() {
    debian_sources | awk '$4 !~ /-/ && $2 !~ /-/ { print $1, $4; exit }'
}

# apt-get with sources, lists and pins of its own, so that the system's are neither used nor changed.
private_apt() {
    apt-get -qq -o Dir::Etc::SourceList="$tools/apt/sources.list" -o Dir::Etc::SourceParts=/dev/null \
        -o Dir::Etc::Preferences="$tools/apt/preferences" -o Dir::Etc::PreferencesParts=/dev/null \
        -o Dir::State::Lists="$tools/apt/lists" -o Dir::Cache="$tools/apt/cache" \
        -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache= -o Acquire::GzipIndexes=true \
        -o Debug::NoLocking=true -o Acquire::Languages=none -o APT::Sandbox::User="$(id -un)" "$@"
}

# Usage: unpack [--alone] NAME PACKAGE
# Leaves in build/tools/NAME the files of the package and, unless --alone, of all it depends on that
# the system lacks. PACKAGE/backports takes it from the backports of the system's release.
# PACKAGE,OTHER also leaves the other's files there, even if the system has them.
unpack() (
    alone=
    [ "$1" != --alone ] || { alone=yes && shift; }
    folder=$tools/$1 package=${2%%[/,]*} archives=$tools/apt/cache/archives
    mirror=$(debian_mirror)
    if [ -z "$mirror" ]; then
        echo "Cannot download $package: apt knows no Debian mirror. Run 'sudo apt-get update'." >&2
        exit 1
    fi
    echo "Unpacking into build/tools/$1: $2"
    rm -rf "$archives" "$folder" "$folder.part"
    mkdir -p "$tools/apt/lists/partial" "$archives/partial" "$folder.part"

    debian_sources | awk '{ print "deb", $1, $2, $3 }' >"$tools/apt/sources.list"
    # Debian's version is taken even where a later one from elsewhere is installed.
    printf 'Package: %s\nPin: release o=*\nPin-Priority: 1001\n' "$package" >"$tools/apt/preferences"
    case $2 in
    */backports)
        echo "deb $mirror-backports main" >>"$tools/apt/sources.list"
        package=$package/${mirror#* }-backports
        ;;
    *,*) package="$package ${2#*,}" ;;
    esac

    private_apt update
    if [ -n "$alone" ]; then
        (cd "$archives" && private_apt download "$package")
    else
        private_apt install --download-only --reinstall --allow-downgrades --no-install-recommends $package
    fi
    for archive in "$archives"/*.deb; do dpkg-deb -x "$archive" "$folder.part"; done
    rm -rf "$archives"
    # Node looks for modules in folders of this name, and in /usr/share/nodejs only at the real root.
    [ ! -d "$folder.part/usr/share/nodejs" ] || ln -s nodejs "$folder.part/usr/share/node_modules"
    mv "$folder.part" "$folder"
)

# Usage: unpack_command COMMAND PACKAGE PROGRAM
# Makes build/tools/bin/COMMAND run the package's PROGRAM, with the libraries unpacked beside it.
# The program is called by the name COMMAND, which tells some, such as Redis, what to be.
unpack_command() (
    unpack "$1" "$2"
    cd "$tools/$1"
    [ -x "./$3" ] || { echo "$2 has no $3" >&2 && exit 1; }
    ln -s "./$3" "$1"
    libraries=$(find . -name 'lib*.so*' -printf '$root/%h\n' | sort -u | paste -sd:)
    mkdir -p ../bin
    {
        echo '#!/bin/sh'
        echo "root=\${0%/*}/../$1"
        [ -z "$libraries" ] || echo "export LD_LIBRARY_PATH=\"$libraries\${LD_LIBRARY_PATH:+:\$LD_LIBRARY_PATH}\""
        echo "exec \"\$root/$1\" \"\$@\""
    } >"../bin/$1"
    chmod +x "../bin/$1"
)
