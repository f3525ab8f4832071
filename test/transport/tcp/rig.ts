import { connect } from "node:net";
import { onTestFinished } from "vitest";
import { openTcpDoor } from "../../../src/transport/tcp/door.js";
import { dwords } from "../../support/vfio-user-client.js";
import { loggingDrive } from "../door-rig.js";
import {
  C2H_DATA,
  COMMAND,
  dataOf,
  greeting,
  H2C_DATA,
  IC_REQ,
  LAST,
  pdu,
  R2T,
  RESPONSE,
  transfer,
  Wire,
} from "./wire.js";

export const NQN = "nqn.2024-01.test:drive";
export const HOST_NQN = "nqn.2024-01.test:host";
export const [CAP, VS, CC, CSTS, NSSR] = [0x00, 0x08, 0x14, 0x1c, 0x20];
export const ENABLED = 0x460001;
export const KEEP_ALIVE = { opcode: 0x18 };

export const getProperty = (offset, wide = false) => ({ opcode: 0x7f, nsid: 4, cdw10: Number(wide), cdw11: offset });
export const setProperty = (offset, value) => ({ opcode: 0x7f, nsid: 0, cdw11: offset, cdw12: value });

export function connectCommand({ queue = 0, entries = 32, keepAliveMs = 0, format = 0, ...names } = {}) {
  const { controller = 0xffff, nqn = NQN, hostNqn = HOST_NQN, hostId = 0xab } = names;
  const data = Buffer.alloc(1024).fill(hostId, 0, 16);
  data.writeUInt16LE(controller, 16);
  data.write(nqn, 256);
  data.write(hostNqn, 512);
  return { opcode: 0x7f, nsid: 1, cdw10: format | (queue << 16), cdw11: entries - 1, cdw12: keepAliveMs, data };
}

/** A host's end of one connection. */
export class RawQueue extends Wire {
  digests = false;

  constructor(port) {
    super(connect({ host: "127.0.0.1", port }));
  }

  async greet(options = {}) {
    this.digests = options.digests ?? false;
    this.send(greeting(IC_REQ, options));
    await this.next();
    return this;
  }

  /** Data of up to 8 KiB goes in the capsule. `sgl` replaces the descriptor's four dwords. */
  capsule({ opcode, flags = 0x40, id = 7, nsid = 0, data, receive = 0, inCapsule = data?.length <= 8192, ...rest }) {
    const { cdw10, cdw11, cdw12, cdw13, cdw14, cdw15 } = rest;
    const { sgl = [0, 0, data?.length ?? receive, (inCapsule ? 0x01 : 0x5a) << 24] } = rest;
    const entry = dwords(
      opcode | (flags << 8) | (id << 16),
      nsid,
      0,
      0,
      0,
      0,
      ...sgl,
      cdw10,
      cdw11,
      cdw12,
      cdw13,
      cdw14,
      cdw15,
    );
    return pdu(COMMAND, entry, { data: inCapsule ? data : undefined, digests: this.digests });
  }

  /** Runs one command to its response. `pdus` is all that came. Undefined if the connection ends first. */
  async run(command) {
    this.send(this.capsule(command));
    const pdus = [];
    for (let next = await this.next(); next; next = await this.next()) {
      pdus.push(next);
      dataOf(next);
      if (next[0] === R2T) {
        const [id, tag] = [next.readUInt16LE(8), next.readUInt16LE(10)];
        this.send(transfer(H2C_DATA, { id, tag, data: command.data, flags: LAST, digests: this.digests }));
      } else if (next[0] === RESPONSE) {
        const data = Buffer.concat(pdus.filter(([type]) => type === C2H_DATA).map(dataOf));
        return { status: statusOf(next), result: next.readUInt32LE(8), data, pdus };
      }
    }
    return undefined;
  }

  async require(command) {
    const completion = await this.run(command);
    if (completion?.status !== 0) throw new Error(`command ${command.opcode} ended with ${completion?.status}`);
    return completion;
  }
}

export function statusOf(response) {
  return (response.readUInt16LE(22) >> 1) & 0x7ff;
}

/** A door on loopback. Its connections end with it, when the test does. */
export async function tcpDoor(options = {}) {
  const rig = await loggingDrive({ identity: { nqn: NQN } });
  const door = await openTcpDoor(rig.drive.doorSide, { host: "127.0.0.1", port: 0, ...options }, rig.log, rig.clock);
  onTestFinished(() => door.close());
  return { ...rig, port: door.port };
}

/** An admin queue with its controller enabled. */
export async function adminQueue(port, options = {}) {
  const admin = await new RawQueue(port).greet(options);
  admin.controller = (await admin.require(connectCommand(options))).result;
  await admin.require(setProperty(CC, ENABLED));
  return admin;
}

export async function ioQueue(port, { controller }, options = {}) {
  const queue = await new RawQueue(port).greet(options);
  await queue.require(connectCommand({ queue: 1, entries: 128, controller, ...options }));
  return queue;
}

/** A door, and a host with an admin queue and an I/O queue. */
export async function connectedHost(options) {
  const rig = await tcpDoor();
  const admin = await adminQueue(rig.port, options);
  return { ...rig, admin, queue: await ioQueue(rig.port, admin, options) };
}
