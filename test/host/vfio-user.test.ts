import { randomBytes } from "node:crypto";
import { ftruncateSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { connectVfioUser } from "../../src/host/nvme/pcie/initiator.js";
import { UserError } from "../../src/support/errors.js";
import { holdings } from "../addon/descriptors.js";
import { verbsOn } from "../cli/tcg-runner.js";
import { io } from "../nvme/host.js";
import { testDrive } from "../support/drive.js";
import { fuzzRuns } from "../support/fuzz.js";
import { NS1, ownedHostsOn } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";
import { dwords, Message } from "../support/vfio-user-client.js";
import { pcieDoor } from "../transport/vfio-user/rig.js";
import { DMA_READ, DMA_WRITE, foreignController, NO_REPLY } from "./foreign-controller.js";

const LARGE = { nvme: { maxTransferSize: "4M" } };
const IDENTIFY = { opcode: 6, cdw10: 1, receive: 4096 };

async function connected(socket, options) {
  const initiator = await connectVfioUser({ socket, ...options });
  onTestFinished(() => initiator.close());
  return initiator;
}

const foreign = async (options) => foreignController((await testDrive(LARGE)).connect(), options);

describe.for([
  ["our door", () => pcieDoor(LARGE)],
  ["a model that is not ours", foreign],
])("on %s", ([, serve]) => {
  test("data of any length comes back, through chained PRP lists too", async () => {
    const initiator = await connected((await serve()).socket);
    for (const blocks of [1, 8, 9, 17, 513 * 8, 514 * 8]) {
      const data = randomBytes(512 * blocks);
      expect((await initiator.io({ ...io.write(1, 3, data) })).status).toBe(0);
      expect((await initiator.io(io.read(1, 3, blocks))).data.equals(data)).toBe(true);
    }
  });

  test("more commands than a queue holds wait their turn", async () => {
    const nvme = new NvmeClient(await connected((await serve()).socket));
    const blocks = Array.from({ length: 80 }, () => randomBytes(512));
    await Promise.all(blocks.map((data, lba) => nvme.write(NS1, lba, data)));
    expect(await Promise.all(blocks.map((_, lba) => nvme.read(NS1, lba, 1)))).toEqual(blocks);
  });

  test("a range is locked, and stays so over a reset", async () => {
    const initiator = await connected((await serve()).socket);
    const { nvme, admin } = await ownedHostsOn(initiator);
    await admin((session) => session.setRange(0, { readLockEnabled: true, readLocked: true }));
    await initiator.resetController();
    await expect(nvme.read(NS1, 0, 1)).rejects.toThrow("Access Denied");
  });
});

test("the tcg command works on vfio-user:SOCKET, and is no reset to the TPer", async () => {
  const { socket, drive } = await pcieDoor();
  const { ok, json, refused, own } = verbsOn(`vfio-user:${socket}`);
  await ok("block-sid --clear-on-hardware-reset");
  expect((await json("discover")).blockSid.blocked).toBe(true);
  await drive.powerCycle();
  await own();
  expect(drive.status().locking).toMatchObject({ owned: true, active: true });
  expect(await verbsOn("vfio-user:").refused("discover")).toContain("Write a socket's path");
  expect(await refused("revert --psid --yes")).toContain("set OPALDRIVE_PSID");
});

test("closing deletes the queues and shuts the controller down, and leaves nothing open", async () => {
  const model = await foreign();
  const before = holdings();
  const initiator = await connectVfioUser(model);
  await initiator.io(io.flush(1));
  await initiator.close();
  expect(model.log).toEqual(["CC 0", "CC 460000", "CC 460001", 9, 5, 1, 0, 4, "CC 464001"]);
  await expect(initiator.admin(IDENTIFY)).rejects.toThrow("connection has ended");
  await expect.poll(holdings).toEqual(before);
});

describe("a peer that is wrong or dead", () => {
  const on = (wanted, change) => ({
    meddle: (reply, command, model) => (command === wanted ? change(reply, model) : reply),
  });
  const patched = (offset, value) => (reply) =>
    Buffer.concat([reply.subarray(0, offset), dwords(value), reply.subarray(offset + 4)]);

  test("that is not there is named", async () => {
    const socket = join(scratchFolder(), "none");
    await expect(connectVfioUser({ socket })).rejects.toThrow(`cannot connect to ${socket}: there is no such socket`);
  });

  test.for([
    [
      "says nothing",
      on(Message.Version, () => NO_REPLY),
      /did not answer Version in 0.3 s; is .* no other client/,
      300,
    ],
    ["hangs up", on(Message.GetInfo, (_, model) => model.connection.destroy() && NO_REPLY), "connection has ended"],
    ["speaks HTTP", on(Message.Version, () => Buffer.from("HTTP/1.1 400 Bad Request\r\n")), "a message claims"],
    ["speaks a later version", on(Message.Version, patched(16, 1)), "speaks version 1"],
    [
      "refuses the memory",
      on(Message.DmaMap, (reply) => patched(12, 12)(patched(8, 0x21)(reply))),
      "DmaMap with errno 12",
    ],
    ["cuts a reply short", on(Message.Read, (reply) => patched(4, 32)(reply).subarray(0, 32)), "has the wrong size"],
    ["is a network card", { pciClass: 0x02000000 }, "no NVMe controller: its PCI class is 0200h"],
    ["never becomes ready", { ready: false }, "did not become ready in 0.5 s"],
  ])("that %s is reported", async ([, options, message, timeoutMs]) => {
    const { socket } = await foreign(options);
    const before = holdings();
    await expect(connectVfioUser({ socket, timeoutMs })).rejects.toThrow(message);
    await expect.poll(holdings).toEqual(before);
  });

  test.for([
    ["dies", (model) => model.connection.destroy(), "connection has ended"],
    ["fails", (model) => Object.assign(model.registers, { 28: 3 }), "fatal error (CSTS.CFS)"],
    ["is pulled out", (model) => Object.assign(model.registers, { 28: -1 }), "has left the bus"],
  ])("that %s under a command ends it", async ([, strike, message]) => {
    const model = await foreign();
    const initiator = await connected(model.socket);
    model.answers = false;
    const command = initiator.admin(IDENTIFY);
    strike(model);
    await expect(command).rejects.toThrow(message);
  });

  test("that cuts the shared memory short causes a timeout, and no crash", async () => {
    const initiator = await connected((await pcieDoor()).socket);
    ftruncateSync(initiator.host.memory.region.fd, 0);
    await expect(initiator.host.run(initiator.host.adminQueue, IDENTIFY, 50)).rejects.toThrow("did not complete");
  });

  test("that never greets is given up after 15 s", async () => {
    const { socket } = await foreign({ meddle: () => NO_REPLY });
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => vi.useRealTimers());
    const refused = expect(connectVfioUser({ socket })).rejects.toThrow("did not answer Version in 15 s");
    await vi.advanceTimersByTimeAsync(15_000);
    await refused;
  });

  test("that drops a command works again after a reset, which ends those still waiting", async () => {
    const model = await foreign();
    const initiator = await connected(model.socket);
    model.answers = false;
    await expect(initiator.host.run(initiator.host.adminQueue, IDENTIFY, 20)).rejects.toThrow(
      "complete Identify in 0.02 s",
    );
    const waiting = expect(initiator.admin({ opcode: 0x0c })).rejects.toThrow("was reset");
    await initiator.host.device.read(0x1c);
    await initiator.host.device.read(0x1c);
    model.answers = true;
    await Promise.all([initiator.resetController(), waiting]);
    expect((await initiator.admin(IDENTIFY)).status).toBe(0);
  });

  test.for([
    ["below it", DMA_READ, 2 ** 32 - 1, 2, undefined, 14],
    ["past it", DMA_WRITE, 2 ** 32 + 2 ** 26 - 1, 2, Buffer.alloc(2), 14],
    ["by the gigabyte", DMA_READ, 2 ** 32, 2 ** 30, undefined, 14],
    ["with too little data", DMA_WRITE, 2 ** 32, 8, Buffer.alloc(2), 22],
    ["by an unknown command", 99, 2 ** 32, 8, undefined, 95],
  ])("that reaches for memory %s gets an error number", async ([, command, address, count, data, errno]) => {
    const model = await foreign();
    const initiator = await connected(model.socket);
    // The last doorbell write must not cross the model's message.
    await initiator.host.device.read(0x1c);
    expect((await model.dma(command, address, count, data)).subarray(4)).toEqual(dwords(16, 0x21, errno));
    expect((await initiator.admin(IDENTIFY)).status).toBe(0);
  });

  test("whose replies are damaged anywhere causes a plain error at worst", async () => {
    const drive = (await testDrive()).connect();
    const outcomes = new Set();
    const property = fc.asyncProperty(fc.nat(24), fc.nat(47), fc.nat(255), async (victim, at, byte) => {
      let count = 0;
      const meddle = (reply) =>
        count++ === victim ? reply.fill(byte, at % reply.length, (at % reply.length) + 1) : reply;
      const model = await foreignController(drive, { meddle });
      const outcome = await connectVfioUser({ socket: model.socket, timeoutMs: 150 })
        .then((initiator) => initiator.admin(IDENTIFY).finally(() => initiator.close()))
        .catch((error) => error);
      if (outcome instanceof Error) expect(outcome).toBeInstanceOf(UserError);
      outcomes.add(outcome instanceof Error);
    });
    await fc.assert(property, { numRuns: fuzzRuns(40) });
    expect(outcomes).toContain(true);
  });
});
