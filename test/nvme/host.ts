// A host for the controller's tests. It spells out every number and offset, so it shares no misreading with src/nvme/spec.
import { expect, onTestFinished } from "vitest";
import { Drive } from "../../src/drive/drive.js";
import { BufferData } from "../../src/transport/local/buffer-data.js";
import { ManualClock } from "../support/clock.js";
import { testProfile } from "../support/drive.js";
import { SimulatedDisk } from "../support/simulated-disk.js";

export const ALL = 0xffffffff;
export const OK = 0;
export const INVALID_OPCODE = 0x001;
export const INVALID_FIELD = 0x002;
export const INVALID_NAMESPACE = 0x00b;
export const OPERATION_DENIED = 0x015;
export const SANITIZE_FAILED = 0x01c;
export const SANITIZING = 0x01d;
export const WRITE_PROTECTED = 0x020;
export const OUT_OF_RANGE = 0x080;
export const CAPACITY_EXCEEDED = 0x081;
export const INVALID_FORMAT = 0x10a;
export const NOT_CHANGEABLE = 0x10e;
export const WRITE_FAULT = 0x280;
export const READ_ERROR = 0x281;
export const ACCESS_DENIED = 0x286;

export const CC = 0x14;
export const CSTS = 0x1c;
export const ENABLED = 0x460001;
export const TWO_NAMESPACES = { namespaces: [{ size: "1M" }, { size: "1M" }] };

export const fullDisk = ({ kind }) => (kind === "write" || kind === "create" ? "ENOSPC" : undefined);
export const healthyDisk = () => undefined;
export const sectors = (count, fill) => Buffer.alloc(count * 512, fill);
export const u64 = (bytes, offset) => Number(bytes.readBigUInt64LE(offset));

const span = (lba, blocks) => ({ cdw10: lba % 2 ** 32, cdw11: Math.floor(lba / 2 ** 32), cdw12: blocks - 1 });

function rangeList(ranges, size, encodeCount) {
  const list = Buffer.alloc(ranges.length * size);
  for (const [index, [lba, blocks]] of ranges.entries()) {
    list.writeBigUInt64LE(BigInt(lba), index * size + 8);
    encodeCount(list.subarray(index * size), blocks);
  }
  return list;
}

/** Commands, as `Host.send` takes them. */
export const io = {
  flush: (nsid) => ({ io: true, opcode: 0x00, nsid }),
  write: (nsid, lba, data, size = 512) => ({ io: true, opcode: 0x01, nsid, ...span(lba, data.length / size), data }),
  read: (nsid, lba, blocks, size = 512) => ({
    io: true,
    opcode: 0x02,
    nsid,
    ...span(lba, blocks),
    receive: blocks * size,
  }),
  uncorrectable: (nsid, lba, blocks) => ({ io: true, opcode: 0x04, nsid, ...span(lba, blocks) }),
  compare: (nsid, lba, data) => ({ ...io.write(nsid, lba, data), opcode: 0x05 }),
  zeroes: (nsid, lba, blocks) => ({ io: true, opcode: 0x08, nsid, ...span(lba, blocks) }),
  deallocate: (nsid, ...ranges) => {
    const data = rangeList(ranges, 16, (entry, blocks) => entry.writeUInt32LE(blocks, 4));
    return { io: true, opcode: 0x09, nsid, cdw10: ranges.length - 1, cdw11: 4, data };
  },
  verify: (nsid, lba, blocks) => ({ io: true, opcode: 0x0c, nsid, ...span(lba, blocks) }),
  copy: (nsid, to, ...ranges) => {
    const data = rangeList(ranges, 32, (entry, blocks) => entry.writeUInt16LE(blocks - 1, 16));
    return { io: true, opcode: 0x19, nsid, ...span(to, ranges.length), data };
  },
};

export const admin = {
  log: (id, length, nsid = ALL) => ({ opcode: 0x02, nsid, cdw10: id | ((length / 4 - 1) << 16), receive: length }),
  identify: (cns, nsid = 0) => ({ opcode: 0x06, nsid, cdw10: cns, receive: 4096 }),
  set: (id, cdw11, nsid = 0) => ({ opcode: 0x09, nsid, cdw10: id, cdw11 }),
  save: (id, cdw11, nsid = 0) => admin.set(id | (1 << 31), cdw11, nsid),
  get: (id, select = 0, nsid = 0) => ({ opcode: 0x0a, nsid, cdw10: id | (select << 8) }),
  protect: (nsid, state) => admin.set(0x84, state, nsid),
  create: (blocks, format = 0, edit = () => {}) => {
    const data = Buffer.alloc(4096);
    data.writeBigUInt64LE(BigInt(blocks), 0);
    data.writeBigUInt64LE(BigInt(blocks), 8);
    data[26] = format;
    edit(data);
    return { opcode: 0x0d, data };
  },
  delete: (nsid) => ({ opcode: 0x0d, nsid, cdw10: 1 }),
  selfTest: (code, nsid = ALL) => ({ opcode: 0x14, nsid, cdw10: code }),
  attach: (nsid, list = [1, 0, 1, 0]) => ({ opcode: 0x15, nsid, data: Buffer.concat([Buffer.from(list)], 4096) }),
  detach: (nsid) => ({ ...admin.attach(nsid), cdw10: 1 }),
  format: (nsid, format = 0, erase = 0) => ({ opcode: 0x80, nsid, cdw10: format | (erase << 9) }),
  securitySend: (cdw10, data) => ({ opcode: 0x81, cdw10, cdw11: data.length, data }),
  securityReceive: (cdw10, length) => ({ opcode: 0x82, cdw10, cdw11: length, receive: length }),
  sanitize: (cdw10, cdw11 = 0) => ({ opcode: 0x84, cdw10, cdw11 }),
};

/** What fills a receive buffer beforehand, so that a test can tell whether the drive touched it. */
export const UNTOUCHED = 0xa5;

/** One controller, behind a door that only records what is asked of it. */
export class Host {
  /** The calls that the door got, as [name, ...arguments]. */
  calls = [];
  /** Dword 0 of each Asynchronous Event Request that `listen` has had answered. */
  events = [];
  #outstanding = new Set();
  #nextId = 0;

  /** `more` are further keys of the port. */
  constructor(drive, door, more = {}) {
    const record =
      (name) =>
      (...args) =>
        void this.calls.push([name, ...args]);
    const queueCalls = [
      "createCompletionQueue",
      "createSubmissionQueue",
      "deleteCompletionQueue",
      "deleteSubmissionQueue",
      "configureShadowDoorbells",
    ];
    const queues = { vectors: 4, ...Object.fromEntries(queueCalls.map((name) => [name, record(name)])) };
    this.controller = drive.doorSide.openController({
      door,
      ...(door === "vfio-user" && { queues }),
      ...(door === "tcp" && { hostId: Buffer.alloc(16, 0x1d) }),
      namespacesChanged: record("namespacesChanged"),
      keepAliveExpired: record("keepAliveExpired"),
      disable: () => {
        for (const request of this.#outstanding) request.abandoned = true;
        this.#outstanding.clear();
      },
      ...more,
    });
    if (door === "vfio-user" || door === "tcp") this.controller.writeRegister(CC, ENABLED);
  }

  /** `done` may be called before this returns. Gives the request, for a test to abandon as a door would. */
  submit({ io: isIo, data = Buffer.alloc(0), receive = 0, flags = 0, prp1, prp2, metadata, ...given }, done) {
    const received = Buffer.alloc(receive, UNTOUCHED);
    const dwords = ["opcode", "nsid", "cdw10", "cdw11", "cdw12", "cdw13", "cdw14", "cdw15"].map((key) => [
      key,
      given[key] >>> 0,
    ]);
    const request = {
      command: { ...Object.fromEntries(dwords), flags, prp1, prp2, id: given.id ?? this.#nextId++ & 0xffff },
      queueId: isIo ? 1 : 0,
      data: new BufferData(data, received),
      metadata: metadata && new BufferData(metadata, Buffer.alloc(metadata.length)),
      abandoned: false,
      complete: (field, result, reason) => {
        this.#outstanding.delete(request);
        if (!request.abandoned)
          done({
            status: field & 0x7ff,
            retry: !(field & 0x4000),
            delay: (field >> 11) & 3,
            result,
            reason,
            data: received,
          });
      },
    };
    this.#outstanding.add(request);
    this.controller.submit(request);
    return request;
  }

  send(command) {
    return new Promise((resolve) => this.submit(command, resolve));
  }

  async status(command) {
    return (await this.send(command)).status;
  }

  /** Sends commands that must succeed, and gives the last one's completion. */
  async ok(...commands) {
    const completions = [];
    for (const command of commands) {
      completions.push(await this.send(command));
      expect(completions.at(-1).status, completions.at(-1).reason).toBe(OK);
    }
    return completions.at(-1);
  }

  async data(command) {
    return (await this.ok(command)).data;
  }

  async result(command) {
    return (await this.ok(command)).result;
  }

  /** The NSIDs of an Identify list or of the Changed Namespace List. */
  async list(command) {
    const bytes = await this.data(command);
    return Array.from({ length: 1024 }, (_, index) => bytes.readUInt32LE(index * 4)).filter(Boolean);
  }

  /** Keeps one Asynchronous Event Request waiting. */
  listen() {
    this.submit({ opcode: 0x0c }, ({ result }) => {
      this.events.push(result);
      this.listen();
    });
  }

  reset() {
    this.controller.writeRegister(CC, 0);
    this.controller.writeRegister(CC, ENABLED);
  }
}

/** The drive in a folder, on a manual clock, with a PCIe host. `close` fails if the drive logged a fault of its own. */
export async function openBench(folder, more = {}) {
  const errors = [];
  const log = { debug() {}, info() {}, warn() {}, error: (text) => errors.push(text) };
  const options = { clock: new ManualClock(), log, ...more };
  const bench = {
    clock: options.clock,
    errors,
    connect: (door) => new Host(bench.drive, door),
    /** The process dies and starts again, on a disk that has kept only what was synced. */
    async crash() {
      const left = await bench.folder.afterCut(Infinity, () => false);
      await bench.drive.close();
      return open(await simulatedCopy(left));
    },
    async close() {
      await bench.drive.close();
      expect(errors).toEqual([]);
    },
  };
  const open = async (disk) => {
    const drive = await Drive.open(disk, options);
    return Object.assign(bench, { folder: disk, drive, host: new Host(drive, "vfio-user") });
  };
  return open(folder);
}

async function newBench(profile = TWO_NAMESPACES, { folder = new SimulatedDisk(), ...options } = {}) {
  await Drive.manufacture(folder, testProfile(profile));
  return openBench(folder, options);
}

/** A new drive, on a simulated disk unless told otherwise, until the test ends. */
export async function testBench(profile, options) {
  const bench = await newBench(profile, options);
  onTestFinished(bench.close);
  return bench;
}

/** A new drive for one run of a property. */
export async function fuzzBench(profile, options, run) {
  const bench = await newBench(profile, options);
  await run(bench).finally(bench.close);
}

async function simulatedCopy(folder) {
  const disk = new SimulatedDisk();
  for (const name of await folder.list()) {
    const file = disk.open(name);
    await file.write(await folder.readWhole(name, Infinity), 0);
    await file.sync();
  }
  await disk.sync();
  return disk;
}
