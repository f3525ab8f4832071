import { closeSync, openSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { NvmeClient } from "../../../src/host/nvme/client.js";
import { Channel } from "../../../src/transport/socket/channel.js";
import { closedLater, socketPair } from "../../addon/descriptors.js";
import { dwords, OK, quads } from "./driver-ring.js";
import * as vhost from "./front-end.js";
import { attach, attachedDisk, frontEndFor, openDoor } from "./rig.js";

const { message, describeRegion } = vhost;
const hex = (bytes) => bytes.toString("hex");
const unspaced = (text) => text.replaceAll(/\s/g, "");

test.each([
  ["GET_FEATURES", vhost.GET_FEATURES, "01000000 05000000 08000000 467e0074 09000000"],
  ["GET_PROTOCOL_FEATURES", vhost.GET_PROTOCOL_FEATURES, "0f000000 05000000 08000000 2b920000 00000000"],
  ["GET_QUEUE_NUM", vhost.GET_QUEUE_NUM, "11000000 05000000 08000000 00010000 00000000"],
  ["GET_MAX_MEM_SLOTS", vhost.GET_MAX_MEM_SLOTS, "24000000 05000000 08000000 00020000 00000000"],
])("the reply to %s, byte for byte, even if an acknowledgement is asked for", async (_, request, expected) => {
  const frontEnd = frontEndFor((await openDoor()).socket).connect();
  for (const flags of [1, 9]) expect(hex(await frontEnd.exchange(message(request, flags)))).toBe(unspaced(expected));
});

test("the configuration space, byte for byte, in the size that is asked for", async () => {
  const { frontEnd } = await attachedDisk({ blockSize: 4096 });
  const expected = `0000020000000000 00000400 7e000000 00000000 00100000 0000 0100 20000000 0100 0001
    00004000 00010000 08000000 00000100 01000000 01`;
  expect(hex(await frontEnd.config(57))).toBe(unspaced(expected));
  expect(await frontEnd.get(vhost.GET_CONFIG, dwords(250, 8, 0, 0, 0))).toHaveLength(0);
});

test.each([
  // The exponent of the physical block, the offset, and the least and the best sizes of a request.
  [512, 0n, "00 00 0800 00010000"],
  [4096, 0n, "00 00 0100 20000000"],
  [4096, vhost.F_BLK_SIZE, "03 00 0800 00010000"],
])(
  "the topology of %i-byte blocks counts those that the driver knows (declined: %i)",
  async (blockSize, without, hexed) => {
    const { frontEnd } = await attachedDisk({ blockSize, without });
    expect(hex((await frontEnd.config()).subarray(24, 32))).toBe(unspaced(hexed));
  },
);

/** The messages that the back-end sends from now on. */
async function newsFor(frontEnd) {
  const [[ours, theirs], news] = [socketPair(), []];
  const channel = new Channel(ours, vhost.FRAMING, { message: (bytes) => news.push(hex(bytes)), closed() {} });
  onTestFinished(() => channel.close());
  await frontEnd.set(vhost.SET_BACKEND_REQ_FD, undefined, [closedLater(theirs)]);
  return news;
}

test("a stopped device hears of no change until a ring starts", async () => {
  const { frontEnd, drive } = await attachedDisk();
  const news = await newsFor(frontEnd);
  await frontEnd.config();
  await frontEnd.get(vhost.GET_VRING_BASE, dwords(0, 0));
  await new NvmeClient(drive.connect()).detachNamespace(1);
  for (let trips = 0; trips < 8; trips++) await frontEnd.get(vhost.GET_FEATURES);
  expect(news).toEqual([]);
  await frontEnd.createRing(1);
  await expect.poll(() => news.length).toBe(1);
});

test("a namespace that goes or comes back is announced, with its new capacity", async () => {
  const { frontEnd, drive, ring } = await attachedDisk();
  const news = await newsFor(frontEnd);
  const capacity = async () => (await frontEnd.config()).readBigUInt64LE();
  const [before, nvme] = [await capacity(), new NvmeClient(drive.connect())];
  await nvme.detachNamespace(1);
  await expect.poll(() => news).toEqual(["020000000100000000000000"]);
  expect([await capacity(), (await ring.read(0, 512)).status]).toEqual([0n, 1]);
  await nvme.attachNamespace(1);
  await expect.poll(() => news.length).toBe(2);
  expect([await capacity(), (await ring.read(0, 512)).status]).toEqual([before, OK]);
});

const region = (address, size, offset) => Buffer.concat([quads(0), describeRegion({ address, size, offset })]);

test.each([
  ["message 99 is not supported", 99],
  ["power of two", vhost.SET_VRING_NUM, dwords(1, 96)],
  ["power of two", vhost.SET_VRING_NUM, dwords(1, 65536)],
  ["cannot change while it runs", vhost.SET_VRING_ADDR, Buffer.concat([dwords(0, 1), quads(0, 0, 0, 0)])],
  ["only the write-cache switch", vhost.SET_CONFIG, Buffer.concat([dwords(0, 8, 0), quads(1)])],
  ["only the write-cache switch", vhost.SET_CONFIG, Buffer.concat([dwords(32, 4, 0), dwords(0)])],
  ["claims 1 bytes and has 0", vhost.SET_CONFIG, dwords(32, 1, 0)],
  ["cannot change while a ring runs", vhost.SET_INFLIGHT_FD, vhost.inflightDescription(4096, 0, 1, 128), "memory"],
  ["no ring 256", vhost.SET_VRING_NUM, dwords(256, 8)],
  ["cannot change while it runs", vhost.SET_VRING_BASE, dwords(0, 5)],
  ["lacks its descriptor", vhost.SET_VRING_CALL, quads(0)],
  ["needs an eventfd", vhost.SET_VRING_KICK, quads(0x100)],
  ["EPERM", vhost.SET_VRING_KICK, quads(0), "file"],
  ["before it was set up", vhost.SET_VRING_KICK, quads(1), "event"],
  ["2 regions and 1 descriptors", vhost.SET_MEM_TABLE, dwords(2, 0), "memory"],
  ["cut short", vhost.SET_MEM_TABLE, dwords(1, 0), "memory"],
  ["cut short", vhost.SET_FEATURES, dwords(1)],
  ["passes the end of the file", vhost.SET_MEM_TABLE, Buffer.concat([dwords(1, 0), quads(0, 2 ** 30, 0, 0)]), "memory"],
  ["overlaps another", vhost.ADD_MEM_REG, region(vhost.RAM_BASE, 4096), "memory"],
  ["out of range", vhost.ADD_MEM_REG, Buffer.concat([quads(0, 2n ** 64n - 4096n, 8192, 0, 0)]), "memory"],
  ["cannot be mapped", vhost.ADD_MEM_REG, region(0, 4096), "event"],
  ["no such memory region", vhost.REM_MEM_REG, region(0, 4096)],
])("a refused message leaves the disk working: %s", async (reason, request, payload, kind) => {
  const { frontEnd, ring, logged } = await attachedDisk();
  const file = openSync(import.meta.filename, "r");
  const passed = { file, event: ring.kickEvent, memory: frontEnd.ram.fd }[kind];
  expect(await frontEnd.trySet(request, payload, kind ? [passed] : [])).toBe(false);
  closeSync(file);
  expect(logged).toEqual([expect.stringContaining(reason)]);
  expect((await ring.read(0, 512)).status).toBe(OK);
});

test.each([
  ["is not supported", message(99, 1)],
  ["does not speak vhost-user", message(1, 2)],
  ["claims 4294967307 bytes", dwords(1, 1, 0xffffffff)],
  ["no ring 300", message(vhost.GET_VRING_BASE, 1, dwords(300, 0))],
  ["lacks its descriptor", message(vhost.SET_LOG_BASE, 1, quads(4096, 0))],
  ["for 0 rings", message(vhost.GET_INFLIGHT_FD, 1, vhost.inflightDescription(0, 0, 0, 128))],
  ["for 257 rings", message(vhost.GET_INFLIGHT_FD, 1, vhost.inflightDescription(0, 0, 257, 128))],
  ["of 32769 entries", message(vhost.GET_INFLIGHT_FD, 1, vhost.inflightDescription(0, 0, 1, 32769))],
])("a front end that cannot be told of a refusal is dropped, and the next is served: %s", async (reason, bytes) => {
  const { frontEnd, logged, socket } = await attachedDisk();
  expect(await frontEnd.exchange(bytes)).toBeUndefined();
  expect(logged).toEqual([expect.stringContaining(reason)]);
  expect((await (await attach(socket)).ring.read(0, 512)).status).toBe(OK);
});

test("a peer that stalls in the middle of a message stalls neither another door nor its own rings", async () => {
  const { frontEnd, ring, doorOn } = await attachedDisk();
  const whole = message(vhost.SET_VRING_ENABLE, 9, dwords(0, 1));
  frontEnd.channel.send(whole.subarray(0, 15));
  const other = await attach(await doorOn(2));
  for (const each of [other.ring, ring]) expect((await each.read(0, 512)).status).toBe(OK);
  expect(hex(await frontEnd.exchange(whole.subarray(15)))).toBe(
    unspaced("12000000 05000000 08000000 0000000000000000"),
  );
});

test("rings outside the shared memory give one line with the cause and the cure", async () => {
  const { socket, logged } = await openDoor();
  const frontEnd = await frontEndFor(socket).connect().negotiate();
  await frontEnd.setMemoryTable([]);
  for (const index of [0, 1]) await frontEnd.createRing(index);
  expect(logged).toEqual([
    expect.stringMatching(/^[^\n]*RAM is not shared[^\n]*memory-backend-memfd[^\n]*share=on[^\n]*$/),
  ]);
});

test("a namespace that is not attached is refused, and a mere probe of the socket is not logged", async () => {
  const { doorOn, socket, logged } = await openDoor();
  await expect(doorOn(3)).rejects.toThrow("no attached namespace 3");
  closeSync(addon().connect(socket));
  await attach(socket);
  expect(logged).toEqual([]);
});
