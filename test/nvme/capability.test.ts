// A made-up capability, to show that a module needs nothing of the core but its place in the list.
import { expect, test, vi } from "vitest";
import { ALL, admin, CSTS, INVALID_OPCODE, io, OK, sectors, TWO_NAMESPACES, testBench } from "./host.js";

const [FENCE, TALLY, NOTICE] = [0xd0, 0xd1, 0x200];
const WITH_FENCES = { ...TWO_NAMESPACES, identity: { model: "fenced" } };

vi.mock("../../src/nvme/capabilities/all.js", async (original) => {
  const all = await original();
  const { z } = await import("zod");
  const { savedField } = await import("../../src/nvme/saved/field.js");
  const { NvmeError } = await import("../../src/nvme/error.js");
  const fence = savedField({ key: "fence", schema: () => z.int(), initial: () => 100 });
  const moves = savedField({ key: "fenceMoves", schema: () => z.int(), initial: () => 0 });
  const create = ({ inventory, saved }) => {
    let formats = 0;
    const moveFence = ({ command }) =>
      inventory.update((change) => {
        const namespaces = inventory.edited([inventory.active(command.nsid)], () => fence.set(command.cdw11));
        inventory.put(change, { namespaces });
        saved.put(change, moves.set(saved.get(moves) + 1));
      });
    return {
      adminCommands: [{ opcode: 0xd0, run: moveFence }],
      ioCommands: [{ opcode: 0xd1, access: "read", run: () => undefined }],
      logs: { 208: { build: () => Buffer.of(saved.get(moves), formats, 0, 0) } },
      notices: 0x200,
      on: { formatted: () => formats++ },
      readRegister: (offset, value) => (offset === 0x1c ? value | 0x20 : value),
      admitIo({ namespace, footprint: { reads, writes } }) {
        if ([...reads, ...writes].every(({ lba }) => lba < fence.in(namespace.record))) return;
        throw new NvmeError("OperationDenied", "beyond the fence");
      },
    };
  };
  const offered = ({ identity }) => identity.model === "fenced";
  return {
    ...all,
    CAPABILITIES: [...all.CAPABILITIES, { offered, saves: [moves], savesByNamespace: [fence], create }],
  };
});

test("a capability's rows, checks and saved state act, and what it keeps in memory goes with the power", async () => {
  const bench = await testBench(WITH_FENCES);
  await bench.host.ok({ opcode: FENCE, nsid: 1, cdw11: 8 }, admin.format(ALL), admin.create(200), admin.attach(3));
  expect([...(await bench.host.data(admin.log(FENCE, 4)))]).toEqual([1, 1, 0, 0]);
  const { host } = await bench.crash();
  expect([...(await host.data(admin.log(FENCE, 4)))]).toEqual([1, 0, 0, 0]);
  const commands = [
    io.write(1, 7, sectors(1)),
    io.read(3, 99, 1),
    io.read(3, 100, 1),
    io.copy(1, 8, [0, 1]),
    { ...io.verify(1, 8, 1), opcode: TALLY },
  ];
  expect(await Promise.all(commands.map((command) => host.status(command)))).toEqual([OK, OK, 0x15, 0x15, 0x15]);
  expect((await host.data(admin.log(0x05, 4096))).readUInt32LE(1024 + 4 * TALLY)).toBe(1);
  await host.ok(admin.set(0x0b, NOTICE));
  expect([await host.result(admin.get(0x0b)), host.controller.readRegister(CSTS)]).toEqual([NOTICE, 0x21]);
});

test("a drive without the capability shows nothing of it, and saves nothing for it", async () => {
  const { host, folder } = await testBench();
  expect(await host.status({ opcode: FENCE, nsid: 1 })).toBe(INVALID_OPCODE);
  await host.ok(io.read(1, 100, 1), admin.set(0x0b, NOTICE));
  expect([await host.result(admin.get(0x0b)), host.controller.readRegister(CSTS)]).toEqual([0, 0x01]);
  expect(String(await folder.readWhole("state.json", Infinity))).not.toContain("fence");
});
