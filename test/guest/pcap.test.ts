// Wireshark's own dissectors judge the capture.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { buildParts } from "../../src/vm/parts.js";
import { runCli, spawnCli } from "../support/cli.js";
import { LOCKS_ENABLED, NS1, ownedHostsOn, PASSWORD } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";
import { servedFolder } from "../support/served.js";
import { ADMIN_SP, bytes } from "../tcg/wire.js";

const USER_DATA = "the user's own data";
const RPMB_KEY = "a key of the RPMB, 32 bytes long";

const program = join((await buildParts("tshark")).tshark, "bin/tshark");

function tshark(file, filter, ...fields) {
  const args = ["-n", "-r", file, "-Y", filter, "-T", "fields", ...fields.flatMap((field) => ["-e", field])];
  return execFileSync(program, args, { encoding: "utf8", stdio: "pipe" }).split("\n").filter(Boolean);
}

test("tshark decodes a capture as NVMe/TCP, and it holds no PIN, key or user data", async () => {
  const { dir, drive, close } = await servedFolder({ identity: { model: "captured" }, namespaces: [{ size: "1M" }] });
  const [all, tcgOnly] = ["all.pcap", "tcg.pcap"].map((name) => join(scratchFolder(), name));
  const tracers = [
    spawnCli(["trace", dir, "--pcap", all]),
    spawnCli(["trace", dir, "--only", "tcg", "--pcap", tcgOnly]),
  ];
  onTestFinished(() => Promise.all(tracers.map((tracer) => tracer.stop())));
  for (const tracer of tracers) await tracer.said("Tracing");
  const { nvme, admin } = await ownedHostsOn(drive.connect());
  await nvme.identifyController();
  await nvme.write(NS1, 5, Buffer.alloc(1024, USER_DATA));
  await nvme.read(NS1, 5, 2);
  const programKey = Buffer.alloc(256);
  programKey.write(RPMB_KEY, 191);
  programKey.writeUInt16LE(1, 254);
  await nvme.securitySend({ protocol: 0xea, comId: 1 }, programKey);
  await admin(async (session) => {
    await session.writeBytes("DataStore", 0, Buffer.alloc(100_000, USER_DATA));
    await session.setRange(0, { ...LOCKS_ENABLED, readLocked: true });
  });
  await nvme.read(NS1, 9, 1).catch(() => {});
  await close();
  for (const tracer of tracers) expect((await tracer.exited).status).toBe(0);

  expect(
    tshark(
      all,
      "_ws.malformed || _ws.expert.severity >= warning || (tcp.len > 0 && !nvme-tcp && tcp.len < 65000)",
      "frame.number",
    ),
  ).toEqual([]);
  expect(tshark(all, "nvme.cmd.identify.ctrl.mn", "nvme.cmd.identify.ctrl.mn")[0].trim()).toBe("captured");
  expect(
    tshark(all, "nvme.cmd.slba", "nvme.cmd.opc", "nvme.cmd.slba", "nvme.cmd.nlb").map((line) =>
      line.split("\t").map(Number),
    ),
  ).toEqual([
    [1, 5, 2],
    [2, 5, 2],
    [2, 9, 1],
  ]);
  expect(
    tshark(all, "nvme.cqe.status.sc != 0", "nvme.cqe.status.sct", "nvme.cqe.status.sc").map((line) =>
      line.split("\t").map(Number),
    ),
  ).toEqual([[2, 0x86]]);
  expect([...new Set(tshark(tcgOnly, "nvme.cmd.opc", "nvme.cmd.opc"))].sort()).toEqual(["0x81", "0x82"]);

  const captured = readFileSync(all);
  expect(captured.includes(bytes(`A8${ADMIN_SP}`))).toBe(true);
  for (const secret of [PASSWORD, drive.label.msid, RPMB_KEY, USER_DATA]) expect(captured.includes(secret)).toBe(false);
});

test("a file that cannot be written is named", async () => {
  const { dir } = await servedFolder();
  const { status, stderr } = await runCli(["trace", dir, "--pcap", join(dir, "no", "such.pcap")]);
  expect([status, stderr]).toEqual([1, expect.stringContaining("such.pcap (ENOENT)")]);
});
