# Unpacks Debian packages into a folder. Needs no root, and leaves the host's apt state alone.
# shellcheck shell=bash disable=SC2154 # build.sh sets $work

# A part may name other suites; packages come from the first unless it asks.
SUITES=(trixie trixie-backports)
KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

host_mirror() {
  # shellcheck disable=SC2016 # apt expands these
  apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
    sed -nE '/^(bullseye|bookworm|trixie|forky|sid|(old)*stable|testing|unstable) /s/^\S+ //p' |
    grep -E '/debian/?$|^mirror' | sed -n 1p
}

private_apt() {
  apt-get --config-file "$work/apt-${SUITES[0]}/apt.conf" "$@"
}

# Prints the mirror to build from, or fails with what this host lacks.
check_host() {
  [[ $(uname -m) == x86_64 ]] || fail "the guest can be built only on an x86-64 host"
  hash apt-get dpkg-deb 2>/dev/null || fail "building the guest needs apt-get and dpkg-deb; install apt and dpkg"
  [[ -r $KEYRING ]] || fail "Debian's signatures cannot be checked without $KEYRING; install debian-archive-keyring"
  printenv OPALDRIVE_MIRROR | grep . || host_mirror ||
    fail "this host's apt sources name no Debian mirror; set OPALDRIVE_MIRROR to the URL of one"
}

prepare_apt() {
  local state=$work/apt-${SUITES[0]} mirror suite
  [[ -d $state ]] && return
  mirror=$(check_host)

  mkdir -p "$state"/{lists/partial,archives/partial,none}
  touch "$state/status"
  for suite in "${SUITES[@]}"; do echo "deb [signed-by=$KEYRING] $mirror $suite main"; done >"$state/sources.list"
  # The host's other settings, such as its proxy, still apply.
  cat >"$state/apt.conf" <<EOF
#clear APT::Architectures;
#clear APT::Default-Release;
#clear APT::Update;
Dir::State "$state";
Dir::State::status "$state/status";
Dir::Cache "$state";
Dir::Cache::pkgcache "pkgcache.bin";
Dir::Etc::SourceList "$state/sources.list";
Dir::Etc::SourceParts "$state/none";
Dir::Etc::Preferences "$state/none/preferences";
Dir::Etc::PreferencesParts "$state/none";
APT::Architecture "amd64";
APT::Get::AllowUnauthenticated "false";
APT::Install-Recommends "false";
APT::Sandbox::User "$(id -un)";
Acquire::GzipIndexes "false";
Acquire::Languages "none";
Acquire::Retries "3";
EOF
  echo "  reading Debian's package lists" >&2
  private_apt update -qq --error-on=any >&2 ||
    fail "cannot read Debian's signed package lists; check the network, update debian-archive-keyring, or set OPALDRIVE_MIRROR"
}

# Prints NAME=VERSION for the packages named and all that they depend on.
with_dependencies() {
  prepare_apt
  private_apt install --simulate "$@" | sed -nE 's/^Inst (\S+) \((\S+) .*/\1=\2/p'
}

# Reads apt's status lines. One live line on a terminal, a line per quarter elsewhere.
show_download() {
  local kind percent shown=0
  while IFS=: read -r kind _ percent _; do
    [[ $kind == dlstatus ]] || continue
    percent=${percent%.*}
    if [[ -t 2 ]]; then
      printf '  downloading %d%%\r' "$percent" >&2
    elif ((percent / 25 > shown)); then
      shown=$((percent / 25))
      echo "  downloading $percent%" >&2
    fi
  done
}

# unpack TREE: downloads the packages listed on standard input and unpacks them. No maintainer script runs.
unpack() {
  local tree=$1 packages debs
  mapfile -t packages
  ((${#packages[@]} > 0)) || exit 1
  debs=$(mktemp -d "$work/debs.XXXXXX")
  (cd "$debs" && private_apt download -qq -o APT::Status-Fd=1 "${packages[@]}") | show_download ||
    fail "a download failed; check the network and the free space in $work, then try again"

  echo "  unpacking ${#packages[@]} packages" >&2
  mkdir -p "$tree"/usr/{bin,sbin,lib,lib64}
  ln -s usr/{bin,sbin,lib,lib64} "$tree"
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
