# bin/: Debian 12's QEMU, on which the tests hold vhost-user and NVMe/TCP to working whatever the host has installed.
# shellcheck shell=bash disable=SC2034 # build.sh reads the variables

title="Debian 12's QEMU"
SUITES=(bookworm)

build() {
  with_dependencies qemu-system-x86 | unpack "$1/tree"
  wrap_qemu "$1"
}
