#!/bin/sh
# Builds dist/weir.wasm. See docs/building.md.
#
#   ./build.sh          with Go alone
#   ./build.sh tinygo   with TinyGo
set -eu
cd "$(dirname "$0")"

out=dist/weir.wasm

need() {
	command -v "$1" >/dev/null || {
		echo "build.sh: $1 is not on PATH. $2" >&2
		exit 1
	}
}

case "$*" in
"")
	need go "Install it from https://go.dev/dl/."
	go run ./internal/build/wasmbuild/cmd -o "$out"
	;;
tinygo)
	need tinygo "Install it from https://tinygo.org/getting-started/install/, or run ./build.sh, which needs only Go."
	# From 0.34, a module whose exports are called after start-up must be built as a library.
	case "$(tinygo version)" in
	"tinygo version 0.3"[0-3].*) buildmode= ;;
	*) buildmode=-buildmode=c-shared ;;
	esac
	mkdir -p dist
	tinygo build -target=wasip1 -scheduler=none $buildmode -no-debug -o "$out" .
	;;
*)
	echo "usage: ./build.sh [tinygo]" >&2
	exit 2
	;;
esac
echo "$out: $(wc -c <"$out") bytes"
