#!/bin/bash
# Runs the client commands and the Python client in Windows Python under Wine, against a bridge on
# this machine.
#
#   [PYTHON=.venv/bin/python] [PYTEST_ADDOPTS="-k watch"] tests/deploy/windows.sh [CACHE_FOLDER]
#
# It needs micromamba, and Debian's mosquitto, wine, wine64 and gcc-mingw-w64-x86-64-win32.
set -- "${1:-${XDG_CACHE_HOME:-$HOME/.cache}/fmbridge-tests}"
# shellcheck source=tests/deploy/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=tests/deploy/other_python.sh
. "$repo/tests/deploy/other_python.sh"
need_tools micromamba wine x86_64-w64-mingw32-gcc

windows=$cache/windows-python
make_python "$windows" win-64 3.12 Lib/site-packages win_amd64 'uvloop|backports.zstd' \
    colorama paho-mqtt

# Wine 8 crashes in this module, and lacks a library that pydantic needs.
rm -f "$windows/DLLs/_wmi.pyd"
[ -f "$windows/bcryptprimitives.dll" ] ||
    x86_64-w64-mingw32-gcc -shared -o "$windows/bcryptprimitives.dll" -x c - -ladvapi32 <<'C'
unsigned char SystemFunction036(void *data, unsigned long size);
__declspec(dllexport) int ProcessPrng(void *data, unsigned long long size) {
    return SystemFunction036(data, size);
}
C

export WINEPREFIX=$cache/wine WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml='
[ -d "$WINEPREFIX" ] || wine winecfg -v win10

cd "$repo"
WINDOWS_PYTHON=$windows/python.exe "$python" -m pytest --quiet tests/deploy/on_windows.py
