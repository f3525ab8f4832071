import { type Attachment, RECONNECT_SECONDS, vfioUserDevice } from "./attachment.js";

const SHARED_MEMORY = `<memoryBacking>
  <source type="memfd"/>
  <access mode="shared"/>
</memoryBacking>`;

/** Libvirt fills slots from the bottom, and does not know of devices that it only passes on. */
const LAST_FREE_SLOT = 0x1e;

/** Elements to merge into a libvirt <domain>. */
export function libvirtXml(attachment: Attachment): string {
  switch (attachment.transport) {
    case "pcie":
      return `${SHARED_MEMORY}
<qemu:commandline xmlns:qemu="http://libvirt.org/schemas/domain/qemu/1.0">
${attachment.sockets.map(vfioUserArguments).join("\n")}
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

function vfioUserArguments(socket: string, index: number): string {
  const device = vfioUserDevice(socket, { bus: "pcie.0", addr: `0x${(LAST_FREE_SLOT - index).toString(16)}` });
  return `  <qemu:arg value="-device"/>
  <qemu:arg value="${escapeXml(device)}"/>`;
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
