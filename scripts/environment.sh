# Sourced by the other scripts, from the root of the checkout.
#
# PYTHON names the interpreter. VERSIONS chooses the libraries' versions:
#   pinned   those of constraints.txt (the default)
#   newest   the newest that pyproject.toml allows
#   lowest   the lowest that it allows; some have builds only for Python 3.11
PYTHON=${PYTHON:-python3}
VERSIONS=${VERSIONS:-pinned}

# use_environment FOLDER REQUIREMENT: installs into a virtual environment, unless that is done, and activates it.
use_environment() {
    case $VERSIONS in
        pinned) folder=$1 constraints=$(cat constraints.txt) ;;
        newest) folder=$1-newest constraints="# The newest on $(date +%F)" ;;
        lowest) folder=$1-lowest constraints=$(grep -o '"[^" ]*>=[0-9.]*"' pyproject.toml | lower_bounds) ;;
        *) fail "VERSIONS must be pinned, newest or lowest, not $VERSIONS" ;;
    esac
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Python 3.11 or later is needed; if python3 is older, name another, as in PYTHON=python3.13 $0"

    # What the user has added to the environment stays, unless it is for another Python.
    release=$("$PYTHON" -V)
    if [ "$release" != "$(cat "$folder/made-with" 2>/dev/null)" ]; then
        "$PYTHON" -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv
        if [ -f "$folder/made-with" ]; then rm -r "$folder"; fi
        "$PYTHON" -m venv "$folder"
        echo "$release" >"$folder/made-with"
    fi
    PATH="$PWD/$folder/bin:$PWD/$folder/Scripts:$PATH"  # Windows has the second.

    echo "$constraints" >"$folder/constraints.txt"
    stamp="$folder/installed-$(echo "$2" | tr -cd 'a-z')"
    if ! cat pyproject.toml "$folder/constraints.txt" | cmp -s - "$stamp"; then
        echo "Installing $2 into $folder ..." >&2
        python -m pip install --quiet --prefer-binary --upgrade --upgrade-strategy eager \
            --constraint "$folder/constraints.txt" --editable "$2"
        cat pyproject.toml "$folder/constraints.txt" >"$stamp"
    fi
}

# lower_bounds: turns each line "name[extra]>=1.2" into name==1.2.
lower_bounds() {
    sed -e '/^">=/d' -e '/^"setuptools/d' -e 's/"//g' -e 's/\[.*\]//' -e 's/>=/==/'
}

# install_system_packages NAME...: installs those of Debian's packages that are missing.
install_system_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This is not Debian; see that you have the equivalents of: $*" >&2
    elif [ "$(dpkg-query -W -f '${Status}\n' "$@" 2>/dev/null | grep -c 'ok installed')" -ne $# ]; then
        echo "Installing $* ..." >&2
        as_root=$([ "$(id -u)" -eq 0 ] || echo sudo)
        $as_root apt-get update -qq
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
    fi
}

fail() {
    echo "$1" >&2
    exit 1
}
