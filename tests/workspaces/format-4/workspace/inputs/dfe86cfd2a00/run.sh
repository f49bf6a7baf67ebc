#!/bin/sh
# Usage: sh run.sh PROGRAM
# Runs any build of the program on this input, in a temporary copy of its files. There is no sandbox.
program=${1:?"usage: sh run.sh PROGRAM"}
case $program in
    /*) ;;
    *) if [ -e "$program" ]; then program=$PWD/$program; fi ;;
esac
here=$(CDPATH= cd -- "$(dirname -- "$0")" && pwd) || exit 2
work=$(mktemp -d) || exit 2
trap 'rm -rf "$work"' EXIT
if [ -d "$here/files" ]; then cp -R "$here/files/." "$work" && chmod -R u+w "$work" || exit 2; fi
cd "$work" || exit 2
export ASAN_OPTIONS='allocator_may_return_null=1:detect_odr_violation=0:handle_abort=1:handle_sigill=1:handle_sigtrap=1'"${ASAN_OPTIONS:+:$ASAN_OPTIONS}"
(exec "$program" <"$here/stdin")
