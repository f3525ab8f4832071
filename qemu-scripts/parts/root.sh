# root.img: the tools guest's file system. The files of guest/ are added at each boot, not here.
# packages: what it holds, as NAME=VERSION.
# shellcheck shell=bash disable=SC2034 # build.sh reads the variables

title="the tools guest"
needs=(tools)

PACKAGES=(
  sedutil nvme-cli cryptsetup-bin fio smartmontools e2fsprogs fdisk pciutils keyutils strace nodejs
  base-files base-passwd bash bsdutils busybox coreutils dash diffutils findutils grep gzip jq kmod less libc-bin mawk
  mount ncurses-base procps sed systemd-standalone-sysusers tar udev util-linux
)

SPARE_GIB=3

configure() {
  local applet
  cp usr/share/base-passwd/passwd.master etc/passwd
  cp usr/share/base-passwd/group.master etc/group
  echo "127.0.0.1 localhost guest" >etc/hosts
  ln -s ../proc/self/mounts etc/mtab
  ln -s mawk usr/bin/awk
  for applet in $("$tools/busybox" --list); do
    [[ -e usr/bin/$applet || -L usr/bin/$applet || -e usr/sbin/$applet ]] || ln -s busybox "usr/bin/$applet"
  done
  mkdir -p dev proc sys run tmp mnt share root etc/nvme usr/local/bin usr/lib/modules
}

# make_image TREE IMAGE
make_image() {
  echo "  making the file system"
  # The files belong to whoever builds them, and a set-user-ID program would run as that user.
  find "$1" -type f -perm /6000 -exec chmod ug-s {} +
  MKE2FS_CONFIG=$1/etc/mke2fs.conf "$(folder_of tools)/bin/mke2fs" -q -t ext4 -O ^has_journal -d "$1" "$2" \
    "$(($(du -s --block-size=1G "$1" | cut -f1) + SPARE_GIB))G" >/dev/null
}

build() {
  local out=$1 tools
  tools=$(folder_of tools)/bin
  with_dependencies "${PACKAGES[@]}" >"$out/packages"
  unpack tree <"$out/packages"
  (cd tree && configure)
  make_image tree "$out/root.img"
}
