// What a black box cannot show, and the table of every command. The clauses themselves are conformance cases.
import { describe, expect, test } from "vitest";
import {
  ALL,
  admin,
  fullDisk,
  INVALID_FIELD,
  INVALID_NAMESPACE,
  io,
  NOT_CHANGEABLE,
  OK,
  sectors,
  testBench,
  WRITE_FAULT,
  WRITE_PROTECTED,
} from "./host.js";
import { frame, permit, rpmbAddress } from "./rpmb-host.js";

const STATES = [0, 1, 2, 3];
const CONTENT = sectors(4, "content ");
const stateOf = (host, nsid = 1) => host.result(admin.get(0x84, 0, nsid));
const onFirst = (command) => ({ ...command, nsid: 1 });
const QUEUE = { cdw10: (7 << 16) | 2, prp1: 4096 };
const COMPLETION_QUEUE = { opcode: 0x05, ...QUEUE, cdw11: 1 };
const SUBMISSION_QUEUE = { opcode: 0x01, ...QUEUE, cdw11: (2 << 16) | 1 };

async function benchIn(state) {
  const bench = await testBench(undefined, { allowGuestPowerCycle: true });
  await permit(bench.host, 3);
  await bench.host.ok(io.write(1, 0, CONTENT), admin.protect(1, state));
  return bench;
}

/** [name, command, the commands that must come before it] */
const ALLOWED = [
  ["Flush", io.flush(1)],
  ["Flush of all", io.flush(ALL)],
  ["Read", io.read(1, 0, 4)],
  ["Compare", io.compare(1, 0, CONTENT)],
  ["Verify", io.verify(1, 0, 4)],
  ["Dataset Management with hints alone", { ...io.deallocate(1, [0, 4]), cdw11: 3 }],
  ["Write to another namespace", io.write(2, 0, CONTENT)],
  ["Get Log Page", admin.log(1, 64, 1)],
  ["Identify", admin.identify(0, 1)],
  ["Set Features", admin.set(5, 10, 1)],
  ["Get Features", admin.get(5, 0, 1)],
  ["Device Self-test", admin.selfTest(2, 1)],
  ["Namespace Attachment", admin.attach(1), admin.detach(1)],
  ["Security Send", onFirst(admin.securitySend(rpmbAddress(0), frame({ type: 2 })))],
  ["Security Receive", onFirst(admin.securityReceive(0, 16))],
  ["the vendor command", { opcode: 0xc0, nsid: 1 }],
  ["Format of another namespace", admin.format(2)],
  ["deleting another namespace", admin.delete(2)],
  ["creating a namespace", admin.create(8)],
  ["Sanitize that only exits failure mode", admin.sanitize(1)],
];

const REFUSED = [
  ["Write", io.write(1, 0, sectors(1))],
  ["Write Uncorrectable", io.uncorrectable(1, 0, 1)],
  ["Write Zeroes", io.zeroes(1, 0, 1)],
  ["Dataset Management that deallocates", io.deallocate(1, [0, 1])],
  ["Copy", io.copy(1, 0, [8, 1])],
  ["Format", admin.format(1)],
  ["Format with crypto erase", admin.format(1, 1, 2)],
  ["Format of all", admin.format(ALL)],
  ["delete", admin.delete(1)],
  ["delete of all", admin.delete(ALL)],
  ["Sanitize by block erase", admin.sanitize(2)],
  ["Sanitize by overwrite", admin.sanitize(3)],
  ["Sanitize by crypto erase", admin.sanitize(4)],
  // These change no block, but are not on the list of commands that may name a protected namespace.
  ["Abort", onFirst({ opcode: 0x08 })],
  ["Create I/O Completion Queue", onFirst(COMPLETION_QUEUE)],
  ["Create I/O Submission Queue", onFirst(SUBMISSION_QUEUE), COMPLETION_QUEUE],
  ["Delete I/O Submission Queue", { opcode: 0x00, nsid: 1, cdw10: 2 }, COMPLETION_QUEUE, SUBMISSION_QUEUE],
  ["Delete I/O Completion Queue", { opcode: 0x04, nsid: 1, cdw10: 2 }, COMPLETION_QUEUE],
  ["Doorbell Buffer Config", { opcode: 0x7c, nsid: 1, prp1: 4096, prp2: 8192 }],
  ["Asynchronous Event Request", { opcode: 0x0c, nsid: 1 }, admin.set(0x0b, 2), admin.set(4, 0)],
];

test("the table holds every command of the effects log", async () => {
  const effects = await (await benchIn(0)).host.data(admin.log(5, 4096));
  const supported = Array.from({ length: 512 }, (_, index) => index).filter((index) => effects[index * 4] & 1);
  const tabled = [...ALLOWED, ...REFUSED].map(([, command]) => command.opcode + (command.io ? 256 : 0));
  expect(new Set(tabled)).toEqual(new Set(supported));
});

describe.each(STATES)("in state %i", (state) => {
  test.each(ALLOWED)("%s is allowed", async (_, command, ...before) => {
    const { host } = await benchIn(state);
    await host.ok(...before, command, io.compare(1, 0, CONTENT));
  });

  test.each(REFUSED)(`%s is ${state === 0 ? "allowed" : "refused"}`, async (_, command, ...before) => {
    const { host, drive } = await benchIn(state);
    await host.ok(io.write(2, 0, CONTENT), ...before);
    const was = drive.status();
    if (state === 0) return expect(await host.status(command)).toBe(OK);
    expect(await host.send(command)).toMatchObject({ status: WRITE_PROTECTED, retry: false });
    expect(drive.status()).toEqual(was);
    await host.ok(io.compare(1, 0, CONTENT), io.compare(2, 0, CONTENT));
  });

  test.each(["vhost-user", "tcp", "local"])("the %s door obeys at once", async (door) => {
    const other = (await benchIn(state)).connect(door);
    expect([await stateOf(other), await other.status(io.zeroes(1, 0, 1))]).toEqual([
      state,
      state === 0 ? OK : WRITE_PROTECTED,
    ]);
  });

  test("NSATTR follows, and no critical warning is raised", async () => {
    const { host } = await benchIn(state);
    for (const cns of [0, 0x11]) expect((await host.data(admin.identify(cns, 1)))[99]).toBe(Number(state !== 0));
    expect([(await host.data(admin.identify(0, 2)))[99], (await host.data(admin.log(2, 512)))[0]]).toEqual([0, 0]);
  });

  test.each([
    ["a controller reset", state, ({ host }) => host.reset()],
    ["a subsystem reset", state, ({ host }) => [host.controller.writeRegister(0x20, 0x4e564d65), host.reset()]],
    ["a detach and an attach", state, ({ host }) => host.ok(admin.detach(1), admin.attach(1))],
    ["a power cycle", state === 2 ? 0 : state, ({ drive }) => drive.powerCycle()],
    ["the death of the process", state === 2 ? 0 : state, (bench) => bench.crash()],
  ])("%s leaves state %i", async (_, after, event) => {
    const bench = await benchIn(state);
    await event(bench);
    expect([await stateOf(bench.host), await bench.host.status(io.zeroes(1, 0, 1))]).toEqual([
      after,
      after === 0 ? OK : WRITE_PROTECTED,
    ]);
  });

  test.each([0, 1, 2, 3])("with permits %i exactly the right states can be entered", async (permits) => {
    for (const target of STATES) {
      const { host } = await benchIn(state);
      await permit(host, permits);
      const permitted = target < 2 || (permits & (target - 1)) !== 0;
      const allowed = target === state || (state < 2 && permitted);
      expect([await host.status(admin.protect(1, target)), await stateOf(host)], `to ${target}`).toEqual(
        allowed ? [OK, target] : [NOT_CHANGEABLE, state],
      );
    }
  });
});

test("a power cycle ends state 2 in state 0 even if it began in state 1, and tells the host", async () => {
  const { host, drive } = await benchIn(1);
  await host.ok(admin.protect(1, 2), admin.log(4, 4096), admin.set(0x0b, 0x100));
  host.listen();
  await drive.powerCycle();
  expect([await stateOf(host), host.events]).toEqual([0, [0x040002]]);
});

test("a detached namespace is protected from Sanitize, Format and delete", async () => {
  const { host } = await benchIn(1);
  await host.ok(admin.detach(1));
  for (const command of [admin.sanitize(4), admin.format(1), admin.delete(1), admin.delete(ALL)]) {
    expect(await host.status(command)).toBe(WRITE_PROTECTED);
  }
});

test("the NSID of all namespaces changes all or none", async () => {
  const { host } = await benchIn(0);
  await host.ok(admin.protect(ALL, 1), admin.protect(2, 3));
  expect(await host.status(admin.protect(ALL, 0))).toBe(NOT_CHANGEABLE);
  expect([await stateOf(host, 1), await stateOf(host, 2)]).toEqual([1, 3]);
});

test("the feature has no default, cannot be saved, and has no fifth state", async () => {
  const { host } = await benchIn(3);
  const commands = [
    admin.save(0x84, 1, 2),
    admin.get(0x84, 1, 1),
    admin.get(0x84, 2, 1),
    admin.get(0x84, 0, ALL),
    admin.protect(2, 4),
    admin.protect(0, 1),
  ];
  expect(await Promise.all(commands.map((command) => host.status(command)))).toEqual([
    0x10d,
    INVALID_FIELD,
    INVALID_FIELD,
    INVALID_NAMESPACE,
    INVALID_FIELD,
    INVALID_NAMESPACE,
  ]);
  expect(await host.result(admin.get(0x84, 3, 1))).toBe(6);
});

test("every write that races with the feature is either durable or refused", async () => {
  const bench = await benchIn(0);
  bench.folder.inline = false;
  const writes = [];
  const write = () => writes.push(bench.host.status(io.write(1, 8 + writes.length, sectors(1, 1))));
  write();
  const protecting = bench.host.ok(admin.protect(1, 1));
  while (writes.length < 40) await new Promise(setImmediate).then(write);
  await protecting;
  const statuses = await Promise.all(writes);
  expect(new Set(statuses)).toEqual(new Set([OK, WRITE_PROTECTED]));
  const { host } = await bench.crash();
  await host.ok(io.compare(1, 8, Buffer.concat(statuses.map((status) => sectors(1, Number(status === OK))))));
});

test.each([
  ["the flush fails", ({ kind, name }) => (kind === "sync" && name.startsWith("media-") ? "EIO" : undefined)],
  ["the disk is full", fullDisk],
])("the state stays if %s", async (_, failure) => {
  const { host, folder } = await benchIn(0);
  folder.failure = failure;
  for (const target of [1, 2, 3]) {
    await host.send(io.zeroes(1, 0, 1));
    expect([await host.status(admin.protect(1, target)), await stateOf(host)]).toEqual([WRITE_FAULT, 0]);
  }
});
