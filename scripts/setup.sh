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

# The distribution's own build comes first: it is the optimised one. Debian keeps ensurepip in a package of its own,
# and without that the interpreter's own pip will do.
make_venv() {
    local python
    for python in ${CORETREE_PYTHON:-/usr/bin/python3 python3 python3.14 python3.13 python3.12 python3.11}; do
        "$python" -c 'import sys, venv; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue
        if "$python" -c 'import ensurepip' 2>/dev/null; then
            "$python" -m venv --clear "$venv"
            return
        elif "$python" -c 'import pip' 2>/dev/null; then
            "$python" -m venv --clear --without-pip "$venv"
            "$python" -m pip --python "$venv/bin/python" install --quiet pip
            return
        fi
    done
    fail "Python 3.11 or later, with venv, is missing: ask the administrator to run \`sudo apt install ${lab_packages[*]}\`"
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
    local extras=$1 pins=${CORETREE_CONSTRAINTS:-/dev/null} stamp
    stamp=$(echo "$root" | cat - "$root/pyproject.toml" "$pins" | sha256sum | cut -c 1-16)
    [ ! -e "$venv/installed-$stamp-$extras" ] && [ ! -e "$venv/installed-$stamp-test" ] || return 0
    [ -w "$venv" ] || { [ ! -e "$venv" ] && [ -w "$root" ]; } ||
        fail "cannot install into $venv, which is another user's: run this in a clone of your own"
    echo "Installing Coretree into $venv" >&2
    "$venv/bin/pip" --version >/dev/null 2>&1 || make_venv >&2
    install_in_venv --quiet --constraint "$pins" --editable "$root${extras:+[$extras]}" </dev/null >&2 ||
        fail "could not install Coretree: see the messages above"
    "$venv/bin/python" -m compileall -q "$root/daemon" "$root/mininet_topos" >&2
    touch "$venv/installed-$stamp-$extras" "$venv/installed-$stamp-${extras%%,*}"
    # After a run with sudo, the checkout's owner must still be able to install more, and to delete it all.
    [ "$(id -u)" != 0 ] || find "$venv" "$root/daemon" "$root/mininet_topos" -user 0 \
        \( -path "$venv*" -o -path '*/__pycache__*' \) -exec chown --no-dereference --reference="$root" {} +
}

lab_packages=(python3-venv iproute2 nftables tcpdump iputils-ping iperf socat)
