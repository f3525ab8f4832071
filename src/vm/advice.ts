import { resolve } from "node:path";
import {
  type Attachment,
  connectArguments,
  type Doors,
  deviceOptions,
  HOST_FROM_GUEST,
  migrationBlocker,
  sharedMemoryOptions,
  toArguments,
} from "./attachment.js";
import { FIRST_WITH_VFIO_USER, type Qemu } from "./qemu.js";
import { shellWords } from "./shell.js";
import { NVME_TCP_PORT, SERVE_FLAGS } from "./transport.js";

/** Doors to suggest for a folder that is not being served. */
export function suggestedDoors(dir: string, functions = 1): Doors {
  const socket = `${resolve(dir)}.sock`;
  const others = Array.from({ length: functions - 1 }, (_, index) => `${resolve(dir)}-${index + 2}.sock`);
  const tcp = { host: "127.0.0.1", port: NVME_TCP_PORT };
  return { vfioUser: socket, vfioUserSockets: [socket, ...others], vhostUser: [{ socket }], tcp };
}

/** The command that opens the door of an attachment. */
export function serveCommand(dir: string, attachment: Attachment): string {
  const flag = SERVE_FLAGS[attachment.transport];
  const start = ["opaldrive", "serve", dir];
  switch (attachment.transport) {
    case "pcie":
    case "virtio":
      return shellWords([...start, ...attachment.sockets.flatMap((socket) => [flag, socket])]);
    case "tcp":
      return shellWords([...start, flag, String(attachment.port), "--tcp-advertise", HOST_FROM_GUEST]);
  }
}

/** The options to add to a QEMU command of one's own, as shell text. */
export function optionsToPaste(attachment: Attachment, memory: number, qemu: Qemu | undefined): string {
  const memoryOptions = attachment.transport === "tcp" ? [] : sharedMemoryOptions(memory);
  const devices = deviceOptions(attachment, qemu?.version ?? FIRST_WITH_VFIO_USER);
  const blocker = attachment.transport === "pcie" ? migrationBlocker() : [];
  return shellWords(toArguments([...memoryOptions, ...devices, ...blocker]));
}

/** What the guest then sees, or has to do. */
export function inTheGuest(dir: string, attachment: Attachment): string {
  switch (attachment.transport) {
    case "pcie":
      return attachment.sockets.length === 1
        ? "The guest finds an NVMe controller on its PCI bus."
        : `The guest finds ${attachment.sockets.length} NVMe controllers of one subsystem on its PCI bus.`;
    case "virtio":
      return `The guest finds a virtio disk. Lock and unlock it from the host: ${shellWords(["opaldrive", "tcg", dir])}`;
    case "tcp":
      return `In the guest: modprobe nvme-tcp; nvme connect-all ${shellWords(connectArguments(attachment))}`;
  }
}
