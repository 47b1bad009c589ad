#!/bin/sh
# Usage: image.sh BINARY VERSION FOLDER. Leaves laterd_VERSION_image.tar in the folder: an OCI image
# of the binary and what it needs from this system. It takes no container engine and no root.
# The metadata is written here because umoci cannot set a health check, which is Docker's extension.
set -eu
binary=$1 version=$2 folder=$3
user=65532

umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root layout=$work/layout
mkdir -p "$root/etc/ssl/certs" "$root/usr/lib/ssl" "$root/data" "$root/tmp" "$layout/blobs/sha256"

install -Dsm755 "$binary" "$root/usr/bin/laterd"
libraries=$(ldd "$binary" | grep -o '/[^ ]*')
cp -L --parents $libraries "$root"

# glibc loads its character sets at run time, and OpenSSL looks for roots in its own folder.
libc_folder=$(dirname "$(realpath "$(echo "$libraries" | grep '/libc\.so')")")
cp -RP --parents "$libc_folder/gconv" /usr/share/zoneinfo "$root"
rm -rf "$root/usr/share/zoneinfo/right" "$root/usr/share/zoneinfo/posix" "$root/usr/share/zoneinfo/localtime"
ln -s ../../../etc/ssl/certs/ca-certificates.crt "$root/usr/lib/ssl/cert.pem"
# Mozilla's roots only: this system's bundle may also have private ones.
awk 1 /usr/share/ca-certificates/mozilla/*.crt >"$root/etc/ssl/certs/ca-certificates.crt"

printf 'root:x:0:0::/:/sbin/nologin\nlaterd:x:%s:%s::/data:/sbin/nologin\n' $user $user >"$root/etc/passwd"
printf 'root:x:0:\nlaterd:x:%s:\n' $user >"$root/etc/group"
echo 'hosts: files dns' >"$root/etc/nsswitch.conf"

# The libraries' licences, and their versions where vulnerability scanners look for them.
packages=$(dpkg-query -S $(realpath $libraries | sed 's|^/usr|*|') | grep -v '^diversion' | cut -d' ' -f1 | sort -u)
mkdir -p "$root/var/lib/dpkg"
dpkg-query -s $(echo "$packages" | sed 's/:$//') ca-certificates tzdata >"$root/var/lib/dpkg/status"
cp -L --parents /etc/os-release /etc/debian_version "$root"
for package in $(sed -n 's/^Package: //p' "$root/var/lib/dpkg/status"); do
    [ ! -e "/usr/share/doc/$package/copyright" ] || cp -L --parents "/usr/share/doc/$package/copyright" "$root"
done

# The same files give the same image.
pack() { tar --sort=name --mtime=@0 --numeric-owner --mode=a+rX,go-w "$@"; }
pack -cf "$work/layer" -C "$root" --owner=0 --group=0 $(ls "$root" | grep -vx -e data -e tmp)
pack -rf "$work/layer" -C "$root" --owner=$user --group=$user --mode=700 data
pack -rf "$work/layer" -C "$root" --owner=0 --group=0 --mode=1777 tmp

hash_of() { sha256sum <"$work/$1" | cut -d' ' -f1; }

# Usage: add_blob FILE TYPE. Prints the members of its descriptor.
add_blob() {
    cp "$work/$1" "$layout/blobs/sha256/$(hash_of "$1")"
    printf '"mediaType": "application/vnd.oci.image.%s", "digest": "sha256:%s", "size": %s' \
        "$2" "$(hash_of "$1")" "$(wc -c <"$work/$1")"
}

cat >"$work/config" <<END
{
  "os": "linux",
  "architecture": "$(dpkg --print-architecture | sed 's/^i386/386/; s/^arm\(hf\|el\)/arm/; s/64el$/64le/')",
  "config": {
    "User": "$user:$user",
    "Entrypoint": ["/usr/bin/laterd"],
    "Cmd": ["serve"],
    "Env": ["PATH=/usr/bin", "LATERD_LISTEN=0.0.0.0:7420", "LATERD_DATA=/data"],
    "WorkingDir": "/data",
    "ExposedPorts": {"7420/tcp": {}},
    "Volumes": {"/data": {}},
    "Healthcheck": {
      "Test": ["CMD", "/usr/bin/laterd", "status", "--quiet"],
      "Interval": 10000000000, "Timeout": 5000000000, "StartPeriod": 600000000000, "Retries": 3
    },
    "Labels": {"org.opencontainers.image.title": "laterd", "org.opencontainers.image.version": "$version"}
  },
  "rootfs": {"type": "layers", "diff_ids": ["sha256:$(hash_of layer)"]}
}
END
gzip -n "$work/layer"
cat >"$work/manifest" <<END
{
  "schemaVersion": 2,
  "mediaType": "application/vnd.oci.image.manifest.v1+json",
  "config": {$(add_blob config config.v1+json)},
  "layers": [{$(add_blob layer.gz layer.v1.tar+gzip)}]
}
END
cat >"$layout/index.json" <<END
{
  "schemaVersion": 2,
  "manifests": [{$(add_blob manifest manifest.v1+json), "annotations": {
    "org.opencontainers.image.ref.name": "laterd:$version",
    "io.containerd.image.name": "docker.io/library/laterd:$version"
  }}]
}
END
echo '{"imageLayoutVersion": "1.0.0"}' >"$layout/oci-layout"
# For the versions of `docker load` that read only Docker's own format.
cat >"$layout/manifest.json" <<END
[{"RepoTags": ["laterd:$version"], "Config": "blobs/sha256/$(hash_of config)", "Layers": ["blobs/sha256/$(hash_of layer.gz)"]}]
END

image=$folder/laterd_${version}_image.tar
pack -cf "$image" -C "$layout" --owner=0 --group=0 $(ls "$layout")
echo "Made $image, $(du -m "$image" | cut -f1) MiB."
