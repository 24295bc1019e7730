#!/bin/sh
# Runs every fuzz target in turn, each for the given time, and stops at the first that finds something.
#
#   scripts/fuzz.sh 30s
set -eu
cd "$(dirname "$0")/.."

time=${1:?usage: scripts/fuzz.sh DURATION}
targets=$(grep -rEo --include='*_test.go' --exclude-dir=.cache '^func Fuzz[A-Za-z0-9_]*' . | sed 's/:func /:/' | sort)
[ -n "$targets" ] || {
	echo "found no fuzz target" >&2
	exit 1
}
for target in $targets; do
	package=$(dirname "${target%:*}")
	echo "== $package ${target##*:}"
	go test "$package" -run '^$' -fuzz "^${target##*:}\$" -fuzztime "$time"
done
