import { type Command, InvalidArgumentError, Option } from "commander";
import { GiB } from "../support/size.js";
import { TRANSPORTS } from "../vm/transport.js";
import { examples, integerOption, repeatable, sizeOption } from "./options.js";
import { powerLossOption } from "./power-loss-option.js";
import type { VmFlags } from "./vm-run.js";

const MAX_CPUS = 64;
/** What a timer can count to. */
const MAX_SECONDS = Math.floor(2 ** 31 / 1000);

export function register(program: Command): void {
  program
    .command("vm")
    .description("boot a Linux guest that has the drive and the tools for it, and run a command or a shell there")
    .usage("<dir> [options] [-- command...]")
    .argument("<dir>", "the drive's folder, served or not; the default drive is made if there is none")
    .argument("[command...]", "a program and its arguments, or one string for bash; without it, a shell")
    .addOption(
      new Option("--transport <kind>", "how the guest sees the drive; pcie where it can").choices([...TRANSPORTS]),
    )
    .option("--drive <dir>", "one more drive's folder; repeat for more", repeatable(String))
    .addOption(powerLossOption())
    .option("--package <name>", "one more of Debian's packages; repeat for more", repeatable(packageOption))
    .option("--timeout <seconds>", "stop a guest that runs longer, with status 124", integerOption(1, MAX_SECONDS))
    .option("--share <dir>", "a folder of the host, as the guest's /share and working directory")
    .addOption(new Option("--memory <size>", "the guest's RAM").argParser(sizeOption).default(GiB, "1G"))
    .option("--cpus <count>", "the guest's processors", integerOption(1, MAX_CPUS), 2)
    .addOption(new Option("--accel <kind>", "how QEMU runs the guest; kvm where it can").choices(["kvm", "tcg"]))
    .option("--kernel <file>", "a bzImage to boot in place of Debian's")
    .option("--modules <dir>", "that kernel's modules, as `make modules_install` leaves them")
    .option("--append <text>", "more for the kernel's command line")
    .option("--console <file>", "where to write all that the kernel says")
    .option("--qemu <path>", "the QEMU to use, in place of the host's or the private one")
    .option("--qemu-arg <argument>", "one more argument for QEMU; repeat for more", repeatable(String))
    .addHelpText(
      "after",
      `${examples(
        "opaldrive vm my-drive -- sedutil-cli --query /dev/nvme0",
        "opaldrive vm my-drive --transport virtio -- 'mkfs.ext4 /dev/vda && mount /dev/vda /mnt'",
        "opaldrive vm my-drive --power-loss-on sleep --timeout 120 -- 'rtcwake -m mem -s 3; nvme sed discover /dev/nvme0n1'",
        "opaldrive vm my-drive --kernel arch/x86/boot/bzImage --append nokaslr --qemu-arg -s",
      )}

The exit status is the command's, 124 after --timeout, or 1 after a kernel panic. On a terminal, Ctrl-] stops the guest.`,
    )
    .action(async (dir: string, command: string[], flags: VmFlags) => {
      const { runVm } = await import("./vm-run.js");
      process.exitCode = await runVm(dir, command, flags);
    });
}

/** Debian Policy, 5.6.7. */
function packageOption(text: string): string {
  if (/^[a-z\d][a-z\d+.-]+$/.test(text)) return text;
  throw new InvalidArgumentError("Give the name of one Debian package, like xfsprogs.");
}
