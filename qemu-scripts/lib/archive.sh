# Reads Debian's signed archive with an apt of our own, which needs no root and leaves the host's apt state alone.
# Nothing here decides what a part holds, so an edit rebuilds none.
# shellcheck shell=bash disable=SC2154 # build.sh sets $work and $scripts, and host.sh $host_root

KEYRING=usr/share/keyrings/debian-archive-keyring

# configure_apt STATE
configure_apt() {
  local state=$1
  mkdir -p "$state"/{lists/partial,archives/partial,keys,none}
  touch "$state/status"
  # The host's other settings, such as its proxy, still apply.
  cat >"$state/apt.conf" <<EOF
#clear APT::Architectures;
#clear APT::Default-Release;
#clear APT::Update;
Dir::State "$state";
Dir::State::Lists "$state/lists";
Dir::State::status "$state/status";
Dir::Cache "$state";
Dir::Cache::pkgcache "pkgcache.bin";
Dir::Etc::SourceList "$state/sources.list";
Dir::Etc::SourceParts "$state/none";
Dir::Etc::Preferences "$state/none/preferences";
Dir::Etc::PreferencesParts "$state/none";
Dir::Etc::TrustedParts "$state/keys";
APT::Architecture "amd64";
APT::Cmd::Pattern-Only "true";
APT::Get::AllowUnauthenticated "false";
APT::Get::List-Cleanup "false";
APT::Install-Recommends "false";
APT::Sandbox::User "$(id -un)";
Acquire::AllowInsecureRepositories "false";
Acquire::GzipIndexes "false";
Acquire::Languages "none";
Acquire::Retries "3";
EOF
  # apt 3 has no such keyring of its own, and warns of the setting.
  if [[ -n $(apt-config shell file Dir::Etc::Trusted) ]]; then
    echo "Dir::Etc::Trusted \"$state/none/trusted.gpg\";" >>"$state/apt.conf"
  fi
}

# Copies Debian's own keys from the keyring on standard input, and drops any other.
pinned_keys() {
  node "$scripts/lib/pinned-keys.js" "$@"
}

# fetch_keyring MIRROR: prints the mirror's keyring. Nothing has vouched for it, so this apt serves for nothing else.
fetch_keyring() (
  local state=$work/apt-unverified
  configure_apt "$state"
  cd "$state" || exit
  echo "deb [trusted=yes] $1 trixie main" >sources.list
  if ! { apt-get --config-file apt.conf update && apt-get --config-file apt.conf download debian-archive-keyring; } &>log; then
    grep -E '^[EW]:' log >&2
    fail "cannot fetch Debian's keys from the mirror; check the network, or set OPALDRIVE_MIRROR to another"
  fi
  dpkg-deb --fsys-tarfile ./*.deb | tar -xO --wildcards "./$KEYRING.*"
)

# debian_keyring MIRROR: prints the host's keyring if that is new enough, else what is Debian's in the mirror's.
debian_keyring() {
  local installed=$host_root/$KEYRING.gpg
  if [[ -r $installed ]] && pinned_keys --all <"$installed" >/dev/null; then
    cat "$installed"
    return
  fi
  echo "  fetching Debian's keys" >&2
  fetch_keyring "$1" >"$work/unverified.gpg"
  pinned_keys <"$work/unverified.gpg" ||
    fail "the mirror's keyring holds none of Debian's keys, so it is forged or damaged; set OPALDRIVE_MIRROR to another mirror"
}

private_apt() {
  apt-get --config-file "$work/apt/apt.conf" "$@"
}

# read_suite MIRROR SUITE
read_suite() {
  local mirror=$1 suite=$2
  [[ -e $work/apt/read-$suite ]] && return
  echo "  reading the package list of $suite" >&2
  echo "deb $mirror $suite main" >"$work/apt/sources.list"
  if ! private_apt update -qq --error-on=any >&2; then
    [[ $suite == *-backports ]] || fail "cannot read the package list of $suite with Debian's signature on it;" \
      "check the network and the clock, or set OPALDRIVE_MIRROR to another mirror"
    fail "$title needs $suite, which the mirror does not serve, and which Debian withdraws as a release ages;" \
      "set OPALDRIVE_MIRROR to a mirror that has it, or $without_backports"
  fi
  touch "$work/apt/read-$suite"
}

# Makes private_apt see the part's SUITES and no others. Each is read once, however many parts are built.
prepare_apt() {
  local mirror suite
  mirror=$(check_host)
  if [[ ! -d $work/apt ]]; then
    configure_apt "$work/apt"
    debian_keyring "$mirror" >"$work/apt/keys/debian.gpg"
  fi
  for suite in "${SUITES[@]}"; do read_suite "$mirror" "$suite"; done
  for suite in "${SUITES[@]}"; do echo "deb $mirror $suite main"; done >"$work/apt/sources.list"
}

# simulate_install [--target-release SUITE] NAME...: prints what apt would do.
simulate_install() {
  local options=() name
  if [[ $1 == --target-release ]]; then
    options=("$1" "$2")
    shift 2
  fi
  # apt reads other words as options, patterns, files or orders to remove.
  for name; do [[ $name =~ ^[a-z0-9][a-z0-9.+-]*[a-z0-9+]$ ]] || fail "\"$name\" is no name for a Debian package"; done
  prepare_apt
  private_apt install --simulate "${options[@]}" "$@" >"$work/apt/plan" 2>&1 && cat "$work/apt/plan" && return
  name=$(sed -nE '/^E: Unable to locate package /{s///p;q}' "$work/apt/plan")
  [[ -z $name ]] || fail "Debian's ${SUITES[0]} has no package named $name"
  cat "$work/apt/plan" >&2
  fail "apt cannot put these packages together: $*"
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

# download FOLDER NAME=VERSION...
download() {
  (cd "$1" && private_apt download -qq -o APT::Status-Fd=1 "${@:2}") | show_download ||
    fail "a download failed; check the network and the free space in $work, then try again"
}
