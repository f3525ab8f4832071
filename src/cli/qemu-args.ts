import { type Command, Option } from "commander";
import { GiB } from "../support/size.js";
import { TRANSPORTS, type Transport } from "../vm/transport.js";
import { examples, sizeOption } from "./options.js";
import { print, remark } from "./output.js";

interface QemuArgsFlags {
  transport?: Transport;
  memory: number;
  qemu?: string;
  libvirt?: boolean;
}

export function register(program: Command): void {
  program
    .command("qemu-args")
    .description("print the options that give the drive to a QEMU of your own")
    .argument("<dir>", "the drive's folder; if it is not being served, the command that serves it is suggested")
    .addOption(
      new Option("--transport <kind>", "how the guest sees the drive; the best that fits if left out").choices([
        ...TRANSPORTS,
      ]),
    )
    .addOption(new Option("--memory <size>", "the guest's RAM").argParser(sizeOption).default(GiB, "1G"))
    .option("--qemu <path>", "the QEMU that the options are for, in place of the installed one")
    .option("--libvirt", "print elements for a libvirt domain")
    .addHelpText(
      "after",
      examples(
        'eval "qemu-system-x86_64 -cdrom install.iso $(opaldrive qemu-args my-drive --memory 4G)"',
        "opaldrive qemu-args my-drive --transport virtio --libvirt",
      ),
    )
    .action(printArguments);
}

async function printArguments(dir: string, flags: QemuArgsFlags): Promise<void> {
  const { servedDoors } = await import("../drive/control/client.js");
  const { inspectDirectory } = await import("../drive/directory.js");
  const { inTheGuest, optionsToPaste, serveCommand, suggestedDoors } = await import("../vm/advice.js");
  const { attachmentsTo, chooseAttachment } = await import("../vm/attachment.js");
  const { libvirtXml } = await import("../vm/libvirt.js");
  const { allowedTransports, describeQemu, HOST_QEMU, inspectQemu, namedQemu } = await import("../vm/qemu.js");

  const named = flags.qemu === undefined ? undefined : await namedQemu(flags.qemu);
  const qemu = named ?? (await inspectQemu(HOST_QEMU));
  const served = await servedDoors(dir);
  const doors = served ?? suggestedDoors(dir, (await inspectDirectory(dir)).controllers ? 2 : 1);
  const allowed = allowedTransports(flags.transport, named);
  const usable = attachmentsTo(doors).find(
    ({ transport }) => allowed.includes(transport) && qemu?.transports.includes(transport),
  );
  // Where the installed QEMU cannot use any door, the options may be meant for another.
  const attachment = usable ?? chooseAttachment(dir, doors, allowed);

  const notes = [
    qemu ? `${describeQemu(qemu)}.` : `No ${HOST_QEMU} is installed.`,
    `These options are for ${attachment.transport}${qemu && !usable ? ", and so need another QEMU" : ""}.`,
    ...(served ? [] : [`First start: ${serveCommand(dir, attachment)}`]),
    inTheGuest(dir, attachment),
  ];
  remark(notes.join("\n"));
  print(flags.libvirt ? libvirtXml(attachment) : optionsToPaste(attachment, flags.memory, qemu));
}
