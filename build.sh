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
	need go "Install it from https://go.dev/dl/."
	mkdir -p dist
	draft=dist/unchecked.wasm
	trap 'rm -f "$draft"' EXIT
	# With the Boehm collector, TinyGo exports no malloc, which would leak. The stack is 1 MiB because regexp.Compile recurses.
	tinygo build -target=wasip1 -buildmode=c-shared -scheduler=none -gc=boehm -no-debug \
		-ldflags="-extldflags '-z stack-size=1048576'" -o "$draft" .
	go run ./internal/build/wasmbuild/cmd -check "$draft"
	mv "$draft" "$out"
	;;
*)
	echo "usage: ./build.sh [tinygo]" >&2
	exit 2
	;;
esac
echo "$out: $(wc -c <"$out") bytes"
