import fc from "fast-check";

export const buffers = (maxLength) => fc.uint8Array({ maxLength, size: "max" }).map((bytes) => Buffer.from(bytes));

export const integers = fc.oneof(
  { weight: 4, arbitrary: fc.nat(22) },
  fc.constantFrom(63, 64, 0x60000, 0x60001, 0x60002, 0x60003, 2 ** 32, 2 ** 53 - 1, 2n ** 53n, 2n ** 64n - 1n),
);

/** Any token value, nested, around these leaves. */
export function valuesOf(...leaves) {
  return fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 3 }, integers, ...leaves, tie("pair"), fc.array(tie("value"), { maxLength: 4 })),
    pair: fc.record({ name: integers, value: tie("value") }, { noNullPrototype: true }),
  })).value;
}

export const values = valuesOf(
  buffers(40),
  fc.constantFrom(15, 16, 2047, 2048).map((length) => Buffer.alloc(length)),
);

const CONTROL_TOKENS = [0xf0, 0xf1, 0xf2, 0xf3, 0xf8, 0xf9, 0xfa, 0xfb, 0xfc, 0xff, 0x00, 0xa8, 0xd0, 0xe2];

export const tokenSoup = fc
  .array(fc.oneof({ weight: 3, arbitrary: fc.constantFrom(...CONTROL_TOKENS) }, fc.nat(255)), { maxLength: 60 })
  .map((bytes) => Buffer.from(bytes));

/** Valid bytes with a few changed, and now and then cut short. */
export function mutated(valid) {
  const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 0xff))), { maxLength: 3 });
  return fc.tuple(valid, edits, fc.nat(), fc.nat(4)).map(([bytes, changes, end, cut]) => {
    const copy = Buffer.from(bytes);
    for (const [at, byte] of changes) copy[at % copy.length] = byte;
    return cut === 0 ? copy.subarray(0, end % copy.length) : copy;
  });
}
