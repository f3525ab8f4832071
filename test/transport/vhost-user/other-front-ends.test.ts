// The messages of front ends that need KVM, in the order and with the flags that their sources give.
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { MiB } from "../../../src/support/size.js";
import { closedLater, socketPair } from "../../addon/descriptors.js";
import { dwords, OK, quads } from "./driver-ring.js";
import * as vhost from "./front-end.js";
import { frontEndFor, openDoor, settle } from "./rig.js";

const bits = (...numbers) => numbers.reduce((all, number) => all | (1n << BigInt(number)), 0n);
const DEVICE_BITS = (1n << 24n) - 1n;

/** `acknowledged` says whether it asks for acknowledgements once it may. */
async function greeting({ wanted, protocol, acknowledged = false, ...options }) {
  const door = await openDoor(options);
  const frontEnd = frontEndFor(door.socket, 32 * MiB).connect();
  const post = (request, payload, fds) => frontEnd.channel.send(vhost.message(request, 1, payload), fds);
  post(vhost.SET_OWNER);
  frontEnd.features = (await frontEnd.get(vhost.GET_FEATURES)).readBigUInt64LE() & wanted;
  const agreed = (await frontEnd.get(vhost.GET_PROTOCOL_FEATURES)).readBigUInt64LE() & protocol;
  post(vhost.SET_PROTOCOL_FEATURES, quads(agreed));
  if (!acknowledged) frontEnd.set = post;
  return { ...door, frontEnd, agreed };
}

/** All three give the addresses before the base, and no eventfd for errors. */
async function activate(frontEnd, ring, { beforeAddresses } = {}) {
  await frontEnd.set(vhost.SET_FEATURES, quads(frontEnd.features));
  await frontEnd.setMemoryTable(frontEnd.regions);
  await frontEnd.set(vhost.SET_VRING_NUM, dwords(0, ring.size));
  await beforeAddresses?.();
  await frontEnd.set(vhost.SET_VRING_ADDR, frontEnd.ringAddresses(ring));
  await frontEnd.set(vhost.SET_VRING_BASE, dwords(0, ring.availableIndex));
  await frontEnd.set(vhost.SET_VRING_CALL, quads(0), [ring.callEvent]);
  await frontEnd.set(vhost.SET_VRING_KICK, quads(0), [ring.kickEvent]);
  await frontEnd.set(vhost.SET_VRING_ENABLE, dwords(0, 1));
}

test("crosvm fills a ring of 32,768 entries, and is not dropped for what its guest writes to the configuration", async () => {
  const wanted = DEVICE_BITS | bits(28, 29, 30, 32);
  const { frontEnd, drive, logged } = await greeting({ wanted, protocol: bits(0, 3, 5, 9, 19, 22) });
  frontEnd.set(vhost.SET_BACKEND_REQ_FD, undefined, [socketPair().map(closedLater)[0]]);
  await frontEnd.get(vhost.GET_QUEUE_NUM);
  await frontEnd.config();
  const ring = frontEnd.layOutRing(0, 32768);
  await activate(frontEnd, ring);
  frontEnd.set(vhost.SET_CONFIG, Buffer.concat([dwords(0, 4, 1), dwords(7)]));
  const data = randomBytes(512);
  expect(await ring.write(0, data)).toBe(OK);

  // One chain, offered in every entry.
  await ring.read(0, 512, { indirect: true });
  const head = ring.availableWords[2 + ring.availableIndex - 1];
  const held = [];
  drive.doorSide.interceptor = (_, request, proceed) => held.push(() => proceed(request));
  ring.availableWords.fill(head, 2, 2 + ring.size);
  ring.availableIndex += ring.size - 1;
  void ring.offerHead(head);
  ring.kick();
  await expect.poll(() => held.length).toBe(1024);
  await settle(frontEnd);
  expect(held).toHaveLength(1024);
  drive.doorSide.interceptor = undefined;
  for (const proceed of held) proceed();
  await expect.poll(() => ring.usedIndex, { timeout: 60_000 }).toBe(32770);
  expect([(await ring.read(0, 512)).data, logged]).toEqual([data, []]);
});

test("Firecracker takes no block size, and its sectors reach 4096-byte blocks", async () => {
  const { frontEnd, logged } = await greeting({ wanted: bits(5, 9, 29, 30, 32), protocol: bits(9), blockSize: 4096 });
  await frontEnd.config(60);
  const ring = frontEnd.layOutRing(0, 256);
  await activate(frontEnd, ring);
  const sectors = Array.from({ length: 12 }, () => randomBytes(512));
  expect(await Promise.all(sectors.map((data, index) => ring.write(3 + index, data)))).toEqual(Array(12).fill(OK));
  expect((await ring.read(2, 14 * 512)).data).toEqual(Buffer.concat([Buffer.alloc(512), ...sectors], 14 * 512));
  expect(logged).toEqual([]);
});

test("cloud-hypervisor gets inflight tracking, in-order, the dirty log and the write-cache switch", async () => {
  const wanted = bits(1, 2, 4, 5, 6, 9, 10, 11, 13, 14, 26, 28, 29, 30, 32, 35, 36, 38);
  const protocol = bits(0, 1, 3, 9, 12, 15, 19);
  const { frontEnd, agreed, logged } = await greeting({ wanted, protocol, acknowledged: true });
  expect([agreed & bits(1, 12), frontEnd.features & bits(10, 11, 26, 35)]).toEqual([bits(1, 12), bits(10, 11, 26, 35)]);
  frontEnd.features &= ~vhost.F_LOG_ALL;
  await frontEnd.config(60);
  const ring = frontEnd.layOutRing();
  // Its base is the available index, which this request has already moved.
  const early = ring.read(0, 512);
  await activate(frontEnd, ring, { beforeAddresses: () => frontEnd.trackInflight(1, 128) });
  expect((await early).status).toBe(OK);
  // Its flag for an ordinary write has the value of QEMU's for a migration.
  await frontEnd.set(vhost.SET_CONFIG, Buffer.concat([dwords(32, 1, 1), Buffer.of(0)]));
  expect((await frontEnd.config())[32]).toBe(0);

  await frontEnd.setLog();
  await frontEnd.setLogging(true);
  // It gives a new log for each pass.
  const { bytes: log } = await frontEnd.setLog();
  await ring.read(0, 512);
  expect([log.some((byte) => byte !== 0), logged]).toEqual([true, []]);
});
