#!/usr/bin/env bash
# Installs the package outside the checkout, from its tarball and from its git URL, and uses each as a new user would.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT

serves_a_drive() {
  "$1" serve drive --tcp 0 2>serve.log &
  server=$!
  until grep -q ready serve.log; do
    kill -0 "$server" || { cat serve.log; return 1; }
    sleep 0.1
  done
  local port
  port=$(sed -n 's/.*127.0.0.1:\([0-9]*\).*/\1/p' serve.log)
  "$1" tcg "tcp://127.0.0.1:$port" discover | grep Opal
  kill "$server"
  wait "$server"
  server=
}

library_compiles_and_runs() {
  cp "$checkout/test/fixtures/consumer.mts" .
  "$checkout/node_modules/.bin/tsc" --strict --module nodenext --target es2022 --types node consumer.mts
  node consumer.mjs
}

check() {
  echo "-- installing $2"
  mkdir "$work/$1"
  cd "$work/$1"
  echo '{ "private": true }' >package.json
  npm install --no-audit --no-fund --prefer-offline "$2"
  local command=node_modules/.bin/opaldrive
  serves_a_drive "$command"
  library_compiles_and_runs
  "$command" vm drive -- opaldrive tcg /dev/nvme0 discover </dev/null | grep Opal
}

tarball=$(cd "$checkout" && npm pack --silent --pack-destination "$work")
check tarball "$work/$tarball"
check git "git+file://$checkout"
