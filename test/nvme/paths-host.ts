// Hosts on several controllers of one drive, and their commands. Numbers are spelled out, as in host.ts.
import { numberedSide } from "../../src/drive/numbered-side.js";
import { admin, Host, testBench } from "./host.js";

export const CONFLICT = 0x083;
export const INCONSISTENT = 0x018;
export const NAMESPACE_EVENT = 0x040002;
export const ANA_EVENT = 0x0c0302;
export const RESERVATION_EVENT = 0x800006;

/** Namespace 1 is shared, and 2 is controller 1's own. */
export const PATHS = {
  namespaces: [{ size: "32K" }, { size: "32K", shared: false }],
  nvme: { multipleControllers: true, ana: true, reservations: true },
};

export function onFunction({ drive }, number) {
  return new Host({ doorSide: numberedSide(drive.doorSide, number) }, "vfio-user");
}

/** `name` is a byte that fills its Host Identifier. */
export function overTcp({ drive }, name, number = 1) {
  const identity = { number, hostId: Buffer.alloc(16, name), hostNqn: `nqn.2000-01.test:${name}` };
  const openController = (port) => drive.doorSide.openController({ ...port, ...identity });
  return new Host({ doorSide: { openController } }, "tcp");
}

/** A bench with hosts on functions 1, 2 and 3, which listen for every notice. */
export async function pathsBench(profile = PATHS, options = {}) {
  const bench = await testBench(profile, { ports: { pcie: 3, tcp: 2 }, ...options });
  const hosts = [bench.host, onFunction(bench, 2), onFunction(bench, 3)];
  for (const host of hosts) await listen(host);
  const [a, b, c] = hosts;
  return Object.assign(bench, { a, b, c });
}

export async function listen(host) {
  await host.ok(admin.set(0x0b, 0x900));
  host.listen();
  return host;
}

const words = (...values) => Buffer.concat([Buffer.from(Uint16Array.from(values).buffer)], 4096);
const keys = (...values) => Buffer.from(BigUint64Array.from(values.map(BigInt)).buffer);

export const attach = (nsid, ...ids) => ({ opcode: 0x15, nsid, data: words(ids.length, ...ids) });
export const detach = (nsid, ...ids) => ({ ...attach(nsid, ...ids), cdw10: 1 });
export const createShared = (anaGroup = 0) =>
  admin.create(64, 0, (data) => {
    data[30] = 1;
    data.writeUInt32LE(anaGroup, 92);
  });
export const setHostId = (name, size = 16) => ({ ...admin.set(0x81, size === 16), data: Buffer.alloc(size, name) });

export const IGNORE_KEY = 8;
export const PERSIST = 3 << 30;
export const DO_NOT_PERSIST = 2 << 30;

const command = (opcode, cdw10, data) => ({ io: true, opcode, nsid: 1, cdw10, data });

/** On namespace 1. */
export const resv = {
  register: (key, flags = 0) => command(0x0d, flags, keys(0, key)),
  unregister: (key, flags = 0) => command(0x0d, 1 | flags, keys(key, 0)),
  replace: (key, next, flags = 0) => command(0x0d, 2 | flags, keys(key, next)),
  acquire: (key, type, flags = 0) => command(0x11, (type << 8) | flags, keys(key, 0)),
  preempt: (key, victim, type, action = 1) => command(0x11, (type << 8) | action, keys(key, victim)),
  release: (key, type, flags = 0) => command(0x15, (type << 8) | flags, keys(key)),
  clear: (key) => command(0x15, 1, keys(key)),
  report: (extended = 1) => ({ ...command(0x0e, 127), cdw11: extended, receive: 512 }),
};

/** The extended report. Each registrant is its key, with a star if it holds the reservation. */
export async function standing(host) {
  const bytes = await host.data(resv.report());
  const registrants = Array.from({ length: bytes.readUInt16LE(5) }, (_, index) => 64 * (index + 1)).map(
    (at) => `${bytes.readBigUInt64LE(at + 8)}${bytes[at + 2] ? "*" : ""}`,
  );
  return { generation: bytes.readUInt32LE(0), type: bytes[4], persists: bytes[9], keys: registrants.join(" ") };
}

export async function controllerIds(host, cns, nsid = 0, from = 0) {
  const bytes = await host.data(admin.identify(cns | (from << 16), nsid));
  return Array.from({ length: bytes.readUInt16LE(0) }, (_, index) => bytes.readUInt16LE(2 + 2 * index));
}
