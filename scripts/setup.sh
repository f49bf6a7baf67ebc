#!/usr/bin/env bash
# Prepares a Debian or Ubuntu machine and the checkout's .venv for one Makefile target.
#
# Usage: scripts/setup.sh demo|lint|test
#
# It installs only what is missing, and names it first. With nothing missing it needs neither root nor a network.
set -euo pipefail
cd "$(dirname "$0")/.."

readonly VENV=.venv
# The oldest clang whose IR and sanitizers we support, and a recent one. The tests run both where both exist.
readonly OLDEST_CLANG=14 RECENT_CLANG=19
# Another package manager run, such as a new machine's first upgrade, may hold the lock for this long.
readonly APT_LOCK_SECONDS=300

say() { printf 'setup: %s\n' "$*"; }

die() {
    printf 'error: %s\n  %s\n' "$1" "$2" >&2
    exit 2
}

have() { command -v "$1" >/dev/null; }

# --- System packages

apt_get() {
    local command=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o "DPkg::Lock::Timeout=$APT_LOCK_SECONDS" "$@")
    if ((EUID == 0)); then "${command[@]}"; else sudo "${command[@]}"; fi
}

can_install() { have apt-get && { ((EUID == 0)) || have sudo; }; }

installed() { [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) =~ (^|$'\n')installed ]]; }

# Without Pattern-Only, apt takes an unknown name for a regular expression and answers for other packages.
offered() { [[ $(LC_ALL=C apt-cache -o APT::Cmd::Pattern-Only=true policy "$1" 2>/dev/null) =~ Candidate:\ [0-9] ]]; }

lists_are_fresh=false
refresh_lists() {
    $lists_are_fresh && return
    apt_get update || say "some package lists could not be updated; going on with the others"
    lists_are_fresh=true
}

install_packages() {
    local package missing=()
    for package; do installed "$package" || missing+=("$package"); done
    ((${#missing[@]})) || return 0
    can_install || die "these packages are missing: ${missing[*]}" \
        "Installing them takes apt-get, and root or sudo. Install them or their equivalents, then run this again."
    say "installing with apt: ${missing[*]}"
    refresh_lists
    apt_get install -y --no-install-recommends "${missing[@]}" >/dev/null ||
        die "apt could not install: ${missing[*]}" "Mend what it reports above, then run this again."
}

# For packages that only some releases have.
install_where_offered() {
    local package wanted=()
    for package; do
        installed "$package" && continue
        # A new machine has no package lists, and then nothing seems to be offered.
        if can_install && [[ -z $(apt-get indextargets) ]]; then refresh_lists; fi
        if offered "$package"; then
            wanted+=("$package")
        else
            say "skipping $package: this distribution does not have it"
        fi
    done
    install_packages "${wanted[@]}"
}

# Takes COMMAND or COMMAND=PACKAGE, and accepts a command on PATH however it got there.
install_commands() {
    local entry packages=()
    for entry; do have "${entry%=*}" || packages+=("${entry#*=}"); done
    install_packages "${packages[@]}"
}

# --- Clang

clang_major() { clang -dumpversion | cut -d. -f1; }

links_sanitizers() {
    local folder status=0
    folder=$(mktemp -d)
    echo 'int LLVMFuzzerTestOneInput(const char *data, unsigned long size) { return 0; }' |
        clang -fsanitize=address,fuzzer -x c - -o "$folder/probe" 2>/dev/null || status=$?
    rm -r "$folder"
    return "$status"
}

set_up_clang() {
    install_commands clang make objcopy=binutils
    local major
    major=$(clang_major)
    ((major >= OLDEST_CLANG)) || die "the clang on PATH is version $major, and $OLDEST_CLANG or later is needed" \
        "Use Debian 12, Ubuntu 22.04 or later, or put a newer clang first on PATH."
    if ! links_sanitizers; then
        # Older releases keep compiler-rt inside clang's own packages. libFuzzer needs the C++ library that g++ brings.
        install_where_offered "libclang-rt-$major-dev"
        links_sanitizers || install_packages g++
        links_sanitizers || die "clang $major cannot link with -fsanitize=address,fuzzer" \
            "Install its compiler-rt libraries, and the libstdc++ development package for the GCC that 'clang -v' selects."
    fi
    [[ -x $(clang -print-prog-name=llvm-symbolizer) ]] || install_commands "llvm-symbolizer-$major=llvm-$major"
}

# --- Python

can_make_venv() { "$1" -c 'import ensurepip, sys, venv; sys.exit(sys.version_info < (3, 10))' 2>/dev/null; }

set_up_venv() {
    [[ -x $VENV/bin/pip ]] && "$VENV/bin/python" -c '' 2>/dev/null && return
    local python=python3
    if ! can_make_venv "$python"; then
        install_packages python3-venv
        python=/usr/bin/python3
        can_make_venv "$python" || die "Python 3.10 or later is needed" "Put one first on PATH, as python3."
    fi
    say "creating $VENV"
    "$python" -m venv --clear "$VENV"
}

# Installs the checkout, with one extra or none, unless that was done from this folder with this pyproject.toml.
pip_install() {
    local extra=${1:-} fingerprint
    local stamp=$VENV/.installed-${extra:-base}
    fingerprint=$({ pwd && cat pyproject.toml; } | sha256sum)
    [[ -f $stamp && $(<"$stamp") == "$fingerprint" ]] && return
    say "installing carve-bridge${extra:+[$extra]} into $VENV"
    # From source, each of these three would need a toolchain of its own.
    "$VENV/bin/python" -m pip install --quiet --disable-pip-version-check --only-binary llvmlite,atheris,pyradamsa \
        --editable ".${extra:+[$extra]}" || return
    echo "$fingerprint" >"$stamp"
}

install_project() {
    set_up_venv
    pip_install "$@" || die "pip could not install carve-bridge" "Mend what it reports above, then run this again."
}

# --- Targets

# The libraries that the drivers in corpora/ include.
readonly CORPORA_PACKAGES=(libjsmn-dev libstb-dev duktape-dev)

set_up_demo() {
    set_up_clang
    install_project
}

set_up_lint() {
    install_commands clang clang-tidy
    install_packages "${CORPORA_PACKAGES[@]}" libc6-dev-arm64-cross
    install_project dev
}

set_up_unit() {
    install_project dev
}

install_extras() {
    local extra
    install_project dev
    for extra in atheris radamsa cluster; do
        pip_install "$extra" || say "skipping the $extra extra: pip found no wheel that it could install here"
    done
}

set_up_test() {
    local major pip
    set_up_venv
    # apt keeps only one core busy.
    install_extras &
    pip=$!
    set_up_clang
    install_commands g++ afl-fuzz=afl++ genhtml=lcov cmake meson ninja=ninja-build autoconf automake libtoolize=libtool \
        bwrap=bubblewrap ccache ld.lld=lld gdb git llvm-profdata=llvm unshare=util-linux script=bsdutils fish zsh
    install_packages "${CORPORA_PACKAGES[@]}" zlib1g-dev libgtest-dev libncurses-dev
    # Ubuntu has Chromium only as a snap, which cannot read the tests' folders. The tests of the page skip there.
    have chromium || install_where_offered chromium
    for major in "$OLDEST_CLANG" "$RECENT_CLANG"; do
        install_where_offered "clang-$major" "libclang-rt-$major-dev" "llvm-$major"
    done
    install_where_offered "libc++-$(clang_major)-dev" "libc++abi-$(clang_major)-dev" "libomp-$(clang_major)-dev"
    wait "$pip"
}

case ${1:-} in
demo | lint | test | unit) "set_up_$1" ;;
*) die "no such set-up: '${1:-}'" "Usage: scripts/setup.sh demo|lint|test|unit" ;;
esac
