# Unpacks Debian packages into a folder, and makes their programs run from there. An edit rebuilds every part.
# shellcheck shell=bash disable=SC2154 # build.sh sets $work

# with_dependencies [--target-release SUITE] NAME...: prints NAME=VERSION for these packages and all that they depend on.
with_dependencies() {
  simulate_install "$@" | sed -nE 's/^Inst (\S+) \((\S+) .*/\1=\2/p'
}

# unpack [--allow-none] TREE: downloads the packages listed on standard input and unpacks them. No maintainer script runs.
unpack() {
  local tree=${*: -1} packages debs
  mapfile -t packages
  mkdir -p "$tree"/usr/{bin,sbin,lib,lib64}
  ln -sf usr/{bin,sbin,lib,lib64} "$tree"
  if ((${#packages[@]} == 0)); then
    [[ $1 == --allow-none ]] || exit 1
    return
  fi
  debs=$(mktemp -d "$work/debs.XXXXXX")
  download "$debs" "${packages[@]}"

  echo "  unpacking ${#packages[@]} packages" >&2
  # shellcheck disable=SC2016 # the inner shell expands these
  find "$debs" -name '*.deb' -print0 | xargs -0 -n 1 -P "$(nproc)" bash -o pipefail -c '
    dpkg-deb --fsys-tarfile "$1" | tar -x -C "$0" --keep-directory-symlink --no-same-owner --no-same-permissions \
      --exclude=./usr/share/{doc,info,locale,man}' "$tree"
  rm -r "$debs"
}

# wrap OUT PROGRAM [ARGUMENT...]: makes OUT/bin/NAME run OUT/tree/PROGRAM on the tree's own C library, which may be
# newer than the host's. The arguments are shell text, and may use $tree.
wrap() {
  local out=$1 program=$2 wrapper
  shift 2
  wrapper=$out/bin/$(basename "$program")
  mkdir -p "$out/bin"
  cat >"$wrapper" <<EOF
#!/bin/sh
tree=\$(dirname "\$(realpath "\$0")")/../tree
lib=\$tree/usr/lib/x86_64-linux-gnu
export QEMU_MODULE_DIR="\$lib/qemu" GCONV_PATH="\$lib/gconv"
exec "\$lib/ld-linux-x86-64.so.2" --library-path "\$lib:\$lib/ceph" "\$tree/$program" $* "\$@"
EOF
  chmod +x "$wrapper"
}

wrap_qemu() {
  # shellcheck disable=SC2016 # the wrapper expands $tree
  wrap "$1" usr/bin/qemu-system-x86_64 '-L "$tree/usr/share/qemu" -L "$tree/usr/share/seabios"'
}
