import { join } from "node:path";
import { type Attachment, allDeviceOptions, escapeValue, type QemuOption, sharedMemoryOptions } from "./attachment.js";
import { PORTS } from "./channels.js";
import { obstacleToKvm } from "./kvm.js";
import { NO_SOFT_RESET, type Qemu } from "./qemu.js";

/** The virtual hardware of a guest. */
export interface Hardware {
  readonly qemu: Qemu;
  /** One for each drive, all on one transport. */
  readonly attachments: readonly Attachment[];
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
  readonly wakeTable: string;
  /** The folder of the channels' sockets. */
  readonly channels: string;
  readonly console?: string | undefined;
}

/** Has the AES instructions, and is older than every QEMU in use. */
const EMULATED_CPU = "Westmere";
const CLOCK_IRQ = 8;
const KERNEL_ARGUMENTS = [
  // A panic is heard even on the way to sleep, and ends QEMU.
  "console=ttyS0 no_console_suspend panic=-1",
  // A busy host makes the checks of the timer and the TSC fail at random.
  "no_timer_check tsc=reliable",
  // nvme-cli maps the controller's registers while the driver has them.
  "iomem=relaxed",
  // These only save time.
  "cryptomgr.notests mitigations=off",
];

/** A bare machine with the drives as its first devices, so that the guest names the first /dev/nvme0 or /dev/vda. */
export function machineOptions({ qemu, attachments, memory, cpus, accel }: Hardware): QemuOption[] {
  const kvm = accel === undefined ? obstacleToKvm() === undefined : accel === "kvm";
  return [
    ["-nodefaults"],
    ["-no-user-config"],
    ["-display", "none"],
    // Linux would have an HPET stand in for the clock's alarm, and turn it off for s2idle.
    ["-machine", "q35,sata=off,smbus=off,hpet=off"],
    ["-accel", kvm ? "kvm" : "tcg"],
    ["-cpu", kvm ? "host" : EMULATED_CPU],
    ["-smp", String(cpus)],
    ...sharedMemoryOptions(memory),
    ...allDeviceOptions(attachments, qemu.version),
    ["-device", "virtio-rng-pci"],
  ];
}

export function toolsGuestOptions(
  qemu: Qemu,
  files: ToolsGuestFiles,
  kernelArguments: readonly string[],
): QemuOption[] {
  const rootImage = escapeValue(join(files.root, "root.img"));
  const channel = (name: string): string => `socket,id=${name},path=${escapeValue(join(files.channels, name))}`;
  const log = files.console === undefined ? "" : `,logfile=${escapeValue(files.console)}`;
  const folders = [
    { tag: "modules", path: files.modules, setting: "readonly=on" },
    ...(files.share === undefined ? [] : [{ tag: "share", path: files.share, setting: "multidevs=remap" }]),
  ];
  return [
    ["-no-reboot"],
    ["-kernel", files.kernel],
    ["-initrd", files.initramfs],
    ["-append", [...KERNEL_ARGUMENTS, ...kernelArguments].join(" ")],
    ["-acpitable", `file=${escapeValue(files.wakeTable)}`],
    ["-chardev", channel("console") + log],
    ["-serial", "chardev:console"],
    // QEMU's clock sends no ACPI event to a machine in s2idle, and Linux then ignores the clock's own interrupt. But it
    // lets a serial port wake the machine, so an unused one shares that interrupt.
    ["-device", `isa-serial,index=1,irq=${CLOCK_IRQ}`],
    ["-drive", `if=none,id=root,format=raw,snapshot=on,file.locking=off,file.filename=${rootImage}`],
    // By default a full host disk pauses the guest for ever.
    ["-device", "virtio-blk-pci,drive=root,serial=opaldrive-root,werror=report"],
    ...folders.map(
      ({ tag, path, setting }): QemuOption => [
        "-fsdev",
        `local,id=${tag},path=${escapeValue(path)},security_model=none,${setting}`,
      ],
    ),
    ...keptThroughSleep(qemu, [
      "virtio-serial-pci,max_ports=8",
      ...folders.map(({ tag }) => `virtio-9p-pci,fsdev=${tag},mount_tag=${tag}`),
    ]),
    ...PORTS.flatMap((name): QemuOption[] => [
      ["-chardev", channel(name)],
      ["-device", `virtserialport,chardev=${name},name=${name}`],
    ]),
  ];
}

/**
 * A 9p mount hangs once its device has been reset, and a serial port's reader may see a false end. Neither QEMU nor Linux
 * resets a virtio device that says No_Soft_Reset, which only one behind a PCIe port can.
 */
function keptThroughSleep(qemu: Qemu, devices: readonly string[]): QemuOption[] {
  if (!qemu.keepsVirtioAsleep) return devices.map((device) => ["-device", device]);
  const port = "pcie-root-port,id=opaldrive-port,chassis=255,hotplug=off";
  const placed = (device: string, index: number): string =>
    `${device},bus=opaldrive-port,addr=0.${index},multifunction=on,${NO_SOFT_RESET}=on`;
  return [port, ...devices.map(placed)].map((device) => ["-device", device]);
}
