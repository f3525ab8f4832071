# Configurable Namespace Locking: two namespaces, two users, and each can unlock only their own.
# shellcheck shell=bash source=qemu-scripts/tours/narration.sh
source "$(dirname "$0")/../narration.sh"

tcg="opaldrive tcg /dev/nvme0"

say "Make two more namespaces with nvme-cli"
controller=$(nvme id-ctrl /dev/nvme0 -o json | jq .cntlid)
for nsid in 2 3; do
  must "nvme create-ns /dev/nvme0 --nsze=131072 --ncap=131072 --flbas=0"
  must "nvme attach-ns /dev/nvme0 --namespace-id=$nsid --controllers=$controller"
  # One at a time, since Linux numbers the disks in the order that it finds them.
  await-namespaces
done

say "Take ownership. With -n, sedutil sends a password as it is typed, as opaldrive does"
must "sedutil-cli -n --takeOwnership owner /dev/nvme0"
must "sedutil-cli -n --activateLockingSP owner /dev/nvme0"

say "Neither sedutil nor Linux can assign a namespace to a locking range, so opaldrive will"
must "export OPALDRIVE_PASSWORD=owner"

# give RANGE NSID NAME
give() {
  say "Namespace $2 goes to $3, who is User$1. Once assigned, its range is one like any other to sedutil"
  must "$tcg assign $2"
  must "$tcg enable-user User$1"
  must "$tcg grant $1 User$1"
  must "sedutil-cli -n --setPassword owner User$1 $3 /dev/nvme0"
  must "sedutil-cli -n --enableLockingRange $1 owner /dev/nvme0"
  must "echo \"$3's diary\" | dd of=/dev/nvme0n$2 conv=fsync status=none"
}
give 1 2 alice
give 2 3 bob

say "After a power cycle, alice can unlock hers and not bob's"
must "power-cycle"
must "OPALDRIVE_PASSWORD=alice $tcg unlock 1 --as User1"
refused "NOT_AUTHORIZED" "OPALDRIVE_PASSWORD=alice $tcg unlock 2 --as User1"
must "head -n 1 /dev/nvme0n2 | grep alice"
refused "Access Denied" "nvme read /dev/nvme0n3 --data-size=512"

say "After another, it is the same for bob"
must "power-cycle"
must "OPALDRIVE_PASSWORD=bob $tcg unlock 2 --as User2"
refused "NOT_AUTHORIZED" "OPALDRIVE_PASSWORD=bob $tcg unlock 1 --as User2"
must "head -n 1 /dev/nvme0n3 | grep bob"
refused "Access Denied" "nvme read /dev/nvme0n2 --data-size=512"
must "$tcg ranges"
