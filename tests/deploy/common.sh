# What the scripts in this folder share. They take the cache folder as their only argument.
# shellcheck shell=bash disable=SC2034
set -euo pipefail

repo=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
cache=$(realpath -m "${1:-/var/cache/fmbridge-tests}")

need() {
    [ "$(id -u)" = 0 ] || { echo "Run this as root: it builds a Debian tree." >&2; exit 2; }
    need_tools "$@"
}

need_tools() {
    for tool; do
        command -v "$tool" >/dev/null || { echo "$tool is not installed." >&2; exit 2; }
    done
}

# Copy the Debian base to $1, with the certificates that pip trusts on this machine.
copy_base() {
    local base
    base=$("$repo/tests/support/debian_tree.sh" "$cache")
    cp -a "$base" "$1"
    if [ -n "${PIP_CERT:-}" ]; then
        cp "$PIP_CERT" "$1/etc/pip-ca.crt"
        printf '[global]\ncert = /etc/pip-ca.crt\n' >"$1/etc/pip.conf"
    fi
}
