// No guest here, but the cache's qemu-img and qemu-io, which the other tests do without.
import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { buildParts } from "../../src/vm/parts.js";
import { runCli, startServe } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

const MIB = 2 ** 20;

const env = { ...process.env, PATH: `${join((await buildParts("qemu")).qemu, "bin")}:${process.env.PATH}` };

test("a qcow2 image goes in and comes out the same, and stays sparse", async () => {
  const cwd = scratchFolder();
  const tool = (name, ...args) => execFileSync(name, args, { cwd, env, encoding: "utf8" });
  const opaldrive = async (...args) => {
    const { status, stderr } = await runCli(args, { cwd, env });
    expect(status, stderr).toBe(0);
  };
  const stretches = ["-P 0x11 0 1M", "-P 0x22 700M 512", "-P 0x33 1023M 1M"];
  const each = (verb) => stretches.flatMap((stretch) => ["-c", `${verb} ${stretch}`]);
  tool("qemu-img", "create", "-f", "qcow2", "in.qcow2", "1G");
  tool("qemu-io", ...each("write"), "in.qcow2");

  await opaldrive("import", "drive", "in.qcow2");
  expect(Number.parseInt(tool("du", "-sB1", "drive"), 10)).toBeLessThan(8 * MIB);
  await startServe(join(cwd, "drive"), "--vhost-user", join(cwd, "disk"));
  const overVhostUser = ["--image-opts", "driver=virtio-blk-vhost-user,cache.direct=on,path=disk"];
  expect(tool("qemu-io", ...each("read"), ...overVhostUser).match(/^read \d+/gm)).toHaveLength(stretches.length);

  await opaldrive("export", "drive", "out.qcow2", "--format", "qcow2");
  expect(tool("qemu-img", "compare", "-f", "qcow2", "-F", "qcow2", "in.qcow2", "out.qcow2")).toContain("identical");
  expect(statSync(join(cwd, "out.qcow2")).size).toBeLessThan(8 * MIB);
});
