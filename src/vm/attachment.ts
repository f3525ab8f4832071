import { UserError } from "../support/errors.js";
import { MiB } from "../support/size.js";
import { isAtLeast } from "./qemu.js";
import { SERVE_FLAGS, type Transport } from "./transport.js";

/** Where a guest finds a served drive. Each socket is one device: a PCIe function, or a disk. */
export type Attachment =
  | { readonly transport: "pcie" | "virtio"; readonly sockets: readonly string[] }
  | { readonly transport: "tcp"; readonly host: string; readonly port: number };

/** The doors of a served drive. */
export interface Doors {
  readonly vfioUser?: string;
  /** All of them, where there are several. */
  readonly vfioUserSockets?: readonly string[];
  readonly vhostUser: readonly { readonly socket: string }[];
  readonly tcp?: { readonly host: string; readonly port: number };
}

/** One option of QEMU's command line, with its value if it takes one. */
export type QemuOption = readonly [name: string, value?: string];

/** QEMU's user network shows the host's loopback at this address. */
export const HOST_FROM_GUEST = "10.0.2.2";
export const RECONNECT_SECONDS = 1;
/** QEMU loses the drive for good if a reply comes later than this, as when `serve` was suspended. Its default is 5 s. */
const REPLY_TIMEOUT_MS = 600_000;
const FIRST_WITH_RECONNECT_MS = "9.2.0";

/** One attachment for each kind of door, the one that shows the most of the drive first. */
export function attachmentsTo({ vfioUser, vfioUserSockets, vhostUser, tcp }: Doors): Attachment[] {
  const attachments: Attachment[] = [];
  if (vfioUser !== undefined) attachments.push({ transport: "pcie", sockets: vfioUserSockets ?? [vfioUser] });
  if (tcp) attachments.push({ transport: "tcp", host: tcp.host, port: tcp.port });
  if (vhostUser.length > 0) attachments.push({ transport: "virtio", sockets: vhostUser.map(({ socket }) => socket) });
  return attachments;
}

/** The best way into the drive served from `dir`, of those that `transports` allow. */
export function chooseAttachment(dir: string, doors: Doors, transports: readonly Transport[]): Attachment {
  const attachment = attachmentsTo(doors).find(({ transport }) => transports.includes(transport));
  if (attachment) return attachment;
  const either = (words: readonly string[]): string => new Intl.ListFormat("en", { type: "disjunction" }).format(words);
  const flags = either(transports.map((transport) => SERVE_FLAGS[transport]));
  throw new UserError(`${dir} is already being served, with no door for ${either(transports)}; serve it with ${flags}`);
}

/** Makes text safe as a value in QEMU's key=value lists. */
export function escapeValue(value: string): string {
  return value.replaceAll(",", ",,");
}

/** The drive reads and writes guest RAM directly, so the RAM must be a shared file. */
export function sharedMemoryOptions(bytes: number): QemuOption[] {
  const size = `${Math.ceil(bytes / MiB)}M`;
  return [
    ["-m", size],
    ["-object", `memory-backend-memfd,id=opaldrive-ram,size=${size},share=on`],
    ["-machine", "memory-backend=opaldrive-ram"],
  ];
}

/** The devices for several drives on one transport, in their order. Over TCP they share a network card. */
export function allDeviceOptions(attachments: readonly Attachment[], qemuVersion: string): QemuOption[] {
  return attachments.flatMap((attachment, index) => {
    if (index === 0) return deviceOptions(attachment, qemuVersion);
    return attachment.transport === "tcp" ? [] : deviceOptions(attachment, qemuVersion, `opaldrive${index}-`);
  });
}

export function deviceOptions(attachment: Attachment, qemuVersion: string, idPrefix = "opaldrive"): QemuOption[] {
  switch (attachment.transport) {
    case "pcie":
      return attachment.sockets.map((socket) => ["-device", vfioUserDevice(socket)]);
    case "virtio": {
      const reconnect = isAtLeast(qemuVersion, FIRST_WITH_RECONNECT_MS)
        ? `reconnect-ms=${RECONNECT_SECONDS * 1000}`
        : `reconnect=${RECONNECT_SECONDS}`;
      return attachment.sockets.flatMap((socket, index): QemuOption[] => [
        ["-chardev", `socket,id=${idPrefix}${index},path=${escapeValue(socket)},${reconnect}`],
        ["-device", `vhost-user-blk-pci,chardev=${idPrefix}${index}`],
      ]);
    }
    case "tcp":
      return [
        ["-netdev", "user,id=opaldrive"],
        ["-device", "virtio-net-pci,netdev=opaldrive,romfile="],
      ];
  }
}

export function vfioUserDevice(socket: string, placement: Readonly<Record<string, string>> = {}): string {
  const device = { driver: "vfio-user-pci", socket: { type: "unix", path: socket }, "x-msg-timeout": REPLY_TIMEOUT_MS };
  return JSON.stringify({ ...device, ...placement });
}

/**
 * QEMU saves nothing of a vfio-user device, and does not refuse to. An ivshmem peer makes it refuse, and needs no file.
 * As function 7 of an empty slot, it is never seen by the guest.
 */
export function migrationBlocker(bus?: string): QemuOption[] {
  const place = `${bus ? `bus=${bus},` : ""}addr=17.7`;
  return [
    ["-object", "memory-backend-ram,id=opaldrive-no-save,size=64K,share=on"],
    ["-device", `ivshmem-plain,id=opaldrive-cannot-be-saved,memdev=opaldrive-no-save,${place}`],
  ];
}

/** The arguments of `nvme` that connect a guest on QEMU's user network. */
export function connectArguments({ host, port }: { readonly host: string; readonly port: number }): string[] {
  const address = ["127.0.0.1", "localhost", "0.0.0.0", "::"].includes(host) ? HOST_FROM_GUEST : host;
  return ["--transport=tcp", `--traddr=${address}`, `--trsvcid=${port}`];
}

export function toArguments(options: readonly QemuOption[]): string[] {
  return options.flat().filter((word) => word !== undefined);
}
