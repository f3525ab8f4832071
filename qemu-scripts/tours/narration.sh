# How a tour shows its steps. It stops, failing, at the first one that does not behave.
# shellcheck shell=bash

set -euo pipefail

if [[ -t 1 ]]; then bold=$'\e[1m' plain=$'\e[0m'; else bold='' plain=''; fi

say() {
  printf '\n%s# %s%s\n' "$bold" "$*" "$plain"
}

stop() {
  echo "The tour stops here: $*" >&2
  exit 1
}

# must COMMAND: shows a line of shell and runs it.
must() {
  echo "\$ $1"
  eval "$1" 2>&1 || stop "that should have worked"
}

# refused REASON COMMAND: the same for one that has to fail, and for that reason.
refused() {
  local output status=0
  echo "\$ $2"
  output=$(eval "$2" 2>&1) || status=$?
  echo "$output"
  [[ $status != 0 && $output == *"$1"* ]] || stop "that should have failed with \"$1\""
}

# On the host: moves to a folder that goes when the tour ends, where `opaldrive` is this package's command.
start_on_host() {
  package=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
  scratch=$(mktemp -d)
  trap 'jobs -p | xargs -r kill 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT
  mkdir "$scratch/bin"
  printf '#!/bin/bash\nexec node %q "$@"\n' "$package/dist/cli/main.js" >"$scratch/bin/opaldrive"
  chmod +x "$scratch/bin/opaldrive"
  PATH=$scratch/bin:$PATH
  cd "$scratch"
}
