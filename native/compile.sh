#!/bin/sh
# compile.sh FILE NODE_HEADERS NODE_ADDON_API: builds the addon as FILE, for an install that ran no scripts.
# FILE appears whole or not at all, and a second run waits for the first. Exits with 127 if there is no compiler.
set -eu
file=$1 node_headers=$2 wrappers=$3
native=$(dirname "$0")
folder=$(dirname "$file")

# CXX may be several words, as in "ccache g++".
compiler=${CXX:-$(command -v g++ || echo c++)}
command -v "${compiler%% *}" >/dev/null || exit 127

# Where there is no flock, each run builds in its own folder and the last one wins.
exec 9>"$folder/lock"
if command -v flock >/dev/null; then
  flock -n 9 || { echo "Waiting for another build of opaldrive's native addon" && flock 9; } || true
fi
[ -e "$file" ] && exit

work=$(mktemp -d "$folder/unfinished.XXXXXX")
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

echo "Building opaldrive's native addon, once, in $folder"
# A Node that shares libuv and OpenSSL has their headers beside its own.
shared_headers=$node_headers
[ -e "$node_headers/uv.h" ] || shared_headers=$(dirname "$node_headers")
export compiler native node_headers shared_headers wrappers work
# The flags are binding.gyp's and node-gyp's.
# shellcheck disable=SC2016 # the inner shell expands these
for source in "$native"/*.cc; do basename "$source" .cc; done | xargs -n 1 -P "$(nproc)" sh -c '
  echo "  compiling $0.cc"
  $compiler -std=gnu++17 -O3 -fPIC -pthread -fexceptions -fvisibility=hidden -D_FILE_OFFSET_BITS=64 \
    -DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS -DNODE_ADDON_API_DISABLE_DEPRECATED -DBUILDING_NODE_EXTENSION \
    -I "$node_headers" -I "$shared_headers" -I "$wrappers" -c "$native/$0.cc" -o "$work/$0.o" || exit 255' || exit 1
$compiler -shared -pthread "$work"/*.o -o "$work/addon" || exit 1
sync "$work/addon"
mv "$work/addon" "$file"
