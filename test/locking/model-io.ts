// The I/O commands, as the model has them.
import { randomBytes } from "node:crypto";
import { applying, lbasOf } from "./model.js";
import { zeros } from "./model-blocks.js";

const OPCODES = { flush: 0, write: 1, read: 2, compare: 5, writeZeroes: 8, deallocate: 9, verify: 0x0c, copy: 0x19 };
const FUA = 2 ** 30;
const CHECK_GUARD = 2 ** 28;

/** Sends a command that names its blocks in dwords 10 to 12. */
export function send(nvme, name, { nsid, lba, blocks, fua, checkGuard }, rest) {
  const cdw12 = blocks - 1 + (fua ? FUA : 0) + (checkGuard ? CHECK_GUARD : 0);
  return nvme.io({ opcode: OPCODES[name], nsid, cdw10: lba, cdw12, ...rest });
}

function extentsUnder(model, { nsid, lba, blocks }) {
  return model.extentsOf(model.namespaces.get(nsid)).filter(({ start, end }) => start < lba + blocks && lba < end);
}

const extentAt = (model, nsid, lba) => extentsUnder(model, { nsid, lba, blocks: 1 })[0];
const isOutside = (model, { nsid, lba, blocks }) => lba + blocks > model.namespaces.get(nsid).blocks;

/** Opal 4.3.7 */
const crosses = (model, extents) => model.opal.rangeCrossingRefused && new Set(extents.map(({ row }) => row)).size > 1;

/** Core Table 230. Its zeros are for Read alone: any other command that reads locked data fails (CNL 2.5). */
export function readRefusals(model, span, { plain = false } = {}) {
  if (isOutside(model, span)) return ["LBA Out of Range"];
  const extents = extentsUnder(model, span);
  const [gets, other] = new Set(extents.map(({ read }) => read));
  if (other || gets === "refused" || (gets === "zeros" && !plain)) return ["Access Denied"];
  return applying([gets === "media" && crosses(model, extents), "Invalid Field in Command"]);
}

/** Core Table 231 and TP4005 8.TBD2.1.1. Neither says which refusal wins. */
export function writeRefusals(model, span) {
  const extents = extentsUnder(model, span);
  const locked = extents.some(({ writable }) => !writable);
  return applying(
    [isOutside(model, span), "LBA Out of Range"],
    [locked, "Access Denied"],
    [!locked && crosses(model, extents), "Invalid Field in Command"],
    [model.namespaces.get(span.nsid).protection !== "none", "Namespace is Write Protected"],
  );
}

/** What a read of one block gets, if that is certain. */
export function expectedBlock(model, namespace, { read, key }, lba) {
  const { blockSize, contents } = namespace;
  if (read === "media") return contents.dataOf(lba, key);
  return read === "shadow" ? model.shadowBytes(lba * blockSize, blockSize) : Buffer.alloc(blockSize);
}

function expectedBlocks(model, span) {
  const namespace = model.namespaces.get(span.nsid);
  return lbasOf(span).map((lba) => expectedBlock(model, namespace, extentAt(model, span.nsid, lba), lba));
}

function store(model, span, versionOf) {
  const { contents } = model.namespaces.get(span.nsid);
  for (const [index, lba] of lbasOf(span).entries()) {
    contents.write(lba, versionOf(extentAt(model, span.nsid, lba).key, index), span);
  }
}

/** A few watched blocks: inside an extent that is `wanted`, or over its end. */
function someSpan(model, dice, nsid, wanted = () => true) {
  const extents = model.watchedExtentsOf(model.namespaces.get(nsid));
  const suitable = extents.filter(wanted);
  const { start, end } = dice.pick(suitable.length > 0 && dice.chance(0.8) ? suitable : extents);
  const lba = start + dice.below(end - start);
  const goesOn = end === model.namespaces.get(nsid).blocks || extents.some((next) => next.start === end);
  if (goesOn && dice.chance(0.25)) return { nsid, lba: Math.max(start, end - 1 - dice.below(2)), blocks: 3 };
  return { nsid, lba, blocks: 1 + dice.below(Math.min(4, end - lba)) };
}

const someNamespace = (model, dice) => dice.pick([...model.namespaces.keys()]);
const isWritable = ({ writable }) => writable;
const isZeroed = ({ read }) => read === "zeros";

/** More often where the shadow MBR makes the answers differ. */
const often = (weight) => (model) => {
  const extents = [...model.namespaces.values()].flatMap((namespace) => model.extentsOf(namespace));
  return extents.length === 0 ? 0 : weight * (extents.some(isZeroed) ? 10 : model.shadowing ? 3 : 1);
};

/** What a command met, for the list of goals. */
function meeting(model, span) {
  const gets = new Set(extentsUnder(model, span).map(({ read }) => read));
  return gets.size > 1 ? "mixed blocks" : [...gets][0];
}

const reading = {
  weight: often(2),
  choose: (model, dice) => someSpan(model, dice, someNamespace(model, dice), isZeroed),
  refusals: readRefusals,
  meets: meeting,
  apply() {},
};

const read = {
  ...reading,
  choose: (model, dice) => ({ ...reading.choose(model, dice), fua: dice.chance(0.3) }),
  refusals: (model, span) => readRefusals(model, span, { plain: true }),
  async run({ nvme, model }, span) {
    const { blockSize } = model.namespaces.get(span.nsid);
    const { data } = await send(nvme, "read", span, { receive: span.blocks * blockSize });
    return lbasOf(span).map((_, index) => data.subarray(index * blockSize, (index + 1) * blockSize));
  },
  apply(model, span, found) {
    if (span.fua) model.namespaces.get(span.nsid).contents.flush(lbasOf(span));
    return expectedBlocks(model, span).map((block, index) => block ?? found[index]);
  },
};

const verify = { ...reading, run: ({ nvme }, span) => send(nvme, "verify", span) };

const compare = {
  ...reading,
  choose: (model, dice) => ({ ...reading.choose(model, dice), spoiled: dice.chance(0.3) }),
  refusals(model, span) {
    const refusals = readRefusals(model, span);
    if (refusals.length > 0) return refusals;
    return applying([span.spoiled || expectedBlocks(model, span).includes(undefined), "Compare Failure"]);
  },
  run({ nvme, model }, span) {
    const { blockSize } = model.namespaces.get(span.nsid);
    const blocks = isOutside(model, span)
      ? Array.from(lbasOf(span).keys(), () => undefined)
      : expectedBlocks(model, span);
    const data = Buffer.concat(blocks.map((block) => block ?? randomBytes(blockSize)));
    if (span.spoiled) data[data.length - 1] ^= 1;
    return send(nvme, "compare", span, { data });
  },
};

const writing = {
  weight: often(1),
  choose: (model, dice) => ({
    ...someSpan(model, dice, someNamespace(model, dice), isWritable),
    fua: dice.chance(0.3),
  }),
  refusals: writeRefusals,
};

const write = {
  ...writing,
  async run({ nvme, model }, span) {
    const blocks = lbasOf(span).map(() => randomBytes(model.namespaces.get(span.nsid).blockSize));
    await send(nvme, "write", span, { data: Buffer.concat(blocks) });
    return blocks;
  },
  apply: (model, span, blocks) => store(model, span, (key, index) => ({ key, data: blocks[index] })),
};

const writeZeroes = {
  ...writing,
  run: ({ nvme }, span) => send(nvme, "writeZeroes", span),
  apply: (model, span) => store(model, span, () => zeros(model.namespaces.get(span.nsid).blockSize)),
};

const deallocate = {
  ...writeZeroes,
  choose: (model, dice) => ({ ...writing.choose(model, dice), fua: false }),
  run({ nvme }, { nsid, lba, blocks }) {
    const data = Buffer.alloc(16);
    data.writeUInt32LE(blocks, 4);
    data.writeUInt32LE(lba, 8);
    return nvme.io({ opcode: OPCODES.deallocate, nsid, cdw11: 4, data });
  },
};

const copy = {
  weight: often(3),
  choose(model, dice) {
    const nsid = someNamespace(model, dice);
    const target = someSpan(model, dice, nsid, isWritable);
    const sources = [];
    for (let left = target.blocks; left > 0; left -= sources.at(-1).blocks) {
      const source = someSpan(model, dice, nsid, isZeroed);
      sources.push({ ...source, blocks: Math.min(left, source.blocks) });
    }
    return { ...target, fua: dice.chance(0.3), sources };
  },
  refusals: (model, span) => [
    ...writeRefusals(model, span),
    ...span.sources.flatMap((source) => readRefusals(model, source)),
  ],
  meets(model, span) {
    const [gets, other] = new Set(span.sources.map((source) => meeting(model, source)));
    return writeRefusals(model, span).length === 0 && !other && gets;
  },
  run({ nvme }, span) {
    const data = Buffer.alloc(32 * span.sources.length);
    for (const [index, { lba, blocks }] of span.sources.entries()) {
      data.writeUInt32LE(lba, 32 * index + 8);
      data.writeUInt16LE(blocks - 1, 32 * index + 16);
    }
    // Dword 12 counts the sources.
    return send(nvme, "copy", { ...span, blocks: span.sources.length }, { data });
  },
  apply(model, span) {
    const blocks = span.sources.flatMap((source) => expectedBlocks(model, source));
    store(model, span, (key, index) => ({ key, data: blocks[index] }));
  },
};

const flush = {
  weight: often(1),
  choose: (model, dice) => ({ nsid: someNamespace(model, dice) }),
  refusals: () => [],
  run: ({ nvme }, { nsid }) => nvme.io({ opcode: OPCODES.flush, nsid }),
  apply: (model, { nsid }) => model.namespaces.get(nsid).contents.flush(),
};

export const ioOperations = { read, verify, compare, write, writeZeroes, deallocate, copy, flush };
