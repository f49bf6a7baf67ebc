#!/usr/bin/env bash
# Runs a command on this checkout in a root of Debian unstable, with its clang, glibc, libc++, AFL++ and lcov.
#
# Usage: sudo scripts/newest-debian.sh ROOT [COMMAND...]
#
# ROOT is made on first use, and takes about 4 GB. Delete it to get newer packages. The default command is the basic tests.
set -euo pipefail
cd "$(dirname "$0")/.."

root=$(realpath -m "${1:?usage: sudo scripts/newest-debian.sh ROOT [COMMAND...]}")
shift
(($#)) || set -- make test-basic
((EUID == 0)) || { echo "error: making a root takes root. Run it with sudo." >&2 && exit 2; }

if [[ ! -e $root/etc/debian_version || -e $root/debootstrap ]]; then
    command -v debootstrap >/dev/null || { apt-get -qq update && apt-get -qq install -y debootstrap; }
    debootstrap --variant=minbase sid "$root"
fi

# The root reaches the package servers as this machine does.
mkdir -p "$root/usr/local/share" "$root/checkout"
cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
[[ ! -d /usr/local/share/ca-certificates ]] || cp -r /usr/local/share/ca-certificates "$root/usr/local/share/"
find "$root/checkout" -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -r {} +
git -c safe.directory="$PWD" ls-files -z --cached --others --exclude-standard |
    tar --null --ignore-failed-read -T - -c | tar -C "$root/checkout" -x

# The mounts and the processes end with the command.
exec unshare --mount --pid --fork --kill-child bash -ec '
    mount -t proc none "$0/proc"
    mount --rbind /dev "$0/dev"
    mount --rbind /sys "$0/sys"
    exec chroot "$0" env -C /checkout -u CARVE_CACHE PATH=/checkout/.venv/bin:/usr/sbin:/usr/bin bash -ec "
        [ -x /usr/bin/make ] || { apt-get -qq update && apt-get -qq install -y --no-install-recommends make ca-certificates; }
        \"\$@\"" - "$@"' "$root" "$@"
