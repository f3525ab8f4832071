import fc from "fast-check";
import { expect, test } from "vitest";
import { LinkFormat, PduError } from "../../../src/transport/tcp/spec/pdu.js";
import { PduReader } from "../../../src/transport/tcp/spec/pdu-reader.js";
import { io, sectors } from "../../nvme/host.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { LOCKED, lockSecret, SECRET } from "../door-rig.js";
import { adminQueue, CC, connectCommand, ENABLED, getProperty, ioQueue, NSSR, setProperty, tcpDoor } from "./rig.js";
import { COMMAND, dataOf, digestOf, greeting, H2C_DATA, H2C_TERM, IC_REQ, LAST, pdu, spoil, transfer } from "./wire.js";

const byte = fc.oneof(fc.constantFrom(0, 1, 4, 24, 0x40, 0x80, 0xff), fc.nat(255));
const edits = fc.array(fc.tuple(fc.nat(99), fc.oneof(fc.nat(7), fc.nat(71)), byte), { maxLength: 2 });

test("however a stream is spoilt and cut into chunks, the reader sees the same PDUs and the same fault", () => {
  const limits = new Map([
    [IC_REQ, 0],
    [H2C_TERM, 128],
    [COMMAND, 64],
    [H2C_DATA, 64],
  ]);
  function read(stream, digests, size) {
    const format = Object.assign(new LinkFormat((bytes) => digestOf(bytes).readUInt32LE()), {
      headerDigest: digests,
      dataDigest: digests,
    });
    const seen = [];
    let data = null;
    const reader = new PduReader(format, limits, {
      begin: (_type, _header, length) => (data = Buffer.alloc(length)),
      end: (type, _header, intact) => seen.push(`${type} ${data.toString("hex")} ${intact}`),
    });
    try {
      for (let at = 0; at < stream.length; at += size)
        reader.read(stream.subarray(at), Math.min(size, stream.length - at));
    } catch (error) {
      if (!(error instanceof PduError)) throw error;
      seen.push(error.message);
    }
    return seen.join();
  }
  const parts = fc.array(fc.tuple(fc.constantFrom(COMMAND, H2C_DATA), fc.uint8Array({ maxLength: 20 })), {
    minLength: 1,
    maxLength: 4,
  });
  const property = fc.property(
    parts,
    fc.boolean(),
    edits,
    fc.integer({ min: 1, max: 90 }),
    (given, digests, changes, size) => {
      const pdus = given.map(([type, data]) => pdu(type, Buffer.alloc(type === COMMAND ? 64 : 16), { data, digests }));
      const stream = spoil(pdus, changes);
      const sent = given.map(([type, data]) => `${type} ${Buffer.from(data).toString("hex")} true`).join();
      return read(stream, digests, size) === (changes.length === 0 ? sent : read(stream, digests, stream.length));
    },
  );
  fc.assert(property, { numRuns: fuzzRuns(5000) });
});

test("no PDUs crash the door, get a malformed answer or reach a locked byte", async () => {
  const { port, drive, folder, errors, warnings } = await tcpDoor();
  const { isIntact } = await lockSecret(drive);
  const lba = fc.nat(3 * LOCKED.start);
  const blocks = fc.constantFrom(1, 2, 16, 40);
  const command = fc.oneof(
    fc.tuple(lba, blocks).map((span) => io.read(1, ...span)),
    fc
      .tuple(lba, blocks, fc.boolean())
      .map(([at, count, inCapsule]) => ({ ...io.write(1, at, sectors(count, 1)), inCapsule: inCapsule && count < 17 })),
    fc.tuple(lba, lba).map(([to, from]) => io.copy(1, to, [from, 8])),
    fc.constantFrom(
      ...[connectCommand(), getProperty(0, true), { opcode: 0x0c }, { opcode: 6, cdw10: 1, receive: 4096 }],
      ...[setProperty(CC, 0), setProperty(CC, ENABLED), setProperty(NSSR, 0x4e564d65)],
    ),
  );
  const step = fc.oneof(
    { weight: 12, arbitrary: command.map((each) => (queue) => queue.capsule(each)) },
    fc.tuple(fc.nat(3), blocks).map(
      ([tag, count]) =>
        ({ digests }) =>
          transfer(H2C_DATA, { id: 7, tag, data: sectors(count, 1), flags: LAST, digests }),
    ),
    fc.constant(() => greeting(IC_REQ)),
  );
  const script = fc.record({
    digests: fc.boolean(),
    onAdmin: fc.boolean(),
    slowDisk: fc.boolean(),
    steps: fc.array(step, { minLength: 1, maxLength: 12 }),
    changes: edits,
  });
  const property = fc.asyncProperty(script, async ({ digests, onAdmin, slowDisk, steps, changes }) => {
    const admin = await adminQueue(port, { digests });
    const queue = onAdmin ? admin : await ioQueue(port, admin, { digests });
    const resume = folder.stall(() => slowDisk);
    queue.socket.end(
      spoil(
        steps.map((make) => make(queue)),
        changes,
      ),
    );
    const answers = await queue.rest();
    resume();
    admin.socket.end();
    await admin.closed;
    warnings.splice(0);
    return answers.every((answer) => !dataOf(answer).includes(SECRET));
  });
  await fc.assert(property, { numRuns: fuzzRuns(400) });
  expect(errors).toEqual([]);
  expect(await isIntact()).toBe(true);
});
