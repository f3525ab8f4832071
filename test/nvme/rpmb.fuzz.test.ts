import fc from "fast-check";
import { expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { fuzzRuns } from "../support/fuzz.js";
import { admin, fuzzBench, INVALID_FIELD, OK, sectors } from "./host.js";
import { exchange, frame, KEY, parseResponse, programKey, rpmbAddress } from "./rpmb-host.js";

const SHORT_BUFFER = 0x00f;
const edge = fc.oneof(fc.nat(8), fc.constantFrom(249, 255, 256, 2 ** 23, 0xffffffff));

/** Signed with the right key and counter unless the draw spoils it. */
const request = fc.record({
  type: fc.oneof(fc.constant(3), fc.nat(8), fc.nat(0xffff)),
  address: edge,
  sectors: fc.option(edge, { nil: undefined, freq: 2 }),
  length: fc.nat(8),
  fill: fc.nat(255),
  flip: fc.option(fc.tuple(fc.integer({ min: 191, max: 767 }), fc.nat(7)), { freq: 2 }),
  transferLength: fc.option(fc.oneof(fc.constant(0), fc.nat(5000)), { freq: 2 }),
});

test("whatever frames arrive, only the authentic writes take effect, and every response is signed", async () => {
  let accepted = 0;
  const property = fc.asyncProperty(fc.array(request, { maxLength: 200, size: "max" }), (requests) =>
    fuzzBench({ opal: { ranges: 8, users: 9 } }, { folder: new MemoryFolder() }, async ({ host }) => {
      await programKey(host);
      const content = sectors(256);
      const counters = { 3: 0, 6: 0 };
      for (const { length, fill, flip, transferLength, ...fields } of requests) {
        const data = sectors(length, fill);
        const bytes = frame({ ...fields, data, counter: counters[fields.type] });
        const spoilt = flip !== null && flip[0] < bytes.length;
        if (spoilt) bytes[flip[0]] ^= 1 << flip[1];
        const status = await host.status({
          ...admin.securitySend(rpmbAddress(0), bytes),
          cdw11: transferLength ?? bytes.length,
        });
        expect([OK, INVALID_FIELD, SHORT_BUFFER]).toContain(status);
        if (status !== OK) continue;
        const answer = await host.data(admin.securityReceive(rpmbAddress(0), 4096));
        const { type, result, sectors: count } = parseResponse(answer);
        if (type > 0x100) expect(parseResponse(answer.subarray(0, 256 + 512 * count), KEY).signed).toBe(true);
        const wrote = result === 0 && type === bytes.readUInt16LE(254) << 8 && (type === 0x300 || type === 0x600);
        if (!wrote) continue;
        expect([spoilt, fields.sectors ?? length]).toEqual([false, length]);
        if (type === 0x300) content.set(data, fields.address * 512);
        counters[fields.type]++;
        accepted++;
      }
      expect([(await exchange(host, { type: 2 })).counter, (await exchange(host, { type: 7 })).counter]).toEqual([
        counters[3],
        counters[6],
      ]);
      for (const address of [0, 7, 14, 249]) {
        const { data } = await exchange(host, { type: 4, address, sectors: 7 });
        expect(data.equals(content.subarray(address * 512, (address + 7) * 512))).toBe(true);
      }
    }),
  );
  await fc.assert(property, { numRuns: fuzzRuns(40) });
  expect(accepted).toBeGreaterThan(0);
});
