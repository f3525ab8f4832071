# Two small disks that boot under both SeaBIOS and OVMF, with their console on the first serial port.
# system.img is a system whose root file system is on the disk. pba.img is a pre-boot image for the shadow MBR.
# shellcheck shell=bash disable=SC2034,SC2154 # build.sh reads and sets the variables

title="the boot disks"
needs=(tools kernel)
inputs=$(cat "$scripts"/boot/*)

SECTOR=512
EFI_START=2048 EFI_SECTORS=4096
ROOT_START=$((EFI_START + EFI_SECTORS))
GRUB_MODULES=(part_msdos ext2 normal linux)
KERNEL_ARGUMENTS="console=ttyS0 loglevel=2 panic=-1 no_timer_check cryptomgr.notests"

# with_busybox FOLDER INIT: the least that runs a script of boot/ as process 1.
with_busybox() {
  mkdir -p "$1"/{bin,dev,proc,sys,root}
  cp "$tools/busybox" "$1/bin"
  install "$scripts/boot/$2" "$1/init"
}

# with_modules FOLDER NAME...
with_modules() {
  local folder=$1 modules name
  shift
  modules=$(cd "$kernel" && echo lib/modules/*)
  mkdir -p "$folder/$modules"
  cp "$kernel/$modules/modules.dep" "$folder/$modules"
  for name; do
    { grep -E "^[^:]*/$name\.ko:" "$kernel/$modules/modules.dep" || true; } | tr -d : |
      xargs -r env -C "$kernel/$modules" cp --parents -t "$PWD/$folder/$modules"
  done
}

with_sedutil() {
  local lib=usr/lib/x86_64-linux-gnu
  mkdir -p "$1/$lib" "$1/lib64"
  cp tree/usr/sbin/sedutil-cli "$1/bin"
  cp tree/$lib/{libc.so.6,libm.so.6,libgcc_s.so.1,libstdc++.so.6} "$1/$lib"
  cp tree/$lib/ld-linux-x86-64.so.2 "$1/lib64"
}

# GRUB, not SYSLINUX: it copies the code that it loads, and an emulated processor misses code that a device put in place.
make_loaders() {
  local make=(bin/grub-mkimage --prefix '(,msdos2)/boot/grub')
  "${make[@]}" --format i386-pc --directory tree/usr/lib/grub/i386-pc --output core.img biosdisk "${GRUB_MODULES[@]}"
  mkdir -p EFI/BOOT
  "${make[@]}" --format x86_64-efi --directory tree/usr/lib/grub/x86_64-efi --output EFI/BOOT/BOOTX64.EFI \
    "${GRUB_MODULES[@]}"
  bin/mformat -C -T $EFI_SECTORS -h 64 -s 32 -i efi.img ::
  bin/mcopy -s -i efi.img EFI ::
}

# make_disk IMAGE ROOT INITRAMFS SPARE_MIB
make_disk() {
  local image=$1 root=$2 mib
  mkdir -p "$root/boot/grub"
  cp "$kernel/vmlinuz" "$root/boot"
  printf '%s\n' "linux /boot/vmlinuz $KERNEL_ARGUMENTS" "initrd /boot/initramfs" boot >"$root/boot/grub/grub.cfg"
  (cd "$3" && find . | "$tools/busybox" cpio -o -H newc -R 0:0) | gzip -1 >"$root/boot/initramfs"
  mib=$(($(du -sm --apparent-size "$root" | cut -f1) + $4))

  # GRUB's first sector, short of the partition table; then the rest of it, where that sector looks by default.
  { head -c 440 tree/usr/lib/grub/i386-pc/boot.img && head -c 72 /dev/zero && cat core.img; } >"$image"
  truncate --size $((ROOT_START * SECTOR + mib * 2 ** 20)) "$image"
  printf '%s\n' "$EFI_START,$EFI_SECTORS,U,*" "$ROOT_START,,L" | bin/sfdisk --quiet --no-reread --no-tell-kernel "$image"
  dd if=efi.img of="$image" bs=$SECTOR seek=$EFI_START conv=notrunc status=none
  MKE2FS_CONFIG=$tools/../tree/etc/mke2fs.conf "$tools/mke2fs" -q -F -t ext4 -O ^has_journal,^resize_inode -N 1024 \
    -E offset=$((ROOT_START * SECTOR)),nodiscard -d "$root" "$image" "${mib}M"
}

build() {
  local out=$1 tools kernel program
  tools=$(folder_of tools)/bin kernel=$(folder_of kernel)
  with_dependencies grub-common grub-pc-bin grub-efi-amd64-bin mtools fdisk sedutil | unpack tree
  for program in usr/bin/{grub-mkimage,mformat,mcopy} usr/sbin/sfdisk; do wrap . "$program"; done
  echo "  making the disks"
  make_loaders

  with_busybox system system-init
  with_busybox system-initramfs find-root
  with_modules system-initramfs nvme virtio_blk crc32c_generic ext4
  make_disk "$out/system.img" system system-initramfs 8

  with_busybox pba-initramfs pre-boot-init
  with_modules pba-initramfs nvme
  with_sedutil pba-initramfs
  make_disk "$out/pba.img" pba pba-initramfs 1
}
