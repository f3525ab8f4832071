# bin/: a QEMU that has vfio-user, and its disk tools. tree/usr/share/: SeaBIOS and OVMF.
# shellcheck shell=bash disable=SC2034 # build.sh reads the variables

title="a private QEMU"
SUITES=(trixie trixie-backports)
without_backports="install QEMU yourself: 10.1.1 or later for pcie, any version for --transport tcp or virtio"

build() {
  local out=$1 program
  with_dependencies --target-release trixie-backports qemu-system-x86 qemu-utils qemu-block-extra seabios ovmf |
    unpack "$out/tree"
  wrap_qemu "$out"
  for program in qemu-img qemu-io qemu-storage-daemon; do wrap "$out" "usr/bin/$program"; done
}
