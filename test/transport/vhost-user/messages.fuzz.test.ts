import { openSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { MiB } from "../../../src/support/size.js";
import { closedLater, holdings } from "../../addon/descriptors.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { dwords, OK, quads } from "./driver-ring.js";
import { FrontEnd, GET_FEATURES, inflightDescription, message, RAM_BASE, USER_OFFSET } from "./front-end.js";
import { openDoor } from "./rig.js";

const MESSAGES_PER_RUN = 25;
const small = fc.constantFrom(0, 0, 0, 1, 1, 2, 8, 128, 255, 256, 1024, 0xffff, 0xffffffff);
const inRam = fc.nat(MiB + 64).map((offset) => RAM_BASE + offset - (offset % 2));
const quad = fc.oneof(
  small,
  inRam,
  inRam.map((address) => address + USER_OFFSET),
  fc.constantFrom(4096, MiB, RAM_BASE, RAM_BASE + USER_OFFSET, 2n ** 53n, 2n ** 63n, 2n ** 64n - 4096n, 2n ** 64n - 1n),
);
/** Nearly every message is two small numbers and then addresses, so these get past the first check. */
const payload = fc.oneof(
  { weight: 6, arbitrary: fc.tuple(small, small, fc.array(quad, { minLength: 4, maxLength: 8 })).map(encodePayload) },
  { weight: 1, arbitrary: fc.uint8Array({ maxLength: 48 }).map((bytes) => Buffer.from(bytes)) },
);
/** The messages of another shape, near enough to good ones to be obeyed at times. */
const extent = fc.constantFrom(0, 1, 16, 4096, 4144, MiB, 2 ** 31, 2n ** 63n);
const shaped = fc.oneof(
  fc.tuple(extent, extent).map((fields) => ({ request: 6, payload: quads(...fields) })),
  fc
    .tuple(fc.constantFrom(31, 32), extent, extent, fc.constantFrom(0, 1, 2, 256), fc.constantFrom(0, 8, 128, 32768))
    .map(([request, ...fields]) => ({ request, payload: inflightDescription(...fields) })),
  fc
    .tuple(fc.nat(40), fc.uint8Array({ maxLength: 3 }), fc.nat(2))
    .map(([at, bytes, flags]) => ({ request: 25, payload: Buffer.concat([dwords(at, bytes.length, flags), bytes]) })),
);
const anyMessage = fc.record({
  request: fc.oneof(fc.constantFrom(2, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 18, 21, 24, 25, 31, 32, 37, 38), fc.nat(45)),
  flags: fc.oneof({ weight: 40, arbitrary: fc.constant(9) }, { weight: 1, arbitrary: fc.nat(15) }),
  payload,
  passed: fc.array(fc.nat(4), { maxLength: 2 }),
});

const hostile = fc
  .tuple(anyMessage, fc.oneof({ weight: 4, arbitrary: fc.constant({}) }, shaped))
  .map(([each, shape]) => ({ ...each, ...shape }));

function encodePayload([first, second, rest]) {
  return Buffer.concat([dwords(first, second), quads(...rest)]);
}

test("no run of messages crashes or hangs the door, or leaves it holding anything", async () => {
  const { socket, logged } = await openDoor();
  const file = closedLater(openSync(import.meta.filename, "r"));
  const idle = holdings();
  const runs = fc.array(hostile, { minLength: MESSAGES_PER_RUN, maxLength: MESSAGES_PER_RUN });
  await fc.assert(
    fc.asyncProperty(runs, async (messages) => {
      const frontEnd = await new FrontEnd(socket, MiB).connect().negotiate();
      try {
        await frontEnd.trackInflight();
        const ring = await frontEnd.createRing();
        await frontEnd.setLog();
        await frontEnd.setLogging(true);
        expect((await ring.read(0, 512)).status).toBe(OK);
        const descriptors = [frontEnd.ram.fd, frontEnd.ram.fd, ring.kickEvent, ring.callEvent, file];
        void ring.read(0, 4096);
        for (const { request, flags, payload, passed } of messages) {
          const bytes = message(request, flags, payload);
          const fds = passed.map((index) => descriptors[index]);
          if (flags === 9) await frontEnd.exchange(bytes, fds);
          else frontEnd.channel.send(bytes, fds);
        }
        await frontEnd.exchange(message(GET_FEATURES, 1));
        // A TypeError's words: a fault of ours, caught and logged as if it were the peer's.
        expect(logged.splice(0).join("\n")).not.toMatch(/undefined|not a function|please report/);
      } finally {
        frontEnd.close();
      }
    }),
    { numRuns: fuzzRuns(200) },
  );
  await expect.poll(holdings).toEqual(idle);
});
