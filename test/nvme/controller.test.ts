import { describe, expect, test } from "vitest";
import { memoryInUse } from "../support/memory.js";
import { admin, CC, CSTS, ENABLED, INVALID_FIELD, INVALID_OPCODE, io, OK, sectors, testBench } from "./host.js";
import { configurationBlock, exchange, frame, programKey, rpmbAddress } from "./rpmb-host.js";

const [READY, FATAL, SHUTTING_DOWN, SHUT_DOWN, SUBSYSTEM_WAS_RESET] = [0x1, 0x2, 0x4, 0x8, 0x10];
const NSSR = 0x20;
const turn = () => new Promise(setImmediate);

const completionQueue = (id, more) => ({
  opcode: 0x05,
  cdw10: (63 << 16) | id,
  cdw11: (1 << 16) | 3,
  prp1: 0x1000,
  ...more,
});
const submissionQueue = (id, more) => ({
  opcode: 0x01,
  cdw10: (63 << 16) | id,
  cdw11: (1 << 16) | 1,
  prp1: 0x2000,
  ...more,
});

/** Makes syncs of these files wait until the function returned is called. */
function stallSyncs(folder, prefix) {
  const { promise, resolve } = withResolvers();
  const open = folder.openIfPresent.bind(folder);
  folder.openIfPresent = (name) => {
    const file = open(name);
    return file && name.startsWith(prefix) ? { ...file, sync: () => promise.then(file.sync) } : file;
  };
  return resolve;
}

function withResolvers() {
  const made = {};
  made.promise = new Promise((resolve) => Object.assign(made, { resolve }));
  return made;
}

describe("registers", () => {
  test("CAP and VS describe an NVMe 1.4 controller that can reset its subsystem", async () => {
    const { controller } = (await testBench()).host;
    expect([0x00, 0x04, 0x08, 0x38].map((offset) => controller.readRegister(offset))).toEqual([
      0x1e0103ff, 0x30, 0x10400, 0,
    ]);
  });

  test("a disabled controller runs no command", async () => {
    const { host } = await testBench();
    host.controller.writeRegister(CC, 0);
    expect([host.controller.readRegister(CSTS), await host.status(admin.identify(1))]).toEqual([0, 0x00c]);
  });

  test.each([0x10, 0x80, 0x800])("enabling with the unsupported choice %i is fatal until a reset", async (choice) => {
    const { host } = await testBench();
    host.controller.writeRegister(CC, 0);
    host.controller.writeRegister(CC, ENABLED | choice);
    expect(host.controller.readRegister(CSTS)).toBe(FATAL);
    host.reset();
    expect(host.controller.readRegister(CSTS)).toBe(READY);
  });

  test("a shutdown is complete only once writes are durable", async () => {
    const bench = await testBench();
    const { controller } = bench.host;
    await bench.host.ok(io.write(1, 0, sectors(1, 1)));
    controller.writeRegister(CC, ENABLED | 0x4000);
    expect(controller.readRegister(CSTS)).toBe(READY | SHUTTING_DOWN);
    await expect.poll(() => controller.readRegister(CSTS)).toBe(READY | SHUT_DOWN);
    await (await bench.crash()).host.ok(io.compare(1, 0, sectors(1, 1)));
  });

  test("NSSR resets every controller, and says so until the host clears the bit", async () => {
    const bench = await testBench();
    const controllers = [bench.host.controller, bench.connect("tcp").controller];
    const statuses = () => controllers.map((controller) => controller.readRegister(CSTS));
    controllers[0].writeRegister(NSSR, 1);
    expect(statuses()).toEqual([READY, READY]);
    controllers[0].writeRegister(NSSR, 0x4e564d65);
    expect(statuses()).toEqual([SUBSYSTEM_WAS_RESET, SUBSYSTEM_WAS_RESET]);
    bench.host.reset();
    controllers[1].writeRegister(CSTS, SUBSYSTEM_WAS_RESET);
    expect(statuses()).toEqual([READY | SUBSYSTEM_WAS_RESET, 0]);
    await bench.host.ok(io.read(1, 0, 1));
  });

  test("a fatal status silences a controller until a reset, unless its host has no registers", async () => {
    const bench = await testBench();
    const others = [bench.connect("local"), bench.connect("vhost-user")];
    const answers = [];
    for (const { controller } of [bench.host, ...others]) controller.failFatally();
    bench.host.submit(io.read(1, 0, 1), (completion) => answers.push(completion));
    for (const other of others) await other.ok(io.read(1, 0, 1));
    expect([bench.host.controller.readRegister(CSTS), answers]).toEqual([READY | FATAL, []]);
    bench.host.reset();
    await bench.host.ok(io.read(1, 0, 1));
  });
});

describe("queues", () => {
  test("are handed to the door, and deleted in the right order", async () => {
    const { host } = await testBench();
    await host.ok(completionQueue(1), completionQueue(16, { cdw11: 0xffff0001 }), submissionQueue(2));
    expect(await host.status({ opcode: 0x04, cdw10: 1 })).toBe(0x10c);
    await host.ok({ opcode: 0x7c, prp1: 0x3000, prp2: 0x4000 }, { opcode: 0x00, cdw10: 2 }, { opcode: 0x04, cdw10: 1 });
    expect(host.calls).toEqual([
      ["createCompletionQueue", { id: 1, entries: 64, address: 0x1000, vector: 1 }],
      ["createCompletionQueue", { id: 16, entries: 64, address: 0x1000, vector: undefined }],
      ["createSubmissionQueue", { id: 2, entries: 64, address: 0x2000, completionQueueId: 1 }],
      ["configureShadowDoorbells", 0x3000, 0x4000],
      ["deleteSubmissionQueue", 2],
      ["deleteCompletionQueue", 1],
    ]);
  });

  test.each([
    ["the admin queue's ID", completionQueue(0), 0x101],
    ["an ID in use", completionQueue(1), 0x101],
    ["an ID past the grant", submissionQueue(17), 0x101],
    ["one entry", completionQueue(2, { cdw10: 2 }), 0x102],
    ["more entries than MQES", submissionQueue(2, { cdw10: (1024 << 16) | 2 }), 0x102],
    ["scattered pages", completionQueue(2, { cdw11: 0 }), INVALID_FIELD],
    ["an unaligned address", submissionQueue(2, { prp1: 0x2004 }), 0x013],
    ["a vector that does not exist", completionQueue(2, { cdw11: (4 << 16) | 3 }), 0x108],
    ["a completion queue that does not exist", submissionQueue(2, { cdw11: (2 << 16) | 1 }), 0x100],
    ["the admin completion queue", submissionQueue(2, { cdw11: 1 }), 0x100],
    ["deleting the admin queue", { opcode: 0x00 }, 0x101],
    ["deleting a queue that does not exist", { opcode: 0x04, cdw10: 2 }, 0x101],
    ["one page for both doorbell buffers", { opcode: 0x7c, prp1: 0x3000, prp2: 0x3000 }, INVALID_FIELD],
  ])("%s is refused before the door hears of it", async (_, command, status) => {
    const { host } = await testBench();
    await host.ok(completionQueue(1));
    expect([await host.status(command), host.calls.length]).toEqual([status, 1]);
  });
});

describe("asynchronous events", () => {
  test("four requests may wait, and Abort ends one", async () => {
    const { host } = await testBench();
    const requests = [100, 101, 102, 103].map((id) => host.status({ opcode: 0x0c, id }));
    expect(await host.status({ opcode: 0x0c })).toBe(0x105);
    const aborts = [(102 << 16) | 1, 999 << 16, 102 << 16].map((cdw10) => host.result({ opcode: 0x08, cdw10 }));
    expect([await Promise.all(aborts), await requests[2]]).toEqual([[1, 1, 0], 0x007]);
  });

  test("an event waits for a request, and masks its type until its log is read", async () => {
    const { host } = await testBench();
    host.controller.reportDoorbellError("value");
    host.listen();
    await turn();
    host.controller.reportDoorbellError("register");
    await turn();
    expect(host.events).toEqual([0x010100]);
    await host.ok(admin.log(1, 64));
    host.controller.reportDoorbellError("register");
    await turn();
    expect(host.events).toEqual([0x010100, 0x010000]);
  });
});

test("an association ends after a whole keep-alive period without a command", async () => {
  const bench = await testBench();
  const host = bench.connect("tcp");
  host.controller.setKeepAliveTimeout(950);
  expect(await host.result(admin.get(0x0f))).toBe(1000);
  for (const command of [{ opcode: 0x18 }, io.read(1, 0, 1), io.read(1, 0, 1), { opcode: 0x18 }]) {
    await bench.clock.advance(999);
    await host.ok(command);
  }
  expect(host.calls).toEqual([]);
  await bench.clock.advance(1000);
  expect([host.calls, host.controller.readRegister(CSTS)]).toEqual([[["keepAliveExpired"]], READY | FATAL]);
});

describe("power", () => {
  test("a warm cycle keeps the queues and the events asked for, and no other setting", async () => {
    const { host, drive } = await testBench();
    await host.ok(completionQueue(1), admin.set(0x0b, 0x100), admin.set(0x06, 0));
    await drive.powerCycle();
    await host.ok(submissionQueue(1));
    expect([await host.result(admin.get(0x0b)), await host.result(admin.get(0x06))]).toEqual([0x100, 1]);
  });

  test("a cold cycle disables the controller and drops its queues", async () => {
    const { host, drive } = await testBench();
    await host.ok(completionQueue(1));
    await drive.powerCycle({ cold: true });
    expect([host.controller.readRegister(CC), host.controller.readRegister(CSTS)]).toEqual([0, 0]);
    host.reset();
    await host.ok(completionQueue(1));
  });

  test("commands under way end first, and those that arrive meanwhile wait", async () => {
    const { host, drive, folder } = await testBench();
    folder.inline = false;
    const statuses = [host.status(io.write(1, 0, sectors(1024, 1)))];
    await drive.replaceFiles(async () => {
      statuses.push(host.status(io.compare(1, 0, sectors(1024, 1))));
      await turn();
    });
    expect(await Promise.all(statuses)).toEqual([OK, OK]);
  });

  test("it comes back even if the work done while it was off fails", async () => {
    const { host, drive } = await testBench();
    await host.ok(io.write(1, 0, sectors(1, 1)));
    await expect(drive.replaceFiles(() => Promise.reject(new Error("no room")))).rejects.toThrow("no room");
    await host.ok(io.compare(1, 0, sectors(1, 1)));
  });

  test("a subsystem reset may itself be a power cycle", async () => {
    const { host } = await testBench(undefined, { powerLossOn: ["reset"] });
    host.controller.writeRegister(NSSR, 0x4e564d65);
    host.reset();
    expect((await host.data(admin.log(2, 512)))[112]).toBe(2);
  });

  test.each([
    [false, INVALID_OPCODE, 1],
    [true, OK, 2],
  ])("the vendor command, allowed %s, gets status %i", async (allowGuestPowerCycle, status, cycles) => {
    const { host } = await testBench(undefined, { allowGuestPowerCycle });
    expect([await host.status({ opcode: 0xc0 }), (await host.data(admin.log(2, 512)))[112]]).toEqual([status, cycles]);
  });
});

test("a command from before a reset cannot land on top of a write from after it", async () => {
  const { host, folder } = await testBench();
  await host.ok(io.write(1, 0, sectors(1, "old")));
  folder.inline = false;
  host.submit(io.deallocate(1, [8, 1], [16, 1], [24, 1], [0, 1]), () => expect.fail("a reset command completed"));
  host.reset();
  await host.ok(io.write(1, 0, sectors(1, "new")), io.verify(1, 0, 2048), io.flush(1), io.flush(1));
  await host.ok(io.compare(1, 0, sectors(1, "new")));
});

test.each([
  ["Deallocate", io.deallocate(1, [8, 1], [16, 1], [24, 1], [0, 1])],
  ["Copy", io.copy(1, 0, [8, 1], [16, 1], [24, 1], [32, 1])],
  ["Write Uncorrectable", io.uncorrectable(1, 0, 1)],
])("a %s whose queue alone has gone cannot land on top of a later write", async (_, command) => {
  const { host, folder, drive } = await testBench();
  await host.ok(io.write(1, 0, sectors(1, "old")));
  folder.inline = false;
  const request = host.submit(command, () => expect.fail("an abandoned command completed"));
  await turn();
  request.abandoned = true;
  await host.ok(io.write(1, 0, sectors(1, "new")));
  await drive.powerCycle();
  await host.ok(io.compare(1, 0, sectors(1, "new")));
});

test("permits that were on their way when the controller was reset do not outlive the reset", async () => {
  const { host } = await testBench();
  await programKey(host);
  const request = frame({ type: 6, data: configurationBlock(0, 0, 3) });
  host.submit(admin.securitySend(rpmbAddress(0), request), () => expect.fail("a reset command completed"));
  host.reset();
  expect(await exchange(host, { type: 7 })).toMatchObject({ counter: 1, data: configurationBlock() });
});

test.each([
  ["shutdowns", (controller) => [ENABLED, ENABLED | 0x4000].map((value) => controller.writeRegister(CC, value))],
  ["subsystem resets", (controller) => controller.writeRegister(NSSR, 0x4e564d65)],
])("a flood of %s leaves no backlog of commits", async (_, write) => {
  const { host, drive, folder } = await testBench(undefined, { powerLossOn: ["reset"] });
  const commits = () => folder.steps.filter(({ kind }) => kind === "rename").length;
  const before = commits();
  for (let count = 0; count < 1000; count++) write(host.controller);
  await expect.poll(() => host.controller.readRegister(CSTS) & SHUTTING_DOWN).toBe(0);
  await drive.whilePaused(async () => {});
  expect(commits() - before).toBe(2);
});

describe("while abandoned commands are still under way", () => {
  async function stalledBench() {
    const bench = await testBench();
    const resume = stallSyncs(bench.folder, "media-");
    await bench.host.ok(completionQueue(1), submissionQueue(1), io.write(1, 0, sectors(1, 1)));
    for (let count = 0; count < 1000; count++) bench.host.submit(io.flush(1), () => {});
    return { ...bench, resume };
  }

  test("a flood of resets and commands takes no memory", async () => {
    const { host, resume } = await stalledBench();
    const before = await memoryInUse();
    for (let resets = 0; resets < 200; resets++) {
      host.reset();
      for (let count = 0; count < 200; count++) host.submit(admin.get(1), () => {});
    }
    const grown = (await memoryInUse()) - before;
    resume();
    expect(grown).toBeLessThan(2 ** 21);
    await host.ok(admin.get(1));
  });

  test.each([
    ["its deletion", (host) => host.ok({ opcode: 0x00, cdw10: 1 })],
    ["the loss of its connection", (host) => host.controller.queueDropped()],
  ])("no queue takes the place of theirs after %s", async (_, drop) => {
    const { host, resume } = await stalledBench();
    await drop(host);
    const created = host.status(submissionQueue(2));
    const early = await Promise.race([created, turn().then(() => "waiting")]);
    resume();
    expect([early, await created]).toEqual(["waiting", OK]);
  });
});

test.each([
  ["a flush", "media-", io.flush(1)],
  ["the flush on entering write protection", "media-1", admin.protect(1, 1)],
  ["a commit", "state", admin.format(1)],
])("%s that stalls holds up no other namespace or admin command", async (_, prefix, command) => {
  const bench = await testBench();
  await bench.host.ok(io.write(2, 0, sectors(1)));
  const resume = stallSyncs(bench.folder, prefix);
  await bench.host.ok(io.write(1, 0, sectors(1, 1)));
  let ended = false;
  const stalled = bench.host.ok(command).then(() => {
    ended = true;
  });
  for (let rounds = 0; rounds < 10; rounds++)
    await turn().then(() =>
      bench.host.ok(io.write(2, 0, sectors(1, 2)), io.compare(2, 0, sectors(1, 2)), admin.identify(1)),
    );
  expect(ended).toBe(false);
  resume();
  await stalled;
});

test("writtenBytes gives the stretches that were written", async () => {
  const { host, drive } = await testBench();
  await host.ok(io.write(2, 16, sectors(8, 1)));
  expect([await drive.writtenBytes(1), await drive.writtenBytes(2)]).toEqual([[], [{ start: 8192, end: 12288 }]]);
});
