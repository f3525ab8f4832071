# root.img: the tools guest's file system, with the packages of OPALDRIVE_PACKAGES added. Each set is a part of its own.
# shellcheck shell=bash disable=SC2034,SC2154 # build.sh reads and sets the variables

# shellcheck source=qemu-scripts/parts/root.sh
source "$scripts/parts/root.sh"

read -ra added <<<"${OPALDRIVE_PACKAGES-}"
title="the tools guest with ${added[*]}"
needs=(tools root)
inputs=${added[*]}

build() {
  local out=$1 root
  root=$(folder_of root)
  # With the guest's own packages, so that apt makes the same choices again.
  with_dependencies "${PACKAGES[@]}" "${added[@]}" >wanted
  { grep -vxFf "$root/packages" wanted || true; } >missing

  ln -s "$(folder_of tools)/tree" tree
  wrap . usr/sbin/debugfs
  mkdir files
  bin/debugfs -R "rdump / files" "$root/root.img" 2>/dev/null
  [[ -x files/usr/bin/bash ]] || fail "cannot copy $root/root.img; check the free space in $work"
  unpack --allow-none files <missing
  make_image files "$out/root.img"
}
