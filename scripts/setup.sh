# Sourced by scripts/coretree and scripts/test. Installs what is missing, and talks only on standard error.

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
venv=$root/.venv

fail() {
    echo "coretree: $*" >&2
    exit 1
}

# Debian starts a package's service as it installs it. Tests run such programs only in namespaces of their own.
without_starting_services() (
    policy=/usr/sbin/policy-rc.d
    [ ! -e "$policy" ] || mv "$policy" "$policy.$$"
    trap 'rm -f "$policy"; [ ! -e "$policy.$$" ] || mv "$policy.$$" "$policy"' EXIT
    install -m 755 <(printf '#!/bin/sh\nexit 101\n') "$policy"
    "$@"
)

# Without root this does nothing: `sim` and `compare` need no packages, and a lab says what it lacks.
install_packages() {
    local package missing=()
    [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null || return 0
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing ${missing[*]}" >&2
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300) said
    # One broken source should not stop the others from being used.
    "${apt[@]}" update </dev/null >&2 || true
    said=$(without_starting_services "${apt[@]}" install -y --no-install-recommends "${missing[@]}" </dev/null 2>&1) ||
        fail "apt-get could not install ${missing[*]}: $(tail -n 3 <<<"$said")"
    # Nor may they start at the next boot. Most packages have no service.
    for package in "${missing[@]}"; do systemctl disable "$package.service" >/dev/null 2>&1 || true; done
}

# The distribution's own build comes first: it is the optimised one.
find_python() {
    local python
    for python in ${CORETREE_PYTHON:-/usr/bin/python3 python3 python3.14 python3.13 python3.12 python3.11}; do
        "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo "$python" && return
    done
    fail "Python 3.11 or later, with venv, is missing: \`sudo apt install python3-venv\` on Debian 12 or Ubuntu 24.04"
}

# CI starts from nothing each time, and uv spares it a minute. Users get pip, which follows their settings for mirrors.
install_in_venv() {
    local pip=("$venv/bin/pip" install --disable-pip-version-check)
    if [ "${CI:-}" = true ] && [ -n "${CORETREE_CONSTRAINTS:-}" ]; then
        "${pip[@]}" --quiet --constraint "$CORETREE_CONSTRAINTS" uv &&
            "$venv/bin/uv" pip install --python "$venv/bin/python" --system-certs --no-cache "$@"
    else
        "${pip[@]}" "$@"
    fi
}

# The stamp names the checkout's place and its requirements, so a change to either installs again.
# CORETREE_CONSTRAINTS may name a file of pinned versions.
install_project() {
    local extras=$1 pins=${CORETREE_CONSTRAINTS:-/dev/null} stamp python
    stamp=$(echo "$root" | cat - "$root/pyproject.toml" "$pins" | sha256sum | cut -c 1-16)
    [ ! -e "$venv/installed-$stamp-$extras" ] && [ ! -e "$venv/installed-$stamp-test" ] || return 0
    [ -w "$venv" ] || [ ! -e "$venv" ] || fail "$venv is out of date and belongs to another user: run this with sudo"
    echo "Installing Coretree into $venv" >&2
    if ! "$venv/bin/pip" --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -m venv --clear "$venv" >&2
    fi
    install_in_venv --quiet --constraint "$pins" --editable "$root${extras:+[$extras]}" </dev/null >&2 ||
        fail "could not install Coretree: see the messages above"
    "$venv/bin/python" -m compileall -q "$root/daemon" "$root/mininet_topos" >&2
    touch "$venv/installed-$stamp-$extras" "$venv/installed-$stamp-${extras%%,*}"
    # After a run with sudo, the checkout's owner must still be able to install more, and to delete it all.
    [ "$(id -u)" != 0 ] || find "$venv" "$root/daemon" "$root/mininet_topos" -user 0 \
        \( -path "$venv*" -o -path '*/__pycache__*' \) -exec chown --no-dereference --reference="$root" {} +
}

lab_packages=(python3-venv mininet nftables tcpdump iproute2 net-tools iputils-ping iperf socat)
