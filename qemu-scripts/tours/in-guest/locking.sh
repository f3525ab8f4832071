# Stock sedutil locks the drive, and after a power cycle only the password brings the data back.
# shellcheck shell=bash source=qemu-scripts/tours/narration.sh
source "$(dirname "$0")/../narration.sh"

say "Linux's own driver has found an Opal 2 drive"
must "sedutil-cli --scan"

say "Write a file"
must "mkfs.ext4 -qF /dev/nvme0n1 && mount /dev/nvme0n1 /mnt"
must "echo 'meet at dawn' >/mnt/plan.txt && umount /mnt"

say "Take ownership, and have the drive lock whenever it loses power"
must "sedutil-cli --initialSetup hunter2 /dev/nvme0"
must "sedutil-cli --setMBREnable off hunter2 /dev/nvme0"
must "sedutil-cli --enableLockingRange 0 hunter2 /dev/nvme0"

say "Cut the power. Now the drive refuses to be read"
must "power-cycle"
refused "Access Denied" "nvme read /dev/nvme0n1 --data-size=512"
refused "mount:" "mount /dev/nvme0n1 /mnt"

say "A wrong password does not help"
refused "NOT_AUTHORIZED" "sedutil-cli --setLockingRange 0 RW letmein /dev/nvme0"

say "The right one does, and the file is intact"
must "sedutil-cli --setLockingRange 0 RW hunter2 /dev/nvme0"
must "mount /dev/nvme0n1 /mnt && grep 'meet at dawn' /mnt/plan.txt && umount /mnt"

say "Back to the factory state, which destroys the key"
must "sedutil-cli --revertTPer hunter2 /dev/nvme0"
