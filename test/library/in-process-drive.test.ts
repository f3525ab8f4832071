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
