// One namespace with metadata, reached through every door and by the commands that copy a drive's blocks.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { PcieInitiator } from "../../../src/host/nvme/pcie/initiator.js";
import { connectTcp } from "../../../src/host/nvme/tcp.js";
import { cli } from "../../support/cli.js";
import { scratchFolder } from "../../support/scratch.js";
import { controlClient, servedFolder } from "../../support/served.js";
import { IOERR, OK as VIRTIO_OK } from "../../transport/vhost-user/driver-ring.js";
import { F_BLK_SIZE } from "../../transport/vhost-user/front-end.js";
import { attach } from "../../transport/vhost-user/rig.js";
import { OK } from "../host.js";
import { GUARD_ERROR, MetadataHost, profileWith } from "./rig.js";

describe.each([
  { blockSize: 512, metadataSize: 8 },
  { blockSize: 4096, metadataSize: 64, guardBits: 64, inlineMetadata: true },
])("%o", (format) => {
  const { blockSize, metadataSize } = format;

  async function served() {
    const [vfioUser, socket] = ["pcie", "virtio"].map((name) => join(scratchFolder(), name));
    const options = { vfioUser, vhostUser: [{ socket }], tcp: { host: "127.0.0.1", port: 0 } };
    const { dir, drive, doors } = await servedFolder(profileWith(format), options);
    return { dir, drive, doors, vfioUser, socket, host: new MetadataHost(drive.connect(), format) };
  }

  /** As the drive makes it for a host that knows only of blocks. */
  const supplied = (host, data, lba) => host.protect({ data, metadata: Buffer.alloc(metadataSize) }, lba, 0);

  test("what PCIe, TCP or the control socket writes, the others read, with or without a fault armed", async () => {
    const { dir, drive, doors, vfioUser } = await served();
    const [pcie, tcp] = [await PcieInitiator.connect({ socket: vfioUser }), await connectTcp(doors.tcp)];
    onTestFinished(() => Promise.all([pcie.close(), tcp.close()]));
    const hosts = [
      new MetadataHost(pcie, format),
      new MetadataHost(tcp, { ...format, inlineMetadata: true }),
      new MetadataHost(await controlClient(dir), format),
    ];
    for (const armed of [false, true]) {
      if (armed) drive.faults.add({ match: { queue: "io" }, action: { kind: "delay", milliseconds: 1 } });
      for (const writer of hosts) {
        const blocks = await writer.fill(3, 20);
        for (const reader of hosts) await reader.expectBlocks(3, blocks);
      }
    }
  });

  test("virtio's writes get protection information, and its reads have their guards checked", async () => {
    const { socket, host } = await served();
    const { ring } = await attach(socket, { without: F_BLK_SIZE });
    const sectorOf = (lba) => (lba * blockSize) / 512;
    const [kept, changed] = await host.fill(4, 2);
    const both = await ring.read(sectorOf(4), 2 * blockSize);
    expect(both.data.equals(Buffer.concat([kept.data, changed.data]))).toBe(true);

    const sector = Buffer.alloc(512, "virtio");
    expect(await ring.write(sectorOf(5), sector)).toBe(VIRTIO_OK);
    await host.expectBlocks(4, [kept]);
    const merged = Buffer.concat([sector, changed.data.subarray(512)]);
    await host.expectBlocks(5, [supplied(host, merged, 5)], { application: 0 });

    expect(await host.write(4, [{ ...kept, data: changed.data }], { flags: 0 })).toBe(OK);
    expect([await host.verify(4, 1), (await ring.read(sectorOf(4), blockSize)).status]).toEqual([GUARD_ERROR, IOERR]);
    // A write of part of a block must not give the rest a guard that it did not have.
    await ring.write(sectorOf(4), sector);
    expect(await host.verify(4, 1, { mask: 0 })).toBe(blockSize === 512 ? OK : GUARD_ERROR);
  });

  test("an image holds the blocks alone, an import protects them, and a snapshot keeps their metadata", async () => {
    const { dir, host } = await served();
    const [exported, imported] = ["out.raw", "in.raw"].map((name) => join(scratchFolder(), name));
    const blocks = await host.fill(0, 3);
    const [last] = await host.fill(2 ** 20 / blockSize - 1, 1);
    await cli("snapshot", dir, "save", "before");
    await cli("export", dir, exported);
    const expected = Buffer.concat(
      blocks.map(({ data }) => data),
      2 ** 20,
    );
    expected.set(last.data, 2 ** 20 - blockSize);
    expect(readFileSync(exported).equals(expected)).toBe(true);

    const data = Buffer.alloc(blockSize, "imported");
    writeFileSync(imported, Buffer.concat([data, data]));
    await cli("import", dir, imported);
    await host.expectBlocks(0, [supplied(host, data, 0), supplied(host, data, 1)], { application: 0 });

    await host.fill(3, 1);
    await cli("snapshot", dir, "restore", "before");
    await host.expectBlocks(0, [...blocks, host.blank()]);
  });
});
