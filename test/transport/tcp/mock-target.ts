// A target unlike ours: static controllers, no data in I/O capsules, small aligned transfers, and no response to a read.
import { once } from "node:events";
import { createServer } from "node:net";
import { onTestFinished } from "vitest";
import { dwords } from "../../support/vfio-user-client.js";
import {
  C2H_DATA,
  COMMAND,
  DISCOVERY,
  dataOf,
  greeting,
  IC_RESP,
  LAST,
  pdu,
  R2T,
  RESPONSE,
  SUCCESS,
  transfer,
  Wire,
} from "./wire.js";

export const MOCK_NQN = "nqn.2024-01.test:mock";
const CONTROLLER = 5;
const PIECE = 4096;

export function response(id, status = 0, result = 0) {
  return pdu(RESPONSE, dwords(result, 0, 0, id | (status << 17)));
}

/** Takes each connection to `serve`, on loopback, until the test ends. Gives the port. */
export async function listen(serve) {
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
    serve(new Wire(socket));
  });
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

export class MockTarget {
  /** Every PDU that has come. */
  heard = [];
  disk = Buffer.alloc(64 * 512);
  greeting = greeting(IC_RESP, { alignment: 7, limit: PIECE });
  subsystems = [MOCK_NQN];
  /** Set, it may give the bytes that answer a command, in place of the right ones. */
  meddle;
  #ready = 0;

  static async start(settings) {
    const target = Object.assign(new MockTarget(), settings);
    target.port = await listen((wire) => target.#serve(wire, true));
    target.discoveryPort = await listen((wire) => target.#serve(wire, false));
    return target;
  }

  /** The submission queue entries of one opcode that have come. */
  entries(opcode) {
    return this.heard
      .filter((bytes) => bytes[0] === COMMAND && bytes[8] === opcode)
      .map((bytes) => bytes.subarray(8, 72));
  }

  async #serve(wire, hasSubsystem) {
    const next = async () => {
      const bytes = await wire.next();
      if (bytes) this.heard.push(bytes);
      return bytes;
    };
    await next();
    wire.send(this.greeting);
    let isIo = false;
    for (let bytes = await next(); bytes; bytes = await next()) {
      if (bytes[0] !== COMMAND) continue;
      const [opcode, id, type, length] = [bytes[8], bytes.readUInt16LE(10), bytes[12], bytes.readUInt32LE(40)];
      const [cdw10, cdw11, cdw12] = [48, 52, 56].map((at) => bytes.readUInt32LE(at));
      const command = { opcode, id, type, length, cdw10, cdw11, cdw12, isIo, data: dataOf(bytes), hasSubsystem };
      isIo ||= opcode === 0x7f && type === 1 && cdw10 >>> 16 !== 0;
      const meddled = this.meddle?.(command, wire);
      if (meddled) wire.send(meddled);
      else if (opcode === 0x7f) wire.send(this.#fabrics(command));
      else if (command.isIo && opcode === 1) await this.#write(command, wire, next);
      else wire.send(...this.#answer(command));
    }
  }

  #fabrics({ id, type, cdw11, cdw12, data, hasSubsystem }) {
    if (type === 0) this.#ready = cdw12 & 1;
    if (type !== 1) return response(id, 0, cdw11 === 0 ? 7 : this.#ready);
    const nqn = data.toString("latin1", 256, 512).replace(/\0+/, "");
    const isKnown = nqn === DISCOVERY || (hasSubsystem && nqn === MOCK_NQN && data.readUInt16LE(16) === CONTROLLER);
    return isKnown ? response(id, 0, CONTROLLER) : response(id, 0x182);
  }

  async #write({ id, cdw10, length }, wire, next) {
    for (let offset = 0; offset < length; offset += 2 * PIECE) {
      const size = Math.min(2 * PIECE, length - offset);
      wire.send(transfer(R2T, { id, tag: 0x100 + offset / PIECE, offset, length: size }));
      for (let got = 0; got < size; got += PIECE) {
        const bytes = await next();
        if (!bytes) return;
        dataOf(bytes).copy(this.disk, cdw10 * 512 + bytes.readUInt32LE(12));
      }
    }
    wire.send(response(id));
  }

  #answer({ opcode, id, length, cdw10, cdw12, isIo }) {
    if (length === 0) return [response(id)];
    const source = isIo ? this.disk.subarray(cdw10 * 512) : opcode === 6 ? identify() : this.#log().subarray(cdw12);
    return Array.from({ length: Math.ceil(length / PIECE) }, (_, index) => {
      const [offset, end] = [index * PIECE, Math.min(length, (index + 1) * PIECE)];
      const flags = end === length ? LAST | SUCCESS : 0;
      return transfer(C2H_DATA, { id, offset, data: source.subarray(offset, end), flags });
    });
  }

  /** The first record is the discovery controller's own. */
  #log() {
    const records = [DISCOVERY, ...this.subsystems].map((nqn) => {
      const record = Buffer.concat([Buffer.of(3, 1, nqn === DISCOVERY ? 3 : 2, 0, 1, 0, CONTROLLER, 0)], 1024);
      record.write(String(this.port), 32);
      record.write(nqn, 256);
      return record;
    });
    return Buffer.concat([Buffer.concat([dwords(1, 0, records.length, 0)], 1024), ...records]);
  }
}

/** IOCCSZ is 4: a capsule holds the command alone. */
function identify() {
  return Buffer.concat([Buffer.alloc(1792), dwords(4)], 4096);
}
