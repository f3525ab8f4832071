import { expect, test } from "vitest";
import { Drive } from "../../src/drive/drive.js";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { createTestDrive, testDrive } from "../support/drive.js";
import { hostsOn, NS1 } from "../support/hosts.js";
import { SimulatedDisk } from "../support/simulated-disk.js";
import { fill, observer, PROFILE, STATE_CHANGES } from "./state-changes.js";

const full = ({ kind }) => (kind === "write" || kind === "create" ? "ENOSPC" : undefined);
const failing = ({ kind }) => (kind === "sync" ? "EIO" : undefined);
const healthy = () => undefined;

test.each([
  ["full", full],
  ["failing", failing],
])("on a %s disk every state change is refused, changes nothing, and works once the disk does", async (_, failure) => {
  const folder = new SimulatedDisk();
  const drive = await testDrive(PROFILE, { folder });
  const hosts = await hostsOn(drive.connect());
  const observe = observer();
  const now = async () => [drive.status(), await observe(await folder.afterCut(Infinity, () => true))];
  await fill(hosts);
  for (const [name, change] of Object.entries(STATE_CHANGES)) {
    const before = await now();
    folder.failure = failure;
    const refusal = await change(hosts).then(
      () => "none",
      (error) => `${error.name}: ${error.message}`,
    );
    folder.failure = healthy;
    expect(refusal, name).toMatch(/^(TcgStatus|NvmeStatus|Rpmb)Error|did not commit the transaction/);
    expect(await now(), name).toEqual(before);
    await change(hosts);
    expect(await now(), name).not.toEqual(before);
  }
});

test("on a full disk a write fails, reads go on, and writing resumes when space returns", async () => {
  const folder = new SimulatedDisk();
  const nvme = new NvmeClient((await testDrive(PROFILE, { folder })).connect());
  await nvme.write(NS1, 0, Buffer.alloc(512, "old"));
  folder.failure = full;
  await expect(nvme.write(NS1, 0, Buffer.alloc(512, "new"))).rejects.toThrow("Capacity Exceeded");
  expect(await nvme.read(NS1, 0, 1)).toEqual(Buffer.alloc(512, "old"));
  folder.failure = healthy;
  await nvme.write(NS1, 0, Buffer.alloc(512, "new"));
  await nvme.flush(1);
  expect(await nvme.read(NS1, 0, 1)).toEqual(Buffer.alloc(512, "new"));
});

test("a drive on a full disk powers on, reads, cycles and powers off", async () => {
  const folder = new SimulatedDisk();
  const first = await createTestDrive(PROFILE, { folder });
  await new NvmeClient(first.connect()).write(NS1, 0, Buffer.alloc(512, "kept"));
  await first.close();
  folder.failure = full;
  const drive = await Drive.open(folder);
  await drive.powerCycle();
  expect(await new NvmeClient(drive.connect()).read(NS1, 0, 1)).toEqual(Buffer.alloc(512, "kept"));
  await drive.close();
});
