import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { openVhostUserDoor } from "../../../src/transport/vhost-user/door.js";
import { SlowFolder } from "../../media/slow-folder.js";
import { ManualClock } from "../../support/clock.js";
import { testDrive } from "../../support/drive.js";
import { scratchFolder } from "../../support/scratch.js";
import { OK } from "./driver-ring.js";
import { F_IN_ORDER, FrontEnd, GET_FEATURES } from "./front-end.js";

export const SECTORS = 131072;

/** A front end that has not yet connected, closed when the test ends. */
export function frontEndFor(socket, size) {
  const frontEnd = new FrontEnd(socket, size);
  onTestFinished(() => frontEnd.close());
  return frontEnd;
}

/** A drive of two namespaces, with a door on the first. `logged` holds its warnings and errors. */
export async function openDoor({ blockSize = 512, size = SECTORS * 512, folder = new SlowFolder(), powerLossOn } = {}) {
  const [logged, clock] = [[], new ManualClock()];
  const keep = (text) => logged.push(text);
  const log = { debug() {}, info() {}, warn: keep, error: keep };
  const namespaces = Array(2).fill({ size, blockSize });
  const profile = { namespaces, identity: { serial: "SERIAL78901234567890" } };
  const drive = await testDrive(profile, { folder, log, powerLossOn });
  async function doorOn(nsid) {
    const socket = join(scratchFolder(), "door");
    const door = await openVhostUserDoor(drive.doorSide, { socket, nsid, clock }, log);
    onTestFinished(() => door.close());
    return socket;
  }
  return { drive, folder, logged, clock, doorOn, socket: await doorOn(1) };
}

export async function attach(socket, { without, ringSize, ramSize, inflight, inOrder } = {}) {
  const frontEnd = await frontEndFor(socket, ramSize).connect().negotiate(without);
  if (inOrder) await frontEnd.agree(frontEnd.features | F_IN_ORDER);
  if (inflight) await frontEnd.trackInflight(2, ringSize);
  return { frontEnd, ring: await frontEnd.createRing(0, ringSize) };
}

/** A door, and a front end with one ring running. */
export async function attachedDisk(options) {
  const door = await openDoor(options);
  return { ...door, ...(await attach(door.socket, options)) };
}

/** A few round trips: by then the door has acted on all that came before. */
export async function settle(frontEnd) {
  for (let trips = 0; trips < 3; trips++) await frontEnd.get(GET_FEATURES);
}

/** A disk whose sector 0 holds `data`, and is slow to read until `release`. */
export async function diskWithSlowSector(options) {
  const disk = await attachedDisk(options);
  const data = randomBytes(512);
  expect(await disk.ring.write(0, data)).toBe(OK);
  const release = disk.folder.stall((kind, position) => kind === "read" && position === 0);
  onTestFinished(release);
  return { ...disk, data, release, stalled: () => expect.poll(() => disk.folder.waiting).toBe(1) };
}

/** Lets the door's time pass until the work is done. */
export async function outwaiting(clock, work) {
  let done = false;
  const ended = work.finally(() => (done = true));
  while (!done) await clock.advance(1000);
  return ended;
}

/** The same guest in another front end, which has connected and started no ring. It shares the first one's memory. */
export async function destinationOf(source, socket = source.socket) {
  const destination = frontEndFor(socket, 4096).connect();
  await destination.negotiate(~source.features);
  await destination.setMemoryTable(source.regions);
  if (source.inflight) await destination.trackInflight();
  return destination;
}
