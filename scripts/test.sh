#!/usr/bin/env bash
# Runs the tests that the arguments pick, or else all of them.
set -euo pipefail
cd "$(dirname "$0")/.."
(($# == 0)) || exec vitest run "$@"

# Guests run one at a time and mostly keep one core busy, so the other tests take what they leave.
log=$(mktemp)
vitest run --project guest >"$log" 2>&1 &
guests=$!
trap 'kill "$guests" 2>/dev/null || true; rm "$log"' EXIT

status=0
nice vitest run --project unit || status=$?
tail --lines=+1 --follow --pid="$guests" "$log"
wait "$guests" || status=$?
exit "$status"
