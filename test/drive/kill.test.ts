import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { connectTcp } from "../../src/host/nvme/tcp.js";
import { createDrive } from "../../src/library/in-process-drive.js";
import { MetadataHost } from "../nvme/metadata/rig.js";
import { startServe, tcpPortOf } from "../support/cli.js";
import { fuzzRuns } from "../support/fuzz.js";
import { hostsOn, LOCKS_ENABLED, ownedHostsOn } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";

const KILLS = fuzzRuns(50);
const WRITERS = 4;
const BLOCKS_PER_WRITER = 32;
const BUSY = { nsid: 1, blockSize: 512 };
const SEALED = { nsid: 2, blockSize: 512 };
const TAGGED = { blockSize: 512, metadataSize: 16, protectionType: 0, inlineMetadata: true };
const KEEPSAKE = Buffer.alloc(4096, "written once");

const stamp = (version, length) => Buffer.alloc(length, Buffer.from(Uint32Array.of(version).buffer));

/** A value that only counts up. After a kill it is the last one acknowledged, or the one on its way. */
class Counter {
  acknowledged = 0;

  async advance(save) {
    await save(this.acknowledged + 1);
    this.acknowledged++;
  }

  expectOneOf(found) {
    expect([this.acknowledged, this.acknowledged + 1]).toContain(found);
  }
}

async function prepare(folder) {
  const profile = {
    namespaces: [{ size: "1M" }, { size: "1M" }, { size: "1M", ...TAGGED }],
    nvme: { metadataFormats: [{ blockSize: 512, metadataSize: 16 }] },
    opal: { pinCost: 1 },
  };
  const drive = await createDrive({ folder, profile });
  const { nvme, admin } = await ownedHostsOn(drive.connect());
  await nvme.write(SEALED, 0, KEEPSAKE);
  await admin(async (session) => {
    await session.setRange((await session.assign(2)).range, LOCKS_ENABLED);
    await session.assign(2, { start: 100, length: 8 });
    await session.setPassword("User1", "pin 0");
    await session.setEnabled("User1", true);
    await session.grant(1, "User1");
  });
  await drive.close();
}

async function verify({ nvme, opal, admin, tagged }, writers, tags, state) {
  for (const { data, metadata } of await tagged.read(0, BLOCKS_PER_WRITER)) {
    tags.expectOneOf(data.readUInt32LE(0));
    expect(Buffer.concat([data, metadata]).equals(stamp(data.readUInt32LE(0), 528))).toBe(true);
  }
  for (const [index, counter] of writers.entries()) {
    const data = await nvme.read(BUSY, index * BLOCKS_PER_WRITER, BLOCKS_PER_WRITER);
    for (let offset = 0; offset < data.length; offset += 512) {
      counter.expectOneOf(data.readUInt32LE(offset));
      expect(data.subarray(offset, offset + 512).equals(stamp(data.readUInt32LE(offset), 512))).toBe(true);
    }
  }
  // One transaction wrote the DataStore, moved a range and changed a PIN that a key is sealed to: all three must agree.
  const [stored, { start }] = await admin(async (session) => [
    await session.readBytes("DataStore", 0, 1024),
    await session.range(2),
  ]);
  const version = stored.readUInt32LE(0);
  state.expectOneOf(version);
  expect([stored, start]).toEqual([stamp(version, 1024), 100 + (version % 1000)]);
  await expect(nvme.read(SEALED, 0, 8)).rejects.toThrow("Access Denied");
  await opal.session({ authority: "User1", password: `pin ${version}` }, (session) => session.unlock(1));
  expect(await nvme.read(SEALED, 0, 8)).toEqual(KEEPSAKE);
}

function load({ nvme, admin, tagged }, writers, tags, state) {
  const writeTagged = (version) =>
    nvme.io({ ...tagged.command(0x01, 0, BLOCKS_PER_WRITER), data: stamp(version, BLOCKS_PER_WRITER * 528) });
  const write = (index) => (version) =>
    nvme.write(BUSY, index * BLOCKS_PER_WRITER, stamp(version, BLOCKS_PER_WRITER * 512));
  const change = (version) =>
    admin((session) =>
      session.transaction(async () => {
        await session.writeBytes("DataStore", 0, stamp(version, 1024));
        await session.setRange(2, { start: 100 + (version % 1000) });
        await session.setPassword("User1", `pin ${version}`);
      }),
    );
  const jobs = [...writers.map((counter, index) => [counter, write(index)]), [tags, writeTagged], [state, change]];
  return jobs.map(
    ([counter, save]) =>
      () =>
        counter.advance(save),
  );
}

async function untilBroken(job) {
  try {
    for (;;) await job();
  } catch (error) {
    return error;
  }
}

test(`${KILLS} SIGKILLs under load lose nothing that was acknowledged`, { timeout: KILLS * 10_000 }, async () => {
  const folder = join(scratchFolder(), "drive");
  await prepare(folder);
  const writers = Array.from({ length: WRITERS }, () => new Counter());
  const [tags, state] = [new Counter(), new Counter()];
  for (const moment of [...fc.sample(fc.noBias(fc.nat(60)), KILLS), undefined]) {
    const server = await startServe(folder, "--tcp", "0");
    const initiator = await connectTcp({ host: "127.0.0.1", port: tcpPortOf(server) });
    const hosts = { ...(await hostsOn(initiator)), tagged: new MetadataHost(initiator, { ...TAGGED, nsid: 3 }) };
    await verify(hosts, writers, tags, state);
    if (moment !== undefined) {
      const jobs = load(hosts, writers, tags, state);
      await Promise.all(jobs.map((job) => job()));
      const running = jobs.map(untilBroken);
      await sleep(moment);
      expect(await server.stop("SIGKILL")).toMatchObject({ signal: "SIGKILL" });
      // Only the broken link may end the load, never a refusal by the drive.
      for (const error of await Promise.all(running)) expect(error.name).not.toMatch(/StatusError/);
    }
    await initiator.close();
  }
  expect(state.acknowledged).toBeGreaterThanOrEqual(KILLS);
});
