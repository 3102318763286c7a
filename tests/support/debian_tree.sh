#!/bin/bash
# Make a minimal Debian tree with Python, once, and print its path. Needs root and debootstrap.
#
#   base=$(tests/support/debian_tree.sh CACHE_FOLDER)
#
# The tree is shared: copy it (cp -a) before changing it. Packages come from $MIRROR, or else from
# the first source that apt uses on this machine.
set -euo pipefail

cache=${1:?usage: debian_tree.sh CACHE_FOLDER}
suite=bookworm
mkdir -p "$cache"
tree=$(realpath "$cache")/$suite-base

exec 9>"$tree.lock"
flock 9
if [ ! -d "$tree" ]; then
    # shellcheck disable=SC2016
    mirror=${MIRROR:-$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | sed -n 1p)}
    rm -rf --one-file-system "$tree.partial"
    debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates \
        "$suite" "$tree.partial" "${mirror:?apt has no source; set MIRROR}" >&2
    rm -f "$tree.partial"/var/cache/apt/archives/*.deb
    mv "$tree.partial" "$tree"
fi
echo "$tree"
