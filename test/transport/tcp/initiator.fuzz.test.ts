import fc from "fast-check";
import { expect, test } from "vitest";
import { connectTcp } from "../../../src/host/nvme/tcp.js";
import { UserError } from "../../../src/support/errors.js";
import { holdings } from "../../addon/descriptors.js";
import { io, sectors } from "../../nvme/host.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { expectReleased } from "../door-rig.js";
import { MockTarget, response } from "./mock-target.js";
import { C2H_DATA, C2H_TERM, greeting, IC_RESP, pdu, R2T, spoil, transfer } from "./wire.js";

test("whatever a target answers, and when, the initiator gives a completion or one printable line", async () => {
  const target = await MockTarget.start();
  const idle = holdings();
  const word = fc.oneof(fc.constantFrom(0, 1, 512, 1024, 4096, 2 ** 32 - 1), fc.nat(2 ** 32 - 1));
  // Without digits, so that no spoilt Discovery log can name a port that is not the mock's.
  const filling = fc
    .uint8Array({ minLength: 1, maxLength: 9 })
    .map((bytes) => bytes.map((byte) => (byte >> 4 === 3 ? 3 : byte)));
  const answer = fc.oneof(
    fc.tuple(fc.constantFrom(0, 0, 2, 0x182), word).map(
      (fields) =>
        ({ id }) =>
          response(id, ...fields),
    ),
    fc.tuple(filling, fc.nat(15)).map(
      ([fill, flags]) =>
        ({ id, length }) =>
          transfer(C2H_DATA, { id, data: Buffer.alloc(length, fill), flags: flags & 12 }),
    ),
    fc.tuple(word, word).map(
      ([offset, length]) =>
        ({ id }) =>
          transfer(R2T, { id, offset, length }),
    ),
    fc.constantFrom(
      () => greeting(IC_RESP),
      () => pdu(C2H_TERM, Buffer.alloc(16)),
    ),
  );
  const script = fc.record({
    strikes: fc.nat(17),
    answers: fc.array(answer, { minLength: 1, maxLength: 3 }),
    edits: fc.array(fc.tuple(fc.nat(2), fc.nat(23), fc.nat(255)), { maxLength: 2 }),
  });
  const outcomes = new Set();
  const property = fc.asyncProperty(script, async ({ strikes, answers, edits }) => {
    let commands = 0;
    target.heard.splice(0);
    target.meddle = (command, wire) => {
      if (commands++ !== strikes) return undefined;
      // It hangs up afterwards, so that an answer that is incomplete costs no timeout.
      wire.socket.end(
        spoil(
          answers.map((make) => make(command)),
          edits,
        ),
      );
      return Buffer.alloc(0);
    };
    let initiator = null;
    try {
      initiator = await connectTcp({ host: "127.0.0.1", port: target.port });
      await initiator.io(io.write(1, 0, sectors(2)));
      expect((await initiator.io(io.read(1, 0, 2))).data).toHaveLength(1024);
      outcomes.add("completed");
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      expect(error.message).toMatch(/^\P{Cc}+$/u);
      outcomes.add(error.name);
    } finally {
      await initiator?.close();
    }
  });
  await fc.assert(property, { numRuns: fuzzRuns(300) });
  expect([...outcomes].sort()).toEqual(["ProtocolError", "UserError", "completed"]);
  await expectReleased(idle);
});
