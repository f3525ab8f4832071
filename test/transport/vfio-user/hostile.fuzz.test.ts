import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { NvmeError } from "../../../src/nvme/error.js";
import { GuestMemory } from "../../../src/transport/memory/guest-memory.js";
import { Pieces, walkPrps, walkSgl } from "../../../src/transport/vfio-user/data-pointer.js";
import { closedLater, holdings } from "../../addon/descriptors.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { CC, CSTS, PAGE, PcieHost, prps, RAM_BASE, sgl } from "../../support/pcie-host.js";
import { BAR0, CONFIG, dwords, Message, VfioUserClient } from "../../support/vfio-user-client.js";
import { expectReleased, LOCKED, lockSecret, loggingDrive, SECRET } from "../door-rig.js";
import { addPcieDoor, FLUSH, isUntouched, pcieDoor, settle, UNTOUCHED } from "./rig.js";

const EDGES = [0, 1, 2, 4, 7, 16, 0x24, 0x1000, 0x4000, 0xffff, 0x10000, 2 ** 31, 2 ** 32 - PAGE, 2 ** 32 - 1];
const dword = fc.oneof(fc.constantFrom(...EDGES), fc.nat(40), fc.nat(2 ** 32 - 1));

/** Mostly pages from `first` on, with some neighbours, some offsets and some that would wrap. */
function addresses(first, pages) {
  const page = fc.integer({ min: -1, max: pages }).map((index) => first + index * PAGE);
  const inside = fc
    .tuple(page, fc.constantFrom(1, 4, 512, PAGE - 16, PAGE - 8))
    .map(([start, offset]) => start + offset);
  const absurd = fc.constantFrom(0, 2 ** 53 - PAGE, 2n ** 63n, 2n ** 64n - 4096n, 2n ** 64n - 1n);
  return fc.oneof({ arbitrary: page, weight: 12 }, { arbitrary: inside, weight: 3 }, absurd);
}

/** 16 bytes that may be read as two PRP entries or as an SGL descriptor. */
function pointers(address) {
  const length = fc.oneof(fc.constantFrom(16, 32, 48, 512, PAGE, 3 * PAGE), dword);
  return fc.oneof(
    fc.tuple(address, address).map((pair) => prps(...pair)),
    fc.tuple(address, length, fc.constantFrom(0, 0, 0x20, 0x30, 0x01)).map((fields) => sgl(...fields)),
  );
}

test("a PRP list or an SGL gives exactly its length in memory that may be used, or a status", () => {
  // A writable region, a read-only one that touches it, a hole, and another writable one.
  const memory = new GuestMemory();
  onTestFinished(() => memory.clear());
  const fd = closedLater(addon().createMemoryFile(8 * PAGE));
  for (const [page, pages, writable] of [
    [0, 4, true],
    [4, 1, false],
    [6, 2, true],
  ]) {
    memory.add({ address: RAM_BASE + page * PAGE, size: pages * PAGE, fd, offset: page * PAGE, writable });
  }
  const readOnly = memory.view(RAM_BASE + 4 * PAGE, PAGE, false).buffer;
  const pointer = pointers(addresses(RAM_BASE, 8));
  const lists = fc.array(fc.array(pointer, { minLength: 1, maxLength: 3 }), { minLength: 4, maxLength: 4 });
  const outcomes = new Set();
  const property = fc.property(
    pointer,
    lists,
    fc.integer({ min: 1, max: 48 }),
    fc.boolean(),
    fc.boolean(),
    (first, pages, blocks, isSgl, toHost) => {
      for (const [page, list] of pages.entries())
        memory.view(RAM_BASE + page * PAGE, PAGE, true).fill(Buffer.concat(list));
      const pieces = new Pieces(memory, toHost ? "to-host" : "to-drive");
      const [address, second] = [0, 8].map((at) => Number(first.readBigUInt64LE(at)));
      let found = [];
      try {
        if (isSgl) walkSgl(pieces, { address, length: first.readUInt32LE(8), type: first[15] }, blocks * 512);
        else walkPrps(pieces, address, second, blocks * 512);
        found = pieces.finish();
      } catch (error) {
        outcomes.add(error.status);
        return error instanceof NvmeError;
      }
      outcomes.add(isSgl ? "SGL" : "PRP");
      const total = found.reduce((sum, piece) => sum + piece.length, 0);
      return total === blocks * 512 && !(toHost && found.some(({ buffer }) => buffer === readOnly));
    },
  );
  fc.assert(property, { numRuns: fuzzRuns(5000) });
  expect([...outcomes].sort().join(" ")).toBe(
    "DataTransferError InvalidPrpOffset InvalidSglCount InvalidSglDataLength InvalidSglSegment InvalidSglType PRP SGL",
  );
});

test("no messages crash the door or leave anything open", async () => {
  const { errors, warnings, ...rig } = await loggingDrive();
  const socket = await addPcieDoor(rig, { mappedDoorbells: true });
  const fds = [addon().createMemoryFile(4 * PAGE), addon().createEvent()].map(closedLater);
  const idle = holdings();
  const SAMPLES = [
    [Message.Version, [0, 0x7d7b]],
    [Message.DmaMap, [32, 3, 0, 0, 0, 1, PAGE, 0]],
    [Message.DmaUnmap, [24, 0, 0, 1, PAGE, 0]],
    [Message.GetInfo, [16, 0, 0, 0]],
    [Message.GetRegionInfo, [32, 0, 0, 0, 0, 0, 0, 0]],
    [Message.GetRegionInfo, [64, 0, 0, 0, 0, 0, 0, 0]],
    [Message.GetIrqInfo, [16, 0, 2, 0]],
    ...[0x24, 0x14, 0x11, 0x0a, 0x22].map((flags) => [Message.SetIrqs, [20, flags, 0, 0, 1, 1]]),
    [Message.SetIrqs, [20, 0x24, 2, 0, 2]],
    ...[BAR0, CONFIG].flatMap((region) => [
      [Message.Read, [4, 0, region, 4]],
      [Message.Write, [4, 0, region, 4, 6]],
    ]),
    [Message.Reset, []],
  ];
  const message = fc.record({
    sample: fc.constantFrom(...SAMPLES),
    edits: fc.array(fc.tuple(fc.nat(11), dword), { maxLength: 2 }),
    descriptors: fc.array(fc.constantFrom(...fds), { maxLength: 2 }),
  });
  const property = fc.asyncProperty(fc.array(message, { minLength: 20, maxLength: 20 }), async (messages) => {
    const client = new VfioUserClient(socket);
    await client.negotiate();
    for (const {
      sample: [command, payload],
      edits,
      descriptors,
    } of messages) {
      const words = [0xffff | (command << 16), 16 + 4 * payload.length, 0, 0, ...payload];
      // Most edits spare the header, since a bad one ends the conversation.
      for (const [at, value] of edits) words[at === 0 ? value % 4 : 3 + at] = value;
      if (words.length > 4 + payload.length) words[1] = 4 * words.length;
      client.channel.send(dwords(...words), descriptors);
    }
    // A wrong size may leave the door waiting for more, so the last answer is not waited for long.
    await Promise.race([
      client.closed,
      client.exchange(Message.GetInfo, dwords(16, 0, 0, 0)),
      new Promise((resolve) => setTimeout(resolve, 20)),
    ]);
    client.channel.close();
    const dropped = warnings.splice(0).filter((text) => text.includes("dropped"));
    expect(
      dropped.filter((text) => !/claims \d+ bytes|reply to nothing|middle of a message|descriptors/.test(text)),
    ).toEqual([]);
  });
  await fc.assert(property, { numRuns: fuzzRuns(200) });
  await expectReleased(idle);
  expect(errors.filter((text) => !text.startsWith("QEMU does not share"))).toEqual([]);
});

test("no commands, registers, doorbells or unmappings reach a locked byte or leave the guest's memory", async () => {
  const { socket, drive, folder, errors } = await pcieDoor();
  const { isIntact } = await lockSecret(drive);
  // The guest's memory is pages 0 to 15 for queues and 17 to 24 for data. Pages 16 and 25 are in the file, and not shared.
  const DATA = { address: RAM_BASE + 17 * PAGE, size: 8 * PAGE, offset: 17 * PAGE };
  const address = addresses(DATA.address, 8);
  const pointer = pointers(address);
  const ioCommand = fc.record({
    opcode: fc.constantFrom(2, 2, 2, 1, 1, 0, 5, 8, 9, 0x19),
    flags: fc.constantFrom(0, 0, 0x40, 0x40, 0x80, 0xc1),
    nsid: fc.constant(1),
    pointer,
    cdw10: fc.oneof(fc.nat(LOCKED.start * 3), fc.nat(16)),
    cdw12: fc.nat(40),
  });
  const adminCommand = fc.record({
    opcode: fc.constantFrom(0, 1, 2, 4, 5, 6, 8, 0x0c, 0x7c),
    pointer,
    cdw10: fc.oneof(fc.constantFrom(1, 2, 0x10002, 0x70002, 0x70001), dword),
    cdw11: fc.constantFrom(1, 3, 0x10001, 0x20003, 0x20001),
  });
  const register = fc.oneof(
    fc.constantFrom(0x0c, 0x10, CC, CSTS, 0x24, 0x28, 0x30),
    fc.nat(0xfff).map((index) => 4 * index),
  );
  const steps = fc.oneof(
    { weight: 16, arbitrary: fc.tuple(fc.constant("io"), ioCommand) },
    { weight: 4, arbitrary: fc.tuple(fc.constant("admin"), adminCommand) },
    { weight: 4, arbitrary: fc.tuple(fc.constant("scribble"), fc.nat(7), pointer) },
    {
      weight: 2,
      arbitrary: fc.tuple(
        fc.constant("post"),
        fc.nat(7).map((index) => 0x1000 + 4 * index),
        fc.nat(9),
      ),
    },
    { weight: 3, arbitrary: fc.tuple(fc.constantFrom("unmap", "map", "stall", "resume", "blink")) },
    fc.tuple(fc.constant("post"), register, dword),
    fc.tuple(fc.constant("configure"), fc.constantFrom(0x04, 0x44, 0x50, 0x68), dword),
  );
  const property = fc.asyncProperty(
    fc.boolean(),
    fc.array(steps, { minLength: 25, maxLength: 25 }),
    async (shadow, script) => {
      const host = new PcieHost(socket, 26 * PAGE);
      const { client, region } = host;
      const guards = [16, 25].map((page) => host.bytes(RAM_BASE + page * PAGE, PAGE).fill(UNTOUCHED));
      let resume = () => {};
      const actions = {
        io: (command) => void host.queues[1].run(command),
        admin: (command) => void host.queues[0].run(command),
        scribble: (page, bytes) => host.bytes(DATA.address + page * PAGE, PAGE).fill(bytes),
        post: (offset, value) => client.post(offset, value),
        configure: (offset, value) => client.write(CONFIG, offset, value),
        unmap: () => client.unmap(DATA),
        map: () => client.unmap(DATA).then(() => client.map({ ...region, ...DATA })),
        blink: () => client.unmap(region).then(() => client.map(region)),
        stall: () => {
          resume();
          resume = folder.stall();
        },
        resume: () => resume(),
      };
      try {
        region.size = 16 * PAGE;
        await (await host.attach()).start(8);
        if (shadow) await host.useShadowDoorbells();
        await actions.map();
        for (const [name, ...args] of script) {
          await actions[name](...args);
          await client.read(BAR0, CSTS);
        }
        resume();
        await settle(host);
        expect(guards.every(isUntouched)).toBe(true);
        expect(host.bytes(RAM_BASE, 26 * PAGE).includes(SECRET)).toBe(false);
        await client.call(Message.Reset);
        await host.configure();
        await host.start(8);
        expect((await host.io(FLUSH)).status).toBe(0);
      } finally {
        resume();
        await host.close();
      }
    },
  );
  await fc.assert(property, { numRuns: fuzzRuns(200) });
  expect(errors).toEqual([]);
  expect(await isIntact()).toBe(true);
});
