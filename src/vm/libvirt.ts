import {
  type Attachment,
  migrationBlocker,
  type QemuOption,
  RECONNECT_SECONDS,
  toArguments,
  vfioUserDevice,
} from "./attachment.js";

const SHARED_MEMORY = `<memoryBacking>
  <source type="memfd"/>
  <access mode="shared"/>
</memoryBacking>`;

const BUS = "pcie.0";
/** Libvirt fills slots from the bottom, keeps 1Ah to 1Dh for USB and sound, and does not know of devices that it only passes on. */
const freeSlot = (index: number): number => (index === 0 ? 0x1e : 0x17 - index);

/** Elements to merge into a libvirt <domain>. */
export function libvirtXml(attachment: Attachment): string {
  switch (attachment.transport) {
    case "pcie":
      return `${SHARED_MEMORY}
<qemu:commandline xmlns:qemu="http://libvirt.org/schemas/domain/qemu/1.0">
${passedOn([...attachment.sockets.map(pcieFunction), ...migrationBlocker(BUS)])}
</qemu:commandline>`;
    case "virtio":
      return `${SHARED_MEMORY}
<devices>
${attachment.sockets.map(vhostUserDisk).join("\n")}
</devices>`;
    case "tcp":
      return `<devices>
  <interface type="user">
    <model type="virtio"/>
  </interface>
</devices>`;
  }
}

function pcieFunction(socket: string, index: number): QemuOption {
  return ["-device", vfioUserDevice(socket, { bus: BUS, addr: `0x${freeSlot(index).toString(16)}` })];
}

function passedOn(options: readonly QemuOption[]): string {
  return toArguments(options)
    .map((word) => `  <qemu:arg value="${escapeXml(word)}"/>`)
    .join("\n");
}

function vhostUserDisk(socket: string, index: number): string {
  // From vdz downwards, to stay clear of the domain's own disks.
  const target = `vd${String.fromCharCode("z".charCodeAt(0) - index)}`;
  return `  <disk type="vhostuser" device="disk">
    <driver name="qemu" type="raw"/>
    <source type="unix" path="${escapeXml(socket)}">
      <reconnect enabled="yes" timeout="${RECONNECT_SECONDS}"/>
    </source>
    <target dev="${target}" bus="virtio"/>
  </disk>`;
}

function escapeXml(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll('"', "&quot;");
}
