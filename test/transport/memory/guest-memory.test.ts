import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { GiB, TiB } from "../../../src/support/size.js";
import { GuestMemory, GuestMemoryError, MAX_REGIONS } from "../../../src/transport/memory/guest-memory.js";
import { closedLater, holdings } from "../../addon/descriptors.js";
import { fuzzRuns } from "../../support/fuzz.js";

const PAGE = 4096;

/** Memory with these regions, which all start at the beginning of one large file unless they say otherwise. */
function memoryWith(...regions) {
  const [memory, fd] = [new GuestMemory(), closedLater(addon().createMemoryFile(32 * TiB))];
  const add = (region) => memory.add({ fd, offset: 0, size: PAGE, writable: true, ...region });
  onTestFinished(() => memory.clear());
  regions.forEach(add);
  return { memory, add };
}

test("a range may cross regions that touch, but a view may not", () => {
  const { memory } = memoryWith({ address: 2 * PAGE }, { address: PAGE, offset: PAGE });
  expect(memory.write(2 * PAGE - 2, Buffer.from("abcd"))).toBe(true);
  expect(String(memory.read(2 * PAGE - 2, 4))).toBe("abcd");
  expect(String(memory.view(2 * PAGE, 2, true))).toBe("cd");
  expect(memory.view(2 * PAGE - 2, 4, false)).toBeUndefined();
});

test("a write that reaches a gap or read-only memory changes nothing", () => {
  const { memory } = memoryWith({ address: PAGE }, { address: 2 * PAGE, offset: PAGE, writable: false });
  expect(memory.write(PAGE - 1, Buffer.from("ab"))).toBe(false);
  expect(memory.write(2 * PAGE - 1, Buffer.from("ab"))).toBe(false);
  expect(memory.view(2 * PAGE, 1, true)).toBeUndefined();
  expect(memory.read(PAGE, 2 * PAGE)).toEqual(Buffer.alloc(2 * PAGE));
});

test("a region larger than a Buffer works at every gibibyte's edge", () => {
  const { memory } = memoryWith({ address: 4 * GiB, size: 6 * GiB, offset: 2 * GiB });
  const edges = [5, 6, 7, 8, 9].map((count) => count * GiB);
  for (const edge of edges) memory.view(edge - 4, 8, true).writeDoubleLE(edge);
  expect(edges.map((edge) => memory.read(edge - 4, 8).readDoubleLE())).toEqual(edges);
});

test("exactly the ranges that lie within regions are given, in full", () => {
  const pages = [1, 2, 4];
  const { memory } = memoryWith(...pages.map((page) => ({ address: page * PAGE })));
  const near = fc.tuple(fc.nat(6), fc.integer({ min: -2, max: 2 })).map(([page, off]) => page * PAGE + off);
  const address = fc.oneof(near, fc.constantFrom(2 ** 53, 2 ** 64, 2 ** 32 + PAGE, Number.NaN));
  fc.assert(
    fc.property(address, near, (start, length) => {
      fc.pre(length > 0);
      const [first, last] = [start, start + length - 1].map((byte) => Math.floor(byte / PAGE));
      const inside = pages.includes(first) && pages.includes(last) && (first === 4) === (last === 4);
      expect(memory.read(start, length)?.length).toBe(inside ? length : undefined);
    }),
    { numRuns: fuzzRuns(1000) },
  );
});

test("removing a region unmaps it, empties its views and changes the generation", () => {
  const before = holdings().mappings;
  const { memory } = memoryWith({ address: 0 }, { address: PAGE });
  const [view, { generation }] = [memory.view(0, 8, true), memory];
  expect(memory.remove(0, 2 * PAGE - 1)).toBe(1);
  expect([view.length, memory.read(0, 1), memory.read(PAGE, 1)?.length]).toEqual([0, undefined, 1]);
  expect(memory.generation).not.toBe(generation);
  expect(holdings().mappings).toBe(before + 1);
});

test.each([
  ["overlaps another", { address: PAGE - 8 }],
  ["is empty or out of range", { address: PAGE, size: 0 }],
  ["is empty or out of range", { address: 2 ** 64 - PAGE }],
  ["misaligned", { address: PAGE, offset: 1 }],
  ["too large", { address: PAGE, size: 16 * TiB }],
  ["passes the end of the file", { address: PAGE, offset: 32 * TiB }],
  ["cannot be mapped", { address: PAGE, offset: 2 ** 63 }],
])("a region is refused: %s", (reason, region) => {
  const { add } = memoryWith({ address: 0 });
  expect(() => add(region)).toThrow(GuestMemoryError);
  expect(() => add(region)).toThrow(reason);
});

test("the number of regions has a limit", () => {
  const { add } = memoryWith(...Array.from({ length: MAX_REGIONS }, (_, page) => ({ address: page * PAGE })));
  expect(() => add({ address: GiB })).toThrow("limit");
});
