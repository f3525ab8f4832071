# vmlinuz, its config, and lib/modules/RELEASE with the modules that storage work needs.
# shellcheck shell=bash disable=SC2034 # build.sh reads the variables

case ${OPALDRIVE_KERNEL:-stable} in
  stable) kernel_suite=trixie ;;
  backports) kernel_suite=trixie-backports SUITES=(trixie trixie-backports) without_backports="unset OPALDRIVE_KERNEL" ;;
  *) fail "OPALDRIVE_KERNEL is \"$OPALDRIVE_KERNEL\"; set it to stable or backports" ;;
esac

title="the kernel of $kernel_suite"
needs=(tools)
inputs=$kernel_suite

KEPT_MODULES='arch|block|crypto|lib|mm|security|net/(9p|core|tls)|drivers/(block|char|dax|md|nvme|pci|virtio)'
KEPT_MODULES+='|drivers/net/(virtio_net|net_failover)|drivers/scsi/(scsi_mod|scsi_common)'
KEPT_MODULES+='|fs/(9p|btrfs|configfs|efivarfs|ext4|fat|fuse|jbd2|mbcache|netfs|nls|overlayfs|xfs)'

build() {
  local out=$1 tools modules
  tools=$(folder_of tools)/bin
  with_dependencies --target-release "$kernel_suite" linux-image-amd64 | grep -E '^linux-(base|image|binary|modules)-[0-9]' |
    unpack tree
  find tree -type f -name 'vmlinuz*' -exec cp {} "$out/vmlinuz" \;
  find tree -type f \( -path 'tree/boot/config-*' -o -path 'tree/usr/lib/modules/*/config' \) -exec cp {} "$out/config" \;
  [[ -f $out/vmlinuz ]] || fail "Debian's kernel package holds no vmlinuz"

  echo "  indexing the modules"
  mkdir "$out/lib"
  mv tree/usr/lib/modules "$out/lib"
  modules=$(echo "$out"/lib/modules/*)
  (cd "$modules" && find kernel -type f -regextype posix-extended ! -regex "kernel/($KEPT_MODULES)[/.].*" -delete)
  find "$modules" -type d -empty -delete
  # An emulated processor would take seconds to do this at every boot.
  find "$modules" -name '*.ko.xz' -print0 | xargs -0 -n 64 -P "$(nproc)" "$tools/xz" --decompress
  "$tools/depmod" --basedir "$out" "$(basename "$modules")"
}
