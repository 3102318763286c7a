# A Python for another system, with fmbridge's dependencies. Source common.sh first.
# shellcheck shell=bash disable=SC2154

python=${PYTHON:-python3}
# Under emulation, compiling the modules at each start would take most of the time.
unset PYTHONDONTWRITEBYTECODE

# make_python FOLDER CONDA_PLATFORM VERSION SITE_PACKAGES WHEEL_PLATFORMS UNWANTED [PACKAGE...]
# pip judges markers by this machine, so UNWANTED is a pattern of the dependencies to leave out.
make_python() {
    local folder=$1 platform=$2 version=$3 site=$1/$4 wheels=$5 unwanted=$6 wanted
    shift 6
    wanted=$("$python" -c '
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    print(*tomllib.load(file)["project"]["dependencies"], *sys.argv[2:], sep="\n")
' "$repo/pyproject.toml" "$@" | grep -Ev "^(crcmod|$unwanted)")
    [ "$wanted" = "$(cat "$folder/installed.txt" 2>/dev/null)" ] && return
    [ -d "$folder/conda-meta" ] ||
        micromamba create --quiet --yes --prefix "$folder" --platform "$platform" \
            --override-channels --channel conda-forge "python=$version"
    # shellcheck disable=SC2046,SC2086
    "$python" -m pip install --quiet --upgrade --no-compile --target "$site" \
        --python-version "$version" $(printf -- '--platform %s ' $wheels) \
        --only-binary :all: --requirement <(echo "$wanted")
    # crcmod has no wheels, and works without its C extension.
    cp -r "$("$python" -c 'import crcmod; print(*crcmod.__path__)')" "$site"
    rm -f "$site"/crcmod/*.so
    echo "$wanted" >"$folder/installed.txt"
}
