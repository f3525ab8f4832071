import { randomBytes } from "node:crypto";
import { closeSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { MiB } from "../../../src/support/size.js";
import { Channel, MAX_UNSENT_BYTES } from "../../../src/transport/socket/channel.js";
import { closedLater, holdings, socketPair } from "../../addon/descriptors.js";
import { cutAt } from "../../addon/xts-oracle.js";
import { fuzzRuns } from "../../support/fuzz.js";

/** A message starts with its own size. */
const framing = { headerSize: 4, maxMessageSize: 2 * MiB, messageSize: (bytes, base) => bytes.readUInt32LE(base) };

function messageOf(size, claimed = size) {
  const bytes = randomBytes(size);
  bytes.writeUInt32LE(claimed);
  return bytes;
}

function recording(fd, onMessage = () => {}) {
  const [messages, faults] = [[], []];
  const channel = new Channel(fd, framing, {
    message(bytes, descriptors) {
      messages.push({ bytes, descriptors: descriptors.length });
      onMessage(channel);
    },
    closed: (fault) => faults.push(fault),
  });
  onTestFinished(() => channel.close());
  return { channel, messages, faults };
}

/** A channel, and the bare socket at its other end. */
function rig(onMessage) {
  const [ours, peer] = socketPair();
  return { ...recording(ours, onMessage), peer, send: (bytes, fds = []) => addon().send(peer, bytes, fds) };
}

test("messages arrive whole, each with its own descriptors, however the stream is cut", async () => {
  const { messages, send, peer } = rig();
  const event = closedLater(addon().createEvent());
  const before = holdings().descriptors;
  const sent = fc.record({ size: fc.integer({ min: 4, max: 300 }), passed: fc.nat(2), cuts: fc.array(fc.nat()) });
  await fc.assert(
    fc.asyncProperty(fc.array(sent, { maxLength: 5 }), fc.boolean(), async (plan, slowly) => {
      const expected = plan.map(({ size, passed }) => ({ bytes: messageOf(size), descriptors: passed }));
      for (const [at, { bytes, descriptors }] of expected.entries()) {
        const parts = cutAt(bytes, plan[at].cuts).filter((part) => part.length > 0);
        for (const [index, part] of parts.entries()) {
          send(part, Array(index === 0 ? descriptors : 0).fill(event));
          if (slowly) await nextTurn();
        }
      }
      while (messages.length < expected.length) await nextTurn();
      expect(messages.splice(0)).toEqual(expected);
    }),
    { numRuns: fuzzRuns(200) },
  );
  expect(holdings().descriptors).toBe(before);
  closeSync(peer);
});

test("messages larger than the socket's buffer go through, in order", async () => {
  const [one, other] = socketPair().map((fd) => recording(fd));
  const sent = [2 * MiB, 4, MiB].map((size) => messageOf(size));
  for (const bytes of sent) one.channel.send(bytes);
  await expect.poll(() => other.messages.length).toBe(3);
  expect(other.messages.every(({ bytes }, index) => bytes.equals(sent[index]))).toBe(true);
});

test("a paused channel holds messages back, and still sees its peer leave", async () => {
  const { channel, messages, faults, send, peer } = rig((paused) => paused.pause());
  send(Buffer.concat([messageOf(4), messageOf(5), messageOf(6)]));
  await expect.poll(() => messages.length).toBe(1);
  channel.resume();
  expect(messages).toHaveLength(2);
  closeSync(peer);
  await expect.poll(() => faults).toEqual([undefined]);
});

test.each([
  ["claims 3 bytes", messageOf(4, 3)],
  ["claims 4294967295 bytes", messageOf(4, 0xffffffff)],
  ["left in the middle of a message", messageOf(8, 9)],
])("a peer is dropped that %s, and its descriptors closed", async (fault, bytes) => {
  const { faults, send, peer } = rig();
  const event = closedLater(addon().createEvent());
  const before = holdings().descriptors;
  send(bytes, [event]);
  closeSync(peer);
  await expect.poll(() => faults).toEqual([expect.stringContaining(fault)]);
  expect(holdings().descriptors).toBe(before - 2);
});

test("a peer cannot heap descriptors on one message", async () => {
  const { faults, send, peer } = rig();
  const events = Array(200).fill(closedLater(addon().createEvent()));
  for (const part of cutAt(messageOf(8), [5])) send(part, events);
  await expect.poll(() => faults).toEqual([expect.stringContaining("too many descriptors")]);
  closeSync(peer);
});

test("a peer that reads nothing is served no further, and in the end dropped", async () => {
  const { channel, messages, faults, send, peer } = rig();
  channel.send(Buffer.alloc(MAX_UNSENT_BYTES / 2));
  send(messageOf(4));
  for (let turns = 0; turns < 3; turns++) await nextTurn();
  expect(messages).toEqual([]);
  channel.send(Buffer.alloc(MAX_UNSENT_BYTES));
  expect(faults).toEqual([expect.stringContaining("does not read")]);
  closeSync(peer);
});

test("what a receiver throws drops the connection, with that reason", async () => {
  const { faults, send, peer } = rig(() => {
    throw new Error("nonsense");
  });
  send(messageOf(4));
  await expect.poll(() => faults).toEqual(["nonsense"]);
  closeSync(peer);
});
