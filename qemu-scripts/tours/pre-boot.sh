#!/bin/bash
# Pre-boot authentication, as on a laptop: a locked drive boots an image from its shadow MBR, which takes the password,
# unlocks the drive and reboots into the real system.
# shellcheck source=qemu-scripts/tours/narration.sh
source "$(dirname "$0")/narration.sh"
start_on_host

BOOT_SECONDS=240
disks=$(bash "$package/qemu-scripts/build.sh" boot-disks)
qemu=$(bash "$package/qemu-scripts/build.sh" qemu)
PATH=$qemu/bin:$PATH
cp "$disks"/*.img .

say "Put a small system on a drive"
must "opaldrive create drive --namespace 256M"
must "opaldrive import drive system.img"

say "From the tools guest, load the pre-boot image and turn locking on"
must "opaldrive vm drive --share . </dev/null -- 'set -e
    sedutil-cli --initialSetup hunter2 /dev/nvme0
    sedutil-cli --loadPBAimage hunter2 pba.img /dev/nvme0 >/dev/null
    sedutil-cli --enableLockingRange 0 hunter2 /dev/nvme0'"

say "Power the drive on. It comes up locked, showing its shadow MBR"
must "opaldrive serve drive --vfio-user drive.sock &"
until [[ -S drive/control.sock ]]; do
  kill -0 $! || stop "the drive should be running"
  sleep 0.1
done

say "Boot a machine that has no other disk. The tour types a wrong password, then the right one"
if [[ $(opaldrive doctor) =~ ok\ +KVM ]]; then accelerator=kvm; else accelerator=tcg; fi
machine="qemu-system-x86_64 -machine q35 -accel $accelerator -nodefaults -display none -serial stdio"
machine+=" $(opaldrive qemu-args drive 2>/dev/null)"
echo "\$ $machine"
mkfifo keyboard
exec {keys}<>keyboard
eval "timeout $BOOT_SECONDS $machine >console <&$keys &"
touch console
passwords=(letmein hunter2)
while IFS=$'\r' read -r line _; do
  echo "$line"
  if [[ $line == *"password?" ]]; then
    ((${#passwords[@]} > 0)) || stop "the right password should have worked"
    echo "(typing ${passwords[0]})"
    echo "${passwords[0]}" >&"$keys"
    passwords=("${passwords[@]:1}")
  fi
done < <(tail --follow --lines=+1 --sleep-interval=0.1 --pid=$! console)

((${#passwords[@]} == 0)) || stop "the pre-boot image should have asked twice"
grep -q "^system: boot 1" console || stop "the real system should have booted"
say "The real system ran from the unlocked drive"
