import {
  closeSync,
  existsSync,
  ftruncateSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { KiB, MiB, TiB } from "../../src/support/size.js";
import { cli, runCli } from "../support/cli.js";
import { hostsOn, LOCKS_ENABLED, NS1, ownedHostsOn } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";
import { servedFolder } from "../support/served.js";

const usedBytes = (path) => statSync(path).blocks * 512;

/** An image with data at its start and end, written zeros, a hole, and a length that is no whole block. */
function sampleImage(folder, size = 8 * MiB - 100) {
  const path = join(folder, "sample.raw");
  const fd = openSync(path, "w");
  writeSync(fd, Buffer.concat([Buffer.alloc(5000, "boot"), Buffer.alloc(2 * MiB), Buffer.alloc(300, "middle")]));
  ftruncateSync(fd, size);
  writeSync(fd, "the end", size - 7);
  closeSync(fd);
  return path;
}

test.each([512, 4096])(
  "an image goes in and out of a served drive with %i-byte blocks, and stays sparse",
  async (blockSize) => {
    const { dir, drive } = await servedFolder({ namespaces: [{ size: "9M", blockSize }] });
    const { nvme } = await hostsOn(drive.connect());
    const namespace = { nsid: 1, blockSize };
    await nvme.write(namespace, MiB / blockSize, Buffer.alloc(4096, "overwritten"));
    await nvme.write(namespace, (8 * MiB) / blockSize, Buffer.alloc(4096, "beyond"));
    const scratch = scratchFolder();
    const image = sampleImage(scratch);
    const expected = Buffer.concat([readFileSync(image), Buffer.alloc(100), Buffer.alloc(4096, "beyond")], 9 * MiB);

    expect(await runCli(["import", dir, image])).toMatchObject({ status: 0, stderr: expect.stringContaining("100%") });
    expect((await nvme.read(namespace, 0, (9 * MiB) / blockSize)).equals(expected)).toBe(true);
    await cli("export", dir, join(scratch, "out.raw"));
    expect(readFileSync(join(scratch, "out.raw")).equals(expected)).toBe(true);
    for (const path of [join(scratch, "out.raw"), ...readdirSync(dir).map((name) => join(dir, name))]) {
      expect(usedBytes(path)).toBeLessThan(64 * KiB);
    }
    expect(readdirSync(scratch).sort()).toEqual(["out.raw", "sample.raw"]);
  },
);

test("a 3 TiB image makes a drive of its size, and comes out again", async () => {
  const scratch = scratchFolder();
  const [dir, out] = [join(scratch, "drive"), join(scratch, "out.raw")];
  await cli("import", dir, sampleImage(scratch, 3 * TiB));
  await cli("export", dir, out);
  expect([statSync(out).size, usedBytes(out) < 64 * KiB]).toEqual([3 * TiB, true]);
  const end = await open(out);
  expect((await end.read(Buffer.alloc(7), 0, 7, 3 * TiB - 7)).buffer.toString()).toBe("the end");
  await end.close();
});

test("a lock, the shadow MBR or write protection refuses the whole transfer", async () => {
  const { dir, drive } = await servedFolder({ namespaces: [{ size: "8M" }] });
  const { nvme, admin } = await ownedHostsOn(drive.connect());
  const scratch = scratchFolder();
  const [image, out] = [sampleImage(scratch), join(scratch, "out.raw")];
  const expectRefusal = async (args, message) =>
    expect(await runCli(args)).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  await nvme.write(NS1, 0, Buffer.alloc(512, "kept"));

  await admin((session) =>
    session.setRange(1, { start: 9000, length: 1, ...LOCKS_ENABLED, readLocked: true, writeLocked: true }),
  );
  await expectRefusal(["import", dir, image], "is locked");
  await expectRefusal(["export", dir, out], "is locked");
  await admin((session) => session.unlock(1).then(() => session.setMbr({ enabled: true, done: false })));
  await expectRefusal(["export", dir, out], "shadow MBR");
  await admin((session) => session.setMbr({ done: true }));
  await nvme.setWriteProtection(1, "protected");
  await expectRefusal(["import", dir, image], "write protected");

  expect(await nvme.read(NS1, 0, 1)).toEqual(Buffer.alloc(512, "kept"));
  expect(existsSync(out)).toBe(false);
});

test("mistakes are named", async () => {
  const { dir } = await servedFolder({ namespaces: [{ size: "1M" }, { size: "1M" }] });
  const scratch = scratchFolder();
  const [image, qcow2] = [sampleImage(scratch), join(scratch, "disk")];
  writeFileSync(qcow2, Buffer.from("QFI\xfb\0\0\0\x03", "latin1"));
  for (const [args, message] of [
    [["import", dir, image], "give --nsid one of 1, 2"],
    [["import", dir, image, "--nsid", "2"], "is larger than namespace 2 (1 MiB)"],
    [["import", join(scratch, "new"), image, "--nsid", "2"], "drop --nsid"],
    [["import", dir, join(scratch, "none")], "is missing"],
    [["import", dir, qcow2, "--nsid", "1"], "a qcow2 image needs qemu-img"],
    [["export", dir, image, "--nsid", "1"], "add --replace"],
  ]) {
    const result = await runCli(args, { env: { PATH: scratch } });
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  }
});

test("an image goes in and out across ranges, on a drive that refuses commands across them", async () => {
  const { dir, drive } = await servedFolder({ namespaces: [{ size: "9M" }], opal: { rangeCrossingRefused: true } });
  const { nvme, admin } = await ownedHostsOn(drive.connect());
  await admin(async (session) => {
    await session.setRange(1, { start: 3, length: 2 });
    await session.setRange(2, { start: 5, length: 4101 });
  });
  await expect(nvme.read(NS1, 0, 8)).rejects.toThrow("Invalid Field");
  const folder = scratchFolder();
  const [image, copy] = [sampleImage(folder), join(folder, "copy.raw")];
  await cli("import", dir, image);
  await cli("export", dir, copy);
  expect(readFileSync(copy).equals(Buffer.concat([readFileSync(image)], 9 * MiB))).toBe(true);
});
