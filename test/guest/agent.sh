# Runs in a guest. It answers each NUL-ended script that it reads with the status and both outputs.
# It starts no program of its own for that, since each start costs an emulated processor dearly.
# shellcheck shell=bash

mkdir /run/agent
mkfifo /run/agent/silence
exec {silence}<>/run/agent/silence

# await SCRIPT: waits up to a minute for it to succeed, asking ever less often.
await() {
  local deadline=$((SECONDS + 60)) pause=100
  until eval "$1"; do
    ((SECONDS < deadline)) || return
    # In hundredths of a second, after its leading 1.
    ((pause = pause < 150 ? pause + 5 : pause))
    read -rt "0.${pause#1}" -u "$silence" || true
  done
}

# exists PATTERN
exists() {
  compgen -G "$1" >/dev/null
}

# Prints a file as NUL-ended pieces, after their count. The dot keeps a last NUL from being lost.
send() {
  local pieces
  printf . >>"$1"
  mapfile -t -d '' pieces <"$1"
  printf '%s\0' "${#pieces[@]}" "${pieces[@]}"
}

# The first answer tells of the boot, and so also answers a script that reboots.
script=true
# Each script has files of its own, since what it leaves running may go on writing to them.
for ((count = 0; ; count++)); do
  (
    set -e -o pipefail
    SECONDS=0
    eval "$script"
  ) </dev/null >>/run/agent/$count.out 2>>/run/agent/$count.err
  printf '%s\0' $?
  send /run/agent/$count.out
  send /run/agent/$count.err
  IFS= read -r -d '' script || break
done
