import { join } from "node:path";
import { type Attachment, deviceOptions, escapeValue, type QemuOption, sharedMemoryOptions } from "./attachment.js";
import { obstacleToKvm } from "./kvm.js";
import type { Qemu } from "./qemu.js";

/** The virtual hardware of a guest. */
export interface Hardware {
  readonly qemu: Qemu;
  readonly attachment: Attachment;
  readonly memory: number;
  readonly cpus: number;
  /** KVM where it works, if left out. */
  readonly accel?: "kvm" | "tcg" | undefined;
}

interface ToolsGuestFiles {
  readonly kernel: string;
  readonly initramfs: string;
  /** The folder of the part named root. */
  readonly root: string;
  readonly modules: string;
  readonly share?: string | undefined;
  readonly console: string;
}

/** Has the AES instructions, and is older than every QEMU in use. */
const EMULATED_CPU = "Westmere";
/** A busy host makes the checks of the timer and the TSC fail at random. The last two only save time. */
const KERNEL_ARGUMENTS = "console=ttyS0 panic=-1 no_timer_check tsc=reliable cryptomgr.notests mitigations=off";

/** A bare machine with the drive as its first device, so that the guest names it /dev/nvme0 or /dev/vda. */
export function machineOptions({ qemu, attachment, memory, cpus, accel }: Hardware): QemuOption[] {
  const kvm = accel === undefined ? obstacleToKvm() === undefined : accel === "kvm";
  return [
    ["-nodefaults"],
    ["-no-user-config"],
    ["-display", "none"],
    ["-machine", "q35,sata=off,smbus=off"],
    ["-accel", kvm ? "kvm" : "tcg"],
    ["-cpu", kvm ? "host" : EMULATED_CPU],
    ["-smp", String(cpus)],
    ...sharedMemoryOptions(memory),
    ...deviceOptions(attachment, qemu.version),
    ["-device", "virtio-rng-pci"],
  ];
}

export function toolsGuestOptions(files: ToolsGuestFiles, kernelArguments: readonly string[]): QemuOption[] {
  const rootImage = escapeValue(join(files.root, "root.img"));
  return [
    ["-no-reboot"],
    ["-kernel", files.kernel],
    ["-initrd", files.initramfs],
    ["-append", [KERNEL_ARGUMENTS, ...kernelArguments].join(" ")],
    ["-chardev", `file,id=console,path=${escapeValue(files.console)}`],
    ["-serial", "chardev:console"],
    ["-drive", `if=none,id=root,format=raw,snapshot=on,file.locking=off,file.filename=${rootImage}`],
    // By default a full host disk pauses the guest for ever.
    ["-device", "virtio-blk-pci,drive=root,serial=opaldrive-root,werror=report"],
    sharedFolder("modules", files.modules, "readonly=on"),
    ...(files.share === undefined ? [] : [sharedFolder("share", files.share, "multidevs=remap")]),
  ];
}

function sharedFolder(tag: string, path: string, setting: string): QemuOption {
  return ["-virtfs", `local,mount_tag=${tag},path=${escapeValue(path)},security_model=none,${setting}`];
}
