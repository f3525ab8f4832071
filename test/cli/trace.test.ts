import { expect, onTestFinished, test } from "vitest";
import { spawnCli } from "../support/cli.js";
import { LOCKS_ENABLED, NS1, ownedHostsOn, PASSWORD } from "../support/hosts.js";
import { servedFolder } from "../support/served.js";

/** Traces one story with each set of flags, and gives each trace's lines. */
async function traces(...flagSets) {
  const { dir, drive, close } = await servedFolder({ namespaces: [{ size: "1M" }, { size: "1M" }] });
  const tracers = flagSets.map((flags) => spawnCli(["trace", dir, ...flags]));
  onTestFinished(() => Promise.all(tracers.map((tracer) => tracer.stop())));
  for (const tracer of tracers) await tracer.said("Tracing");
  const { nvme, admin } = await ownedHostsOn(drive.connect());
  await admin(async (session) => {
    await session.assign(1);
    await session.assign(1, { start: 10, length: 10 });
    await session.assign(1, { start: 15, length: 10 }).catch(() => {});
    await session.set("Locking_Range2", { CommonName: Buffer.from("\x1b[2J") });
    await session.setRange(2, { ...LOCKS_ENABLED, readLocked: true });
  });
  await nvme.read({ nsid: 2, blockSize: 512 }, 0, 1);
  await nvme.read(NS1, 8, 4).catch(() => {});
  await close();
  const ended = await Promise.all(tracers.map((tracer) => tracer.exited));
  expect(ended.map(({ status }) => status)).toEqual(tracers.map(() => 0));
  return ended.map(({ stdout }) => stdout.trimEnd().split("\n"));
}

test("a trace names methods and commands, gives reasons, filters, and hides secrets", async () => {
  const [all, errors, io, matched, json] = await traces(
    [],
    ["--errors"],
    ["--only", "io", "--nsid", "2"],
    ["--match", "\\.assign"],
    ["--json"],
  );
  const untimed = (lines) => lines.map((line) => line.replace(/^\d\d:\d\d:\d\d\.\d{3} /, ""));
  expect(untimed(errors)).toEqual([
    "Locking.Assign(ns 1, 15+10) -> INVALID_PARAMETER: overlaps Range2 (CNL 3.1.1.1.3.2)",
    expect.stringMatching(/^\[local] Read\(ns 1, 8\+4\) -> Access Denied: Range2 is read-locked/),
  ]);
  expect(untimed(io)).toEqual(["[local] Read(ns 2, 0+1) -> Successful Completion"]);
  expect(matched).toHaveLength(3);
  expect(json.map((line) => JSON.parse(line))).toContainEqual(
    expect.objectContaining({ kind: "io", command: "Read", ranges: [{ lba: 8, blocks: 4 }], statusCode: 0x286 }),
  );
  expect(json).toHaveLength(all.length);
  const everything = [...all, ...json].join("\n");
  for (const hidden of [PASSWORD, Buffer.from(PASSWORD).toString("hex"), "\x1b"])
    expect(everything).not.toContain(hidden);
});
