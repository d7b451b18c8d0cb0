#!/bin/sh
# Starts the binary for this machine. A host's config cannot choose by architecture.
set -eu

case "$(uname -m)" in
x86_64 | amd64) arch=amd64 ;;
aarch64 | arm64) arch=arm64 ;;
*) arch=$(uname -m) ;;
esac
target=$(uname -s | tr '[:upper:]' '[:lower:]')-$arch
binary=$(dirname -- "$0")/graph-conductor-$target

if [ ! -f "$binary" ]; then
	echo "graph-conductor: this package has no binary for $target" >&2
	exit 1
fi
# Some hosts drop the executable bit as they unpack.
[ -x "$binary" ] || chmod u+x "$binary"
exec "$binary" "$@"
