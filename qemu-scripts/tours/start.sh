#!/bin/bash
# The first tour: a new drive, a guest, and the two stories of in-guest/.
# shellcheck source=qemu-scripts/tours/narration.sh
source "$(dirname "$0")/narration.sh"
start_on_host

say "Make a drive, and boot a Debian guest that has it on its PCI bus"
must "opaldrive vm drive -- 'tour locking && tour namespaces' </dev/null"

say "That is all. For a shell in that guest, with a drive to keep: npx opaldrive vm my-drive"
