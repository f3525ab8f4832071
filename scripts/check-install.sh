#!/usr/bin/env bash
# Installs the package outside the checkout, in the ways that people do, and uses each install as a new user would.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; wait; chmod -R u+w "$work"; rm -rf "$work"' EXIT

serves_a_disk() {
  "$1" serve drive --tcp 0 2>serve.log &
  local server=$! target
  until grep -qs 'is ready' serve.log; do
    kill -0 "$server" || { cat serve.log; return 1; }
    sleep 0.1
  done
  target=tcp://127.0.0.1:$(sed -n 's/.*127.0.0.1:\([0-9]*\).*/\1/p' serve.log)
  "$1" tcg "$target" discover | grep Opal
  head -c 1M /dev/urandom >written.raw
  "$1" import drive written.raw
  kill "$server"
  wait "$server"
  "$1" export drive read.raw
  cmp -n 1M written.raw read.raw
}

boots_a_guest() {
  "$1" vm drive -- opaldrive tcg /dev/nvme0 discover </dev/null | grep Opal
}

library_compiles_and_runs() {
  cp "$checkout/test/fixtures/consumer.mts" .
  "$checkout/node_modules/.bin/tsc" --strict --module nodenext --target es2022 --types node "$@" consumer.mts
  node consumer.mjs
}

quietly=(--no-audit --no-fund --prefer-offline)
mkdir "$work"/{scriptless,npm-12,project}

# This install compiles while the others run, and the first guest is built.
echo '{ "private": true }' >"$work/project/package.json"
(cd "$work/project" && exec nice npm install "${quietly[@]}" "git+file://$checkout") &
git_install=$!

echo "-- the tarball, with scripts disabled, in a read-only folder"
tarball=$work/$(cd "$checkout" && npm pack --silent --pack-destination "$work")
cd "$work/scriptless"
npm install "${quietly[@]}" --ignore-scripts --global --prefix "$PWD" "$tarball"
chmod -R a-w lib/node_modules
serves_a_disk bin/opaldrive
boots_a_guest bin/opaldrive
(cd lib && library_compiles_and_runs --typeRoots node_modules/opaldrive/node_modules/@types)
test ! -e lib/node_modules/opaldrive/build

echo "-- the tarball, by npm 12, the way the README has it"
cd "$work/npm-12"
npm install "${quietly[@]}" --prefix tool --loglevel error npm@12
tool/node_modules/.bin/npm install "${quietly[@]}" --loglevel error --global --prefix "$PWD" "$tarball"
OPALDRIVE_CACHE=$PWD/cache serves_a_disk bin/opaldrive
grep "^Building opaldrive's native addon" serve.log

echo "-- the git URL, as a project's dependency, with its install script"
cd "$work/project"
wait "$git_install"
test -e node_modules/opaldrive/build/Release/opaldrive.node
serves_a_disk node_modules/.bin/opaldrive
boots_a_guest node_modules/.bin/opaldrive
library_compiles_and_runs
