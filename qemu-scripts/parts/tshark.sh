# bin/tshark: Wireshark's dissectors, by which the tests judge `opaldrive trace --pcap`.
# shellcheck shell=bash disable=SC2034 # build.sh reads the variables

title="tshark"

build() {
  with_dependencies tshark | unpack "$1/tree"
  wrap "$1" usr/bin/tshark
}
