#!/bin/bash
# Builds parts of the guest from Debian's packages, once, and prints the folder of each.
#
#   build.sh [--built] PART...    PART is a file name in parts/; with --built, fail rather than build
#   build.sh --check              fail, with the reason, if this host could not build
#
# OPALDRIVE_CACHE   where parts are kept (default: opaldrive in the user's cache folder)
# OPALDRIVE_MIRROR  a Debian mirror (default: the one in this host's apt sources, or else Debian's own)
# OPALDRIVE_KERNEL  stable (default) or backports
set -euo pipefail
shopt -s inherit_errexit
umask 022
export LC_ALL=C

scripts=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
cache=$(realpath -m "${OPALDRIVE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/opaldrive}")
# Only the holder of the lock uses this folder, so whatever it finds there is from an interrupted build.
work=$cache/unfinished

fail() {
  echo "opaldrive: $*" >&2
  exit 1
}

# shellcheck source=qemu-scripts/lib/host.sh
source "$scripts/lib/host.sh"
# shellcheck source=qemu-scripts/lib/archive.sh
source "$scripts/lib/archive.sh"
# shellcheck source=qemu-scripts/lib/debian.sh
source "$scripts/lib/debian.sh"

# A part's folder is named after all that goes into it, so an edit rebuilds that part alone.
# A part defines `build OUT`, and may set `title`, `needs` (other parts) and `inputs` (settings and file contents).
# It may name other `SUITES`; packages come from the first unless it asks. `without_backports` is then the way round.
folder_of() (
  load_part "$1"
  key=$({
    cat "$scripts/lib/debian.sh" "$scripts/parts/$1.sh"
    echo "$inputs"
    for need in "${needs[@]}"; do basename "$(folder_of "$need")"; done
  } | sha256sum)
  echo "$cache/$1-${key:0:12}"
)

load_part() {
  [[ -f $scripts/parts/$1.sh ]] || fail "there is no part named $1; see $scripts/parts"
  title=$1 needs=() inputs='' SUITES=(trixie) without_backports="copy in a cache that was built before"
  # shellcheck source=/dev/null
  source "$scripts/parts/$1.sh"
}

build_part() (
  folder=$(folder_of "$1")
  [[ -d $folder ]] && exit
  load_part "$1"
  for need in "${needs[@]}"; do build_part "$need"; done
  echo "Building $title, once, in $folder" >&2
  mkdir -p "$work/$1/out"
  cd "$work/$1"
  build "$PWD/out" >&2
  sync --file-system out
  mv out "$folder"
)

open_lock() {
  { mkdir -p "$cache" && exec 9>"$cache/lock"; } 2>/dev/null ||
    fail "cannot write to $cache; set OPALDRIVE_CACHE to a folder of yours"
}

take_lock() {
  open_lock
  if ! flock --nonblock 9; then
    echo "Waiting for another build in $cache" >&2
    flock 9
  fi
  rm -rf "$work"
  trap 'rm -rf "$work"' EXIT
}

if [[ ${1-} == --check ]]; then
  check_host >/dev/null
  open_lock
  exit
fi

may_build=true locked=false
if [[ ${1-} == --built ]]; then
  may_build=false
  shift
fi
(($# > 0)) || fail "name a part to build; see $scripts/parts"

for part; do
  folder=$(folder_of "$part")
  if [[ ! -d $folder ]]; then
    $may_build || exit 1
    $locked || take_lock
    locked=true
    build_part "$part"
  fi
  echo "$folder"
done
