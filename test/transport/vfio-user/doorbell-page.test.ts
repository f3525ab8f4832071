import { randomBytes } from "node:crypto";
import { ftruncateSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { NvmeClient } from "../../../src/host/nvme/client.js";
import { DoorbellPage, LONGEST_PAUSE_MS } from "../../../src/transport/vfio-user/doorbell-page.js";
import { holdings } from "../../addon/descriptors.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { NS1 } from "../../support/hosts.js";
import { CC, CSTS, PcieHost } from "../../support/pcie-host.js";
import { BAR0, Message } from "../../support/vfio-user-client.js";
import { bytesOf, expectReleased, loggingDrive } from "../door-rig.js";
import { MappingHost } from "./mapping-host.js";
import { ASYNC_EVENT, addPcieDoor, FLUSH, settle } from "./rig.js";

async function doorWithHost(mappedDoorbells) {
  const rig = await loggingDrive();
  const socket = await addPcieDoor(rig, { mappedDoorbells });
  const idle = holdings();
  const host = new MappingHost(socket);
  onTestFinished(() => host.close());
  return { ...rig, idle, host, client: host.client };
}

async function mappedHost() {
  const rig = await doorWithHost(true);
  await (await (await rig.host.attach()).mapDoorbells()).start(8);
  return rig;
}

async function expectRoundTrip(host) {
  const [nvme, data] = [new NvmeClient(host), randomBytes(4096)];
  await nvme.write(NS1, 8, data);
  expect(await nvme.read(NS1, 8, 8)).toEqual(data);
}

test("a client that states capabilities is offered no page unless the door was told to", async () => {
  const { host, client } = await doorWithHost(false);
  await client.negotiate();
  const plain = "20000000 03000000 00000000 00000000 0040000000000000 0000000000000000";
  expect([await host.regionInfo(0, 4064), client.received]).toEqual([bytesOf(plain), []]);
});

test("BAR0's description, byte for byte, says how much room it needs, and then names the page", async () => {
  const { host, client } = await doorWithHost(true);
  await client.negotiate();
  const short = "40000000 07000000 00000000 00000000 0040000000000000 0000000000000000";
  expect([await host.regionInfo(0, 32), client.received]).toEqual([bytesOf(short), []]);
  const whole = `40000000 0f000000 00000000 20000000 0040000000000000 0000000000000000
    0100 0100 00000000 01000000 00000000 0010000000000000 0010000000000000`;
  expect(await host.regionInfo(0, 64)).toEqual(bytesOf(whole));
  await host.regionInfo(7, 64);
  expect(client.received).toHaveLength(1);
});

test("SPDK's initiator attaches with no option, polls, and leaves nothing open", async () => {
  const { host, client, idle, warnings, errors } = await doorWithHost(false);
  await host.attachAsSpdk();
  const polling = setInterval(() => host.queues.map((queue) => queue.reap()), 1);
  onTestFinished(() => clearInterval(polling));
  expect(await client.read(BAR0, 0x08)).toBe(0x10400);
  await host.start(8);
  for (let rounds = 0; rounds < 10; rounds++) await expectRoundTrip(host);
  clearInterval(polling);
  await host.close();
  await expectReleased(idle);
  expect([host.doorbellWrites, warnings, errors]).toEqual([0, [], []]);
});

test("a ring is noticed after a long silence, and a full completion queue goes on when its head moves", async () => {
  const { host } = await mappedHost();
  const queue = await host.createQueue(2, 8, 2);
  await sleep(100);
  const completions = await Promise.all(Array.from({ length: 6 }, () => queue.run(FLUSH)));
  expect([completions.map(({ status }) => status), host.doorbellWrites]).toEqual([Array(6).fill(0), 0]);
});

test("what the page held before a reset rings no new queue", async () => {
  const { host, client } = await mappedHost();
  await expectRoundTrip(host);
  client.post(CC, 0);
  await host.start(8);
  await settle(host);
  expect(host.bytes(host.queues[1].completions, 16)).toEqual(Buffer.alloc(16));
  await expectRoundTrip(host);
});

test("messages, the page and shadow doorbells may take turns, as QEMU unmaps the page during INTx", async () => {
  const { host } = await mappedHost();
  const { doorbells } = host;
  for (let turn = 0; turn < 12; turn++) {
    host.doorbells = turn % 3 ? doorbells : undefined;
    await expectRoundTrip(host);
  }
  await host.useShadowDoorbells();
  // Linux's rule for shadows, with its register writes going to the page.
  const toPage = { post: (offset, value) => Atomics.store(doorbells, (offset - 0x1000) / 4, value) };
  const { client } = host;
  host.ring = (...args) => {
    host.client = toPage;
    PcieHost.prototype.ring.apply(host, args);
    host.client = client;
  };
  await host.createQueue(2, 8);
  for (let turn = 0; turn < 12; turn++) expect((await host.queues[2].run(FLUSH)).status).toBe(0);
});

test("a value that a doorbell cannot hold raises an error event", async () => {
  const { host } = await mappedHost();
  const event = host.queues[0].run(ASYNC_EVENT);
  await settle(host);
  host.doorbells[2] = 8;
  expect((await event).result & 0xffff).toBe(0x0100);
  await expectRoundTrip(host);
});

test("pauses grow with the silence, up to a limit", () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
  const page = new DoorbellPage();
  onTestFinished(() => {
    page.close();
    vi.useRealTimers();
  });
  const looks = [];
  const look = () => looks.push(performance.now()) && page.pause(look);
  page.noteWork();
  expect(page.pause(look)).toBe(false);
  vi.advanceTimersByTime(1);
  expect(page.pause(look)).toBe(true);
  vi.advanceTimersByTime(2000);
  const pauses = looks.slice(1).map((time, index) => time - looks[index]);
  expect([pauses[0], pauses.at(-1), Math.max(...pauses)]).toEqual([1, LONGEST_PAUSE_MS, LONGEST_PAUSE_MS]);
});

test("nothing that is written to the page, nor cutting it off, outlasts a reset", async () => {
  const { host, client, errors } = await mappedHost();
  const value = fc.oneof(fc.nat(9), fc.constantFrom(0xffff, 0x10001, 2 ** 32 - 1));
  async function restart() {
    await client.call(Message.Reset);
    await host.configure();
    await host.start(8);
    expect((await host.io(FLUSH)).status).toBe(0);
  }
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(fc.nat(7), value), { minLength: 6 }), async (writes) => {
      for (const [doorbell, written] of writes) {
        host.doorbells[doorbell] = written;
        // Any message makes the door look.
        await host.configure();
      }
      await restart();
    }),
    { numRuns: fuzzRuns(40) },
  );
  host.doorbells = undefined;
  ftruncateSync(client.received[0], 0);
  await restart();
  expect([await client.read(BAR0, CSTS), errors]).toEqual([1, []]);
});
