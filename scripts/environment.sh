# Sourced by the other scripts, from the root of the checkout.

# use_environment FOLDER REQUIREMENT: makes a virtual environment if it is missing or stale, and activates it.
use_environment() {
    if ! cmp -s pyproject.toml "$1/installed-from.toml"; then
        python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { echo "Python 3.11 or later is needed" >&2; exit 1; }
        python3 -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv
        echo "Installing into $1 ..." >&2
        python3 -m venv "$1"
        "$1/bin/python" -m pip install --quiet --editable "$2"
        cp pyproject.toml "$1/installed-from.toml"
    fi
    PATH="$PWD/$1/bin:$PATH"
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
