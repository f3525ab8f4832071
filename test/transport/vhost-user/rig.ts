import { join } from "node:path";
import { onTestFinished } from "vitest";
import { openVhostUserDoor } from "../../../src/transport/vhost-user/door.js";
import { SlowFolder } from "../../media/slow-folder.js";
import { ManualClock } from "../../support/clock.js";
import { testDrive } from "../../support/drive.js";
import { scratchFolder } from "../../support/scratch.js";
import { FrontEnd } from "./front-end.js";

export const SECTORS = 131072;

/** A front end that has not yet connected, closed when the test ends. */
export function frontEndFor(socket, size) {
  const frontEnd = new FrontEnd(socket, size);
  onTestFinished(() => frontEnd.close());
  return frontEnd;
}

/** A drive of two namespaces, with a door on the first. `logged` holds its warnings and errors. */
export async function openDoor({ blockSize = 512, folder = new SlowFolder() } = {}) {
  const [logged, clock] = [[], new ManualClock()];
  const keep = (text) => logged.push(text);
  const log = { debug() {}, info() {}, warn: keep, error: keep };
  const namespaces = Array(2).fill({ size: SECTORS * 512, blockSize });
  const drive = await testDrive({ namespaces, identity: { serial: "SERIAL78901234567890" } }, { folder, log });
  async function doorOn(nsid) {
    const socket = join(scratchFolder(), "door");
    const door = await openVhostUserDoor(drive.doorSide, { socket, nsid, clock }, log);
    onTestFinished(() => door.close());
    return socket;
  }
  return { drive, folder, logged, clock, doorOn, socket: await doorOn(1) };
}

export async function attach(socket, { without, ringSize, ramSize } = {}) {
  const frontEnd = await frontEndFor(socket, ramSize).connect().negotiate(without);
  return { frontEnd, ring: await frontEnd.createRing(0, ringSize) };
}

/** A door, and a front end with one ring running. */
export async function attachedDisk(options) {
  const door = await openDoor(options);
  return { ...door, ...(await attach(door.socket, options)) };
}
