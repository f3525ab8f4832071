#!/usr/bin/env bash
# Installs the package outside the checkout, from its tarball and from its git URL, and uses each as a new user would.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; wait; rm -rf "$work"' EXIT

serves_a_drive() {
  "$1" serve drive --tcp 0 2>serve.log &
  local server=$! port
  until grep -q ready serve.log; do
    kill -0 "$server" || { cat serve.log; return 1; }
    sleep 0.1
  done
  port=$(sed -n 's/.*127.0.0.1:\([0-9]*\).*/\1/p' serve.log)
  "$1" tcg "tcp://127.0.0.1:$port" discover | grep Opal
  kill "$server"
  wait "$server"
}

library_compiles_and_runs() {
  cp "$checkout/test/fixtures/consumer.mts" .
  "$checkout/node_modules/.bin/tsc" --strict --module nodenext --target es2022 --types node "$@" consumer.mts
  node consumer.mjs
}

command_works() {
  serves_a_drive "$1"
  "$1" vm drive -- opaldrive tcg /dev/nvme0 discover </dev/null | grep Opal
}

install=(npm install --no-audit --no-fund --prefer-offline)

echo "-- the tarball, as a command, the way the README has it"
tarball=$(cd "$checkout" && npm pack --silent --pack-destination "$work")
mkdir "$work/global" "$work/project"
cd "$work/global"
"${install[@]}" --global --prefix "$PWD" "$work/$tarball"

# The second install compiles while the first guest is being built.
echo '{ "private": true }' >"$work/project/package.json"
(cd "$work/project" && exec nice "${install[@]}" "git+file://$checkout") &
second_install=$!

command_works bin/opaldrive
(cd lib && library_compiles_and_runs --typeRoots node_modules/opaldrive/node_modules/@types)

echo "-- the git URL, as a project's dependency"
cd "$work/project"
wait "$second_install"
command_works node_modules/.bin/opaldrive
library_compiles_and_runs
