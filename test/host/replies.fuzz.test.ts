// Whatever a drive answers, the client returns, or rejects with one of its own errors.
import fc from "fast-check";
import { expect, test } from "vitest";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { OpalClient } from "../../src/host/tcg/client.js";
import { describeTokens } from "../../src/host/tcg/describe.js";
import { UserError } from "../../src/support/errors.js";
import { decodeMessages, encodeMessages } from "../../src/tcg/spec/messages.js";
import { testDrive } from "../support/drive.js";
import { fuzzRuns } from "../support/fuzz.js";
import { ADMIN, ownedHostsOn, RPMB_KEY } from "../support/hosts.js";
import { altered, reframed, tokensOf } from "./odd-drive.js";

/** No task here needs a tenth of it. */
const MAX_COMMANDS = 20_000;

const integer = fc.oneof(fc.nat(9), fc.constantFrom(255, 2 ** 16, 2 ** 31, 2 ** 32, 2 ** 53 - 1, 2n ** 64n - 1n));
const bytes = (maxLength) => fc.uint8Array({ maxLength, size: "max" }).map((array) => Buffer.from(array));
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    integer,
    bytes(9),
    fc.array(tie("value"), { maxLength: 3 }),
    fc.record({ name: fc.oneof(integer, bytes(4)), value: tie("value") }),
  ),
}));

/** Replaces one place in nested values, or drops it from its list. */
function replaceAt(values, [step, ...path], replacement) {
  if (step === undefined) return replacement ?? [];
  if (!Array.isArray(values)) {
    return values.name === undefined
      ? (replacement ?? 0)
      : { ...values, value: replaceAt(values.value, path, replacement) };
  }
  if (values.length === 0) return replacement === undefined ? [] : [replacement];
  const index = step % values.length;
  if (path.length === 0 && replacement === undefined) return values.toSpliced(index, 1);
  return values.with(index, replaceAt(values[index], path, replacement));
}

const overwrite = (data, at, patch) => {
  const copy = Buffer.from(data);
  patch.copy(copy, Math.min(at, copy.length));
  return copy;
};

/** Each is a function from a completion and its tokens, if it has any, to a worse completion. */
const harms = fc.oneof(
  fc.tuple(fc.nat(600), bytes(16)).map(([at, patch]) => (done) => ({ ...done, data: overwrite(done.data, at, patch) })),
  fc.tuple(fc.nat(64), bytes(4)).map(([at, patch]) => (done) => ({ ...done, data: overwrite(done.data, at, patch) })),
  fc.tuple(fc.nat(200), fc.constantFrom(0, 0xff)).map(([at, byte]) => (done) => ({
    ...done,
    data: Buffer.from(done.data).fill(byte, Math.min(at, done.data.length)),
  })),
  fc.nat(100).map((length) => (done) => ({ ...done, data: done.data.subarray(0, length) })),
  fc.nat(0x7ff).map((status) => (done) => ({ ...done, status })),
  fc.tuple(fc.nat(), bytes(3)).map(
    ([at, patch]) =>
      (done, tokens) =>
        tokens && reframed(done, { tokens: Buffer.concat([tokens.subarray(0, at % tokens.length), patch]) }),
  ),
  {
    weight: 6,
    arbitrary: fc
      .tuple(fc.array(fc.nat(40), { minLength: 1, maxLength: 4 }), fc.option(value, { nil: undefined }))
      .map(([path, replacement]) => (done, tokens) => {
        const [message] = tokens ? decodeMessages(tokens) : [];
        if (!message?.values) return undefined;
        return reframed(done, {
          tokens: encodeMessages([{ ...message, values: replaceAt(message.values, path, replacement) }]),
        });
      }),
  },
);

const inSession = (work) => async (initiator) =>
  (await OpalClient.connect(initiator, { timeoutMs: 0 })).session(ADMIN, work);

const TASKS = {
  async discovery(initiator) {
    const opal = await OpalClient.connect(initiator, { timeoutMs: 0 });
    return [await opal.discover(), await opal.namespaceGeometry(1), await opal.msid(), await opal.resetStack()];
  },
  ranges: inSession(async (session) => [await session.ranges(), await session.range(1), await session.erase(1)]),
  assigning: inSession((session) => session.transaction(async () => session.deassign((await session.assign(1)).range))),
  authorities: inSession(async (session) => [await session.authenticate("User1", ""), await session.authorities()]),
  grants: inSession(async (session) => [
    await session.grant(1, "User1"),
    await session.grants(1),
    await session.revoke(1, "User1"),
  ]),
  "byte tables": inSession(async (session) => [
    await session.loadMbr(Buffer.alloc(3000)),
    await session.readBytes("DataStore", 10 * 2 ** 20 - 3000),
  ]),
  async namespaces(initiator) {
    const nvme = new NvmeClient(initiator);
    const [namespace = { nsid: 1, blockSize: 512 }] = await nvme.namespaces();
    return [await nvme.read(namespace, 0, 1), await nvme.writeProtection(1), await nvme.format(1, { blockSize: 512 })];
  },
  async RPMB(initiator) {
    const rpmb = new RpmbClient(new NvmeClient(initiator), RPMB_KEY);
    return [await rpmb.write(0, await rpmb.read(0, 1)), await rpmb.permits()];
  },
};

const CASES = Object.keys(TASKS).map((name) => ({ name, numRuns: fuzzRuns(100) }));

test.for(CASES)("$name, with replies harmed", { timeout: CASES[0].numRuns * 1000 }, async ({ name, numRuns }) => {
  const drive = await testDrive({ namespaces: [{ size: "1M" }], opal: { ranges: 8, users: 9, tryLimit: 0 } });
  const initiator = drive.connect();
  const { opal, nvme, admin } = await ownedHostsOn(initiator);
  await admin((session) => session.assign(1));
  await new RpmbClient(nvme, RPMB_KEY).programKey();
  let replies = 0;
  const count = ({ data }) => {
    if (data.length > 0) replies++;
  };
  await TASKS[name](altered(initiator, count));

  const errors = new Set();
  const property = fc.asyncProperty(fc.nat(replies - 1), fc.boolean(), harms, async (first, andAfter, harm) => {
    let seen = -1;
    const odd = altered(initiator, (completion, command) => {
      if (completion.data.length === 0) return undefined;
      if (++seen > MAX_COMMANDS) throw new Error("the client does not give up");
      return seen === first || (andAfter && seen > first) ? harm(completion, tokensOf(completion, command)) : undefined;
    });
    await TASKS[name](odd).catch((error) => {
      if (!(error instanceof UserError)) throw error;
      errors.add(error.name);
    });
    await opal.resetStack();
  });
  await fc.assert(property, { numRuns, unbiased: true });
  expect([...errors]).toEqual(expect.arrayContaining(["ProtocolError", "NvmeStatusError"]));
});

test("any tokens are described in plain text", () => {
  const result = fc.array(value).map((values) => encodeMessages([{ kind: "result", values, status: 0 }]));
  const isPlain = (tokens) => /^[ -~]*$/.test(describeTokens(tokens));
  fc.assert(fc.property(fc.oneof(bytes(64), result), isPlain), { numRuns: fuzzRuns(2000) });
});
