import { describe, expect, test } from "vitest";
import { InterruptPacer } from "../../../src/transport/vfio-user/interrupt-pacer.js";
import { io, sectors } from "../../nvme/host.js";
import { HostQueue, prps } from "../../support/pcie-host.js";
import { bytesOf } from "../door-rig.js";
import { ASYNC_EVENT, attachedHost, FLUSH, isUntouched, PING, room, settle, startedHost } from "./rig.js";

/** An I/O command that needs no buffer and ends at once. */
const VERIFY = io.verify(1, 0, 1);
const statuses = async (completions) => (await Promise.all(completions)).map(({ status }) => status);

test("a completion, byte for byte, with its phase turning at the wrap", async () => {
  const { host } = await startedHost();
  const queue = await host.createQueue(2, 2);
  expect((await queue.run(FLUSH)).entry).toEqual(bytesOf("00000000 00000000 0100 0200 0100 0100"));
  expect((await queue.run({ opcode: 0x7e, nsid: 1 })).entry).toEqual(bytesOf("00000000 00000000 0000 0200 0200 0380"));
  expect((await queue.run(FLUSH)).entry).toEqual(bytesOf("00000000 00000000 0100 0200 0300 0000"));
});

test("admin queues of two entries serve commands beside an event request, as OVMF's must", async () => {
  const { host } = await attachedHost();
  await host.enable(2);
  void host.admin(ASYNC_EVENT);
  await settle(host);
  for (let count = 0; count < 5; count++) expect((await host.admin(PING)).status).toBe(0);
});

test("two submission queues share a completion queue", async () => {
  const { host, queue } = await startedHost();
  const second = new HostQueue(host, 2, 8);
  const create = { opcode: 1, pointer: prps(second.submissions), cdw10: 0x70002, cdw11: 0x10001 };
  expect((await host.queues[0].run(create)).status).toBe(0);
  void second.run(FLUSH);
  await expect.poll(() => host.bytes(queue.completions, 16)).toEqual(bytesOf("00000000 00000000 0100 0200 0100 0100"));
});

test.each([5, 1])("a queue outside the guest's memory is refused (opcode %i)", async (opcode) => {
  const { host } = await startedHost();
  const lastPage = host.region.address + host.region.size - 4096;
  const create = { opcode, pointer: prps(lastPage), cdw10: 0x3ff0002, cdw11: 0x10001 };
  expect((await host.queues[0].run(create)).status).toBe(0x002);
});

describe.each([false, true])("with shadow doorbells %s", (shadow) => {
  async function started() {
    const rig = await startedHost();
    if (shadow) await rig.host.useShadowDoorbells();
    return rig;
  }

  test("a full completion queue is not overrun, and commands go on when it has room", async () => {
    const { host } = await started();
    const queue = await host.createQueue(2, 32, 4);
    queue.stalled = true;
    const completions = Array.from({ length: 20 }, () => queue.run(VERIFY));
    await expect.poll(() => host.bytes(queue.completions, 64)[46]).toBe(1);
    await settle(host);
    expect(host.bytes(queue.completions + 48, 32)).toEqual(Buffer.alloc(32));
    queue.stalled = false;
    expect(queue.reap()).toBe(3);
    expect(await statuses(completions)).toEqual(Array(20).fill(0));
  });

  test("an event waits for room in the admin completion queue", async () => {
    const { host, client } = await started();
    const admin = host.queues[0];
    const event = admin.run(ASYNC_EVENT);
    await admin.run(PING);
    admin.stalled = true;
    for (let count = 0; count < 31; count++) void admin.run(PING);
    await expect.poll(() => host.bytes(admin.completions + 16 * ((admin.head + 30) % 32), 16)[12]).not.toBe(0);
    await settle(host);
    client.post(0x1100, 0);
    await settle(host);
    admin.stalled = false;
    expect(admin.reap()).toBe(31);
    expect((await event).result).toBe(0x010000);
  });

  test.each([1, 3, 32])("no command is lost at depth %i on two queues, over many wraps", async (depth) => {
    const { host, queue } = await started();
    const queues = [queue, await host.createQueue(2, 33)];
    const results = [];
    const work = async (each) => {
      for (let count = 0; count < 960 / depth; count++) results.push((await each.run(VERIFY)).status);
    };
    await Promise.all(queues.flatMap((each) => Array.from({ length: depth }, () => work(each))));
    expect(results).toEqual(Array(1920).fill(0));
  });

  test("the door stops polling once the host is quiet, even with its completion queue full", async () => {
    const { host, queue } = await started();
    await Promise.all(Array.from({ length: 32 }, () => queue.run(VERIFY)));
    const full = await host.createQueue(2, 32, 4);
    full.stalled = true;
    for (let count = 0; count < 8; count++) void full.run(VERIFY);
    await settle(host);
    await expect.poll(() => process.getActiveResourcesInfo()).not.toContain("Immediate");
  });

  test("queues outlive their memory being unmapped and mapped again", async () => {
    const { host, client, queue } = await started();
    await client.unmap(host.region);
    const flushed = queue.run(FLUSH);
    await settle(host);
    expect(queue.reap()).toBe(0);
    await client.map(host.region);
    expect((await flushed).status).toBe(0);
  });
});

test("shadow doorbells spare a busy host its register writes, and end with a reset", async () => {
  const { host, queue } = await startedHost();
  await host.useShadowDoorbells();
  const { doorbells } = host.shadow;
  host.doorbellWrites = 0;
  await Promise.all(Array.from({ length: 40 }, () => queue.run(VERIFY)));
  expect(host.doorbellWrites).toBeLessThanOrEqual(2);
  await host.resetController();
  doorbells[2] = 9;
  expect((await host.io(FLUSH)).status).toBe(0);
  await settle(host);
  expect(host.bytes(host.queues[1].completions + 16, 16)).toEqual(Buffer.alloc(16));
});

test.each([
  ["of a queue that does not exist", 0x1028, 0, 0x010000],
  ["with a tail past the queue", 0x1008, 64, 0x010100],
  ["with a head past what was posted", 0x100c, 1, 0x010100],
])("a doorbell %s raises an event and is ignored", async (_, offset, value, result) => {
  const { host, client } = await startedHost();
  const event = host.admin(ASYNC_EVENT);
  client.post(offset, value);
  expect((await event).result).toBe(result);
  expect((await host.io(FLUSH)).status).toBe(0);
});

describe("a read that waits for the disk", () => {
  async function waitingRead() {
    const rig = await startedHost();
    await rig.host.io(io.write(1, 0, sectors(1, 1)));
    const [buffer, resume] = [room(rig.host, 512), rig.folder.stall((kind, at) => kind === "read" && at === 0)];
    const read = rig.queue.run({ ...io.read(1, 0, 1), pointer: prps(buffer) });
    await expect.poll(() => rig.folder.waiting).toBe(1);
    return { ...rig, read, resume, untouched: () => isUntouched(rig.host.bytes(buffer, 512)) };
  }

  test("holds up no other command", async () => {
    const { host, read, resume } = await waitingRead();
    expect((await host.io(io.read(1, 8, 1))).status).toBe(0);
    resume();
    expect((await read).status).toBe(0);
  });

  test("is aborted when its queue is deleted", async () => {
    const { host, read, resume, untouched } = await waitingRead();
    expect((await host.admin({ opcode: 0, cdw10: 1 })).status).toBe(0);
    expect((await read).status).toBe(0x008);
    resume();
    await settle(host);
    expect(untouched()).toBe(true);
  });

  test("fails if its memory has gone, and completes once the queue is back", async () => {
    const { host, client, read, resume, untouched } = await waitingRead();
    await client.unmap(host.region);
    resume();
    await settle(host);
    await client.map(host.region);
    expect([(await read).status, untouched()]).toEqual([0x004, true]);
  });
});

describe("the pacing of interrupts", () => {
  /** A host that takes `costMs` to submit a command, and the sizes and delays of its interrupts over 100 ms. */
  function simulate(depth, costMs, pacer = new InterruptPacer()) {
    const interrupts = [];
    for (let [now, count, since] = [0, 0, 0]; now < 100; now += costMs) {
      if (count === 0) since = now;
      // The first round finds two commands, as it does whenever a host runs ahead of the drive.
      count = Math.min(depth, count + (now === 0 ? 2 : 1));
      if (!pacer.isDue(count, now)) continue;
      interrupts.push({ count, delay: now - since });
      count = 0;
    }
    return interrupts;
  }

  test("never delays a host of depth 1", () => {
    expect(simulate(1, 0.02).filter(({ delay }) => delay > 0)).toEqual([]);
  });

  test("gives a host of depth 32 one for every 16 commands, but for a measurement every 10 ms", () => {
    const counts = simulate(32, 0.02).map(({ count }) => count);
    expect(new Set(counts)).toEqual(new Set([2, 32, 16]));
    expect(counts.filter((count) => count === 32)).toHaveLength(10);
  });

  test("delays none by much more than a millisecond, however deep the queue", () => {
    expect(Math.max(...simulate(1000, 0.1).map(({ delay }) => delay))).toBeLessThan(1.11);
  });

  test("delays a host once when it goes from depth 32 to depth 1", () => {
    const pacer = new InterruptPacer();
    simulate(32, 0.02, pacer);
    expect([100.1, 101.1, 101.2, 101.3].map((now) => pacer.isDue(1, now))).toEqual([false, true, true, true]);
  });
});
