#!/bin/bash
# Runs the daemon's quick checks in Python for aarch64, under QEMU.
#
#   [PYTHON=.venv/bin/python] [TESTS=PATH] tests/deploy/arm.sh [CACHE_FOLDER]
#
# It needs micromamba, and Debian's qemu-user-static and libc6-arm64-cross.
set -- "${1:-${XDG_CACHE_HOME:-$HOME/.cache}/fmbridge-tests}"
# shellcheck source=tests/deploy/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=tests/deploy/other_python.sh
. "$repo/tests/deploy/other_python.sh"
need_tools micromamba qemu-aarch64-static

arm=$cache/arm-python
make_python "$arm" linux-aarch64 3.13 lib/python3.13/site-packages \
    'manylinux2014_aarch64 manylinux_2_28_aarch64' crcmod pytest pytest-asyncio pytest-timeout

# Python takes this wrapper for itself, so its child processes are emulated without binfmt.
cat >"$arm/bin/emulated" <<SH
#!/bin/sh
exec qemu-aarch64-static -L /usr/aarch64-linux-gnu -0 "\$0" "$arm/bin/python3.13" "\$@"
SH
cat >"$arm/bin/fmbridge" <<SH
#!/bin/sh
exec "$arm/bin/emulated" -m fmbridge "\$@"
SH
chmod +x "$arm/bin/emulated" "$arm/bin/fmbridge"

cd "$repo"
# Compiled now, the modules do not count against the time that a test gives the daemon to start.
"$arm/bin/emulated" -c 'import uvloop, fmbridge.daemon.process, fmbridge.links.serial.link'
# shellcheck disable=SC2086
PYTHONPATH=$repo "$arm/bin/emulated" -m pytest --quiet --timeout 600 -p no:cacheprovider \
    ${TESTS:-tests/deploy/on_arm.py tests/fmbridge/data/types}
