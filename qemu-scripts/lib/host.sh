# What a build takes from the host: apt, and the address of a Debian mirror.
# shellcheck shell=bash

# The folder that stands for /, for tests.
host_root=${OPALDRIVE_HOST_ROOT-}

# Whether this host's distribution is one of these, or derives from one.
host_is() {
  local IFS='|'
  grep -Eqs "^ID(_LIKE)?=(.*[\"' ])?($*)([\"' ]|\$)" "$host_root/etc/os-release"
}

# debootstrap is there for the address that it knows.
how_to_get_apt() {
  if host_is fedora; then
    echo 'install apt with "sudo dnf install apt dpkg debootstrap"'
  elif host_is arch; then
    echo 'install apt with "sudo pacman -S --needed apt dpkg debootstrap"'
  else
    echo "install apt, dpkg and debootstrap"
  fi
}

# Other vendors' sources also end in /debian, so the Release file decides. Where apt has fetched none, names must do.
mirrors_in_sources() {
  local suites='bullseye|bookworm|trixie|forky|duke|sid' sources suite uri list release
  if grep -qsx ID=debian "$host_root/etc/os-release"; then suites+='|(old)*stable|testing|unstable'; fi
  # shellcheck disable=SC2016 # apt expands these
  sources=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI) $(FILENAME)' 'Component: main')
  while read -r suite uri list; do
    release=${list%_main_*}_InRelease
    if [[ -e $release ]]; then
      grep -qx 'Label: Debian' "$release" && echo "$uri"
    elif [[ $suite =~ ^($suites)$ && $uri =~ /debian/?$|^mirror ]]; then
      echo "$uri"
    fi
  done <<<"$sources"
}

# Debian's public address, as python-apt, debootstrap and apt (2.7 and later, for its snapshots) know it.
public_mirrors() {
  sed -nE 's/^BaseURI: *(http.*\/debian\/?)$/\1/p' "$host_root/usr/share/python-apt/templates/Debian.info"
  sed -nE 's/^DEF_MIRROR="?(http[^"]*)"?$/\1/p' "$host_root"/usr/{sbin,bin}/debootstrap
  apt-config dump | sed -nE 's|^Acquire::Snapshots::URI::Host::([a-z][a-z.]*) ".*\.debian\..*|http://\1/debian|p'
}

find_mirror() {
  local mirrors=${OPALDRIVE_MIRROR-}
  [[ -n $mirrors ]] || mirrors=$({ mirrors_in_sources || true; public_mirrors || true; } 2>/dev/null)
  echo "${mirrors%%$'\n'*}"
}

# Prints the mirror to build from, or fails with what this host lacks.
check_host() {
  local copy="or copy in a cache that was built elsewhere (docs/install.md)"
  [[ $(uname -m) == x86_64 ]] || fail "the guest can be built only on an x86-64 host"
  hash apt-get dpkg-deb 2>/dev/null || fail "building the guest needs apt-get and dpkg-deb; $(how_to_get_apt), $copy"
  find_mirror | grep . || fail "nothing on this host knows a Debian mirror; install debootstrap, which does," \
    "or set OPALDRIVE_MIRROR to one, in the form http://HOST/debian"
}
