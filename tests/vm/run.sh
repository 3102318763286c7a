#!/bin/bash
# Run tests/vm/on_vcan.py on real SocketCAN, in a virtual machine with Debian's kernel.
#
#   sudo tests/vm/run.sh [CACHE_FOLDER]
#
# Needs root, x86-64 and the packages debootstrap, qemu-system-x86, busybox-static and cpio. The
# machine has no network. The first run downloads a system into the cache; later runs reuse it.
set -euo pipefail

repo=$(realpath "$(dirname "$0")/../..")
cache=$(realpath -m "${1:-/var/cache/fmbridge-tests}")
boot_modules="virtio_pci virtio_blk crc32c_generic ext4"

[ "$(id -u)" = 0 ] || { echo "Run this as root: it builds a Debian tree." >&2; exit 2; }
for tool in debootstrap qemu-system-x86_64 busybox cpio mke2fs; do
    command -v "$tool" >/dev/null || { echo "$tool is not installed." >&2; exit 2; }
done

# Debian with its kernel's modules and our dependencies, in $1/tree, beside $1/vmlinuz and $1/initrd.
make_system() {
    local out=$1 tree=$1/tree base version module
    base=$("$repo/tests/support/debian_tree.sh" "$cache")
    mkdir -p "$out"/initramfs/{bin,dev,modules,new}
    cp -a "$base" "$tree"
    cp /etc/resolv.conf /etc/hosts "$tree/etc/"
    cp "$repo/pyproject.toml" "$tree/tmp/"
    [ -z "${PIP_CERT:-}" ] || cp "$PIP_CERT" "$tree/tmp/pip-ca.crt"
    # These variables name files of this machine, which the tree does not have.
    env -u PIP_FIND_LINKS -u REQUESTS_CA_BUNDLE -u CURL_CA_BUNDLE -u SSL_CERT_FILE \
        ${PIP_CERT:+PIP_CERT=/tmp/pip-ca.crt} chroot "$tree" sh -e >&2 <<'INSIDE'
        cd /tmp
        apt-get -qq update
        apt-get -qq install --no-install-recommends iproute2 kmod </dev/null >/dev/null
        apt-get -qq download "$(apt-cache depends linux-image-amd64 | sed -n 's/ *Depends: //p')"
        dpkg-deb -x linux-image-*.deb kernel
        python3 -m venv /opt/venv
        python3 -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*project["dependencies"], sep="\n")' >requirements.txt
        /opt/venv/bin/pip -q install -r requirements.txt pytest pytest-asyncio pytest-timeout
INSIDE
    version=$(ls "$tree/tmp/kernel/lib/modules")
    mv "$tree/tmp/kernel/boot/vmlinuz-$version" "$out/vmlinuz"
    mv "$tree/tmp/kernel/lib/modules" "$tree/usr/lib/"
    rm -rf "$tree"/tmp/* "$tree/usr/lib/modules/$version"/kernel/{sound,drivers/{gpu,media,net/{ethernet,wireless}}}
    chroot "$tree" depmod "$version"

    cp "$(command -v busybox)" "$out/initramfs/bin/"
    {
        echo '#!/bin/busybox sh'
        echo 'busybox mount -t devtmpfs dev /dev'
        # shellcheck disable=SC2086
        chroot "$tree" modprobe -S "$version" --show-depends -a $boot_modules |
            awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
            while read -r module; do
                cp "$tree$module" "$out/initramfs/modules/"
                echo "busybox insmod /modules/${module##*/} 2>/dev/null"
            done
        echo 'busybox mount -t ext4 /dev/vda /new'
        echo 'exec busybox switch_root /new /src/tests/vm/init.sh'
    } >"$out/initramfs/init"
    chmod +x "$out/initramfs/init"
    (cd "$out/initramfs" && find . | cpio --quiet -o -H newc) >"$out/initrd"
}

mkdir -p "$cache"
exec 8>"$cache/vcan.lock"
flock 8
system=$cache/vcan
recipe=$({ sed -n '/^dependencies/,/^]/p' "$repo/pyproject.toml"; declare -f make_system; } | sha256sum)
if [ "$(cat "$system/recipe" 2>/dev/null)" != "$recipe" ]; then
    rm -rf --one-file-system "$system"
    make_system "$system"
    echo "$recipe" >"$system/recipe"
fi

trap 'rm -f "$system/root.img"' EXIT
rm -rf "$system/tree/src"
mkdir "$system/tree/src"
cp -a "$repo"/{fmbridge,tests,pyproject.toml} "$system/tree/src/"
mke2fs -q -F -t ext4 -d "$system/tree" "$system/root.img" 1200M
timeout 900 qemu-system-x86_64 -accel tcg -m 1024 -nic none -display none -monitor none -no-reboot \
    -serial stdio -kernel "$system/vmlinuz" -initrd "$system/initrd" \
    -drive "file=$system/root.img,format=raw,if=virtio" \
    -append "console=ttyS0 quiet loglevel=1 panic=-1" </dev/null | tee "$system/console.log"
grep -q '^pytest exit status: 0\b' "$system/console.log"
