import { join } from "node:path";
import { expect, test } from "vitest";
import * as library from "../../src/index.js";
import { NS1 } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";

const { createDrive, NvmeClient, openDrive, UserError } = library;

test("the exports are these, and none may ever go", () => {
  expect(Object.keys(library).sort()).toEqual([
    "NvmeClient",
    "NvmeStatusError",
    "OpalClient",
    "ProtocolError",
    "TcgStatusError",
    "UserError",
    "connectTcp",
    "connectVfioUser",
    "createDrive",
    "openDevice",
    "openDrive",
  ]);
});

test("a drive in a folder is held by one at a time, and opens again with its data", async () => {
  const folder = join(scratchFolder(), "drive");
  const first = await createDrive({ folder, profile: "client" });
  await new NvmeClient(first.connect()).write(NS1, 5, Buffer.alloc(512, "kept"));
  await expect(openDrive(folder)).rejects.toThrow("already being served");
  await first.close();
  await expect(createDrive({ folder })).rejects.toThrow("already holds a drive");

  const second = await openDrive(folder);
  expect(second.label).toEqual(first.label);
  expect(await new NvmeClient(second.connect()).read(NS1, 5, 1)).toEqual(Buffer.alloc(512, "kept"));
  await second.close();
});

test("a connection outlives a power cycle, and says so once the drive is closed", async () => {
  const drive = await createDrive();
  const nvme = new NvmeClient(drive.connect());
  await drive.powerCycle();
  expect(await nvme.namespaces()).toEqual([{ ...NS1, blocks: 2 ** 21 }]);
  await drive.close();
  await drive.close();
  await expect(nvme.namespaces()).rejects.toThrow(UserError);
  expect(() => drive.connect()).toThrow("the drive is closed");
});

test("a bad profile is refused by its key", async () => {
  await expect(createDrive({ profile: { opal: { rangs: 9 } } })).rejects.toThrow(/opal\.rangs.*ranges/);
});

test("faults are armed by the words of the command line, and the trace shows them strike", async () => {
  const drive = await createDrive();
  const nvme = new NvmeClient(drive.connect());
  await nvme.read(NS1, 0, 1);
  const [lines, events] = [[], []];
  const stop = drive.trace((event, line) => [events.push(event), lines.push(line)]);
  drive.faults.add({ opcode: "read", lba: "96+8", status: "unrecovered-read-error", until: "power-cycle" });
  await expect(nvme.read(NS1, 100, 1)).rejects.toThrow("Unrecovered Read Error");
  expect(drive.faults.list()).toEqual([
    {
      id: 1,
      match: "Read, 96+8",
      action: "Unrecovered Read Error",
      nth: 1,
      times: null,
      until: "power-cycle",
      matched: 1,
      struck: 1,
    },
  ]);
  await drive.powerCycle();
  stop();
  await nvme.read(NS1, 100, 1);
  expect(lines.slice(0, 4)).toEqual([
    "-- fault 1 strikes: status",
    "[local] Read(ns 1, 100+1) -> Unrecovered Read Error: an injected fault",
    "-- power cycle",
    "-- fault 1 ends: power-cycle",
  ]);
  expect(events.filter(({ kind }) => kind === "io")).toMatchObject([
    { statusCode: 0x281, ranges: [{ lba: 100, blocks: 1 }] },
  ]);
  await drive.close();
});

test.each([
  [{ opcode: "raed", corrupt: true }, 'cannot take "raed". The nearest name is "read"'],
  [{ opcde: "read", corrupt: true }, 'no option "opcde"'],
  [{ opcode: "read" }, "exactly one thing"],
  [{ delay: -1 }, "action.milliseconds"],
  [{ corrupt: true, until: "tomorrow" }, "until"],
  [{ neverReady: true }, "neither door"],
])("the fault %j is refused", async (fault, message) => {
  const drive = await createDrive();
  expect(() => drive.faults.add(fault)).toThrow(expect.objectContaining({ message: expect.stringContaining(message) }));
  expect(() => drive.faults.add(fault)).toThrow(UserError);
  expect(drive.faults.list()).toEqual([]);
  await drive.close();
});
