import { join } from "node:path";
import { onTestFinished } from "vitest";
import { openVfioUserDoor } from "../../../src/transport/vfio-user/door.js";
import { io } from "../../nvme/host.js";
import { CSTS, PcieHost } from "../../support/pcie-host.js";
import { scratchFolder } from "../../support/scratch.js";
import { BAR0 } from "../../support/vfio-user-client.js";
import { loggingDrive } from "../door-rig.js";

/** What a buffer holds before the drive writes to it. */
export const UNTOUCHED = 0xee;
export const FLUSH = io.flush(1);
export const ASYNC_EVENT = { opcode: 0x0c };
/** Get Features, Arbitration: an admin command without data. */
export const PING = { opcode: 0x0a, cdw10: 1 };

export async function addPcieDoor({ drive, log, clock }, { mappedDoorbells } = {}) {
  const socket = join(scratchFolder(), "door");
  const door = await openVfioUserDoor(drive.doorSide, { socket, clock, mappedDoorbells }, log);
  onTestFinished(() => door.close());
  return socket;
}

export async function pcieDoor(profile, options) {
  const rig = await loggingDrive(profile, options);
  return { ...rig, socket: await addPcieDoor(rig) };
}

/** A host that has connected and said nothing, closed when the test ends. */
export function hostFor(socket, size) {
  const host = new PcieHost(socket, size);
  onTestFinished(() => host.close());
  return host;
}

/** A door, and a host that has shared its memory. */
export async function attachedHost(profile, options) {
  const rig = await pcieDoor(profile, options);
  const host = await hostFor(rig.socket).attach();
  return { ...rig, host, client: host.client };
}

/** The same, with the controller enabled and I/O queue 1 made. */
export async function startedHost(profile, options) {
  const rig = await attachedHost(profile, options);
  await rig.host.start();
  return { ...rig, queue: rig.host.queues[1] };
}

/** Pages that hold `UNTOUCHED`. */
export function room(host, size) {
  const address = host.allocate(size);
  host.bytes(address, size).fill(UNTOUCHED);
  return address;
}

export function isUntouched(bytes) {
  return bytes.equals(Buffer.alloc(bytes.length, UNTOUCHED));
}

/** The door shares the event loop, so after some round trips it has acted on all that was posted before them. */
export async function settle({ client }) {
  for (let trips = 0; trips < 8; trips++) await client.read(BAR0, CSTS);
}
