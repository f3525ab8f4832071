# bin/: what the other parts are built with, so that the host needs none of it. bin/busybox is static.
# shellcheck shell=bash disable=SC2034 # build.sh reads the variables

title="the image tools"

build() {
  local out=$1 program
  with_dependencies busybox-static e2fsprogs kmod xz-utils | unpack "$out/tree"
  for program in usr/sbin/mke2fs usr/sbin/depmod usr/bin/xz; do wrap "$out" "$program"; done
  ln -s ../tree/usr/bin/busybox "$out/bin/busybox"
}
