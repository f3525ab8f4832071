import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { runCli } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { servedFolder } from "../support/served.js";
import { bareHost, fakeQemu } from "./fake-host.js";

async function expectRefusal(args, reason, cwd) {
  const { status, stderr } = await runCli(["vm", ...args, "--", "true"], { env: bareHost(), cwd });
  expect(stderr.split("\n")).toEqual([expect.stringMatching(reason), ""]);
  expect(status).toBe(1);
}

test.each([
  ["--kernel nothing", /nothing is not a file; give --kernel a bzImage/],
  ["--modules .", /has no modules.dep; fill it with `make modules_install/],
  ["--share nothing", /nothing is not a folder/],
  ["--memory 64M", /cannot boot in 64 MiB; give --memory/],
  ["--console nothing/log", /the folder nothing does not exist/],
  ["--qemu nothing", /does not run as a QEMU/],
  ["--drive ./drive", /drive is named twice/],
])("%s is refused in one line, before a drive is made", async (flags, reason) => {
  const cwd = scratchFolder();
  await expectRefusal(["drive", ...flags.split(" ")], reason, cwd);
  expect(existsSync(join(cwd, "drive"))).toBe(false);
});

test.each([
  ["--timeout 0", /--timeout.* 1 /],
  ["--package ../x", /the name of one Debian package/],
  ["--power-loss-on sleep --transport tcp", /sleep needs --transport pcie/],
  ["--power-loss-on reset --transport virtio", /reset needs --transport pcie or --transport tcp/],
])("%s is a mistake of usage", async (flags, reason) => {
  const cwd = scratchFolder();
  const { status, stderr } = await runCli(["vm", "drive", ...flags.split(" "), "--", "true"], { env: bareHost(), cwd });
  expect({ status, stderr }).toEqual({ status: 2, stderr: expect.stringMatching(reason) });
  expect(existsSync(join(cwd, "drive"))).toBe(false);
});

test("--power-loss-on is refused for a drive that another process serves", async () => {
  const { dir } = await servedFolder();
  await expectRefusal([dir, "--power-loss-on", "sleep"], /already being served; give --power-loss-on to its "serve"/);
});

test("a QEMU that lacks the transport is refused", () =>
  expectRefusal(["drive", "--transport", "pcie", "--qemu", fakeQemu("7.2.0")], /pcie needs 10.1.1/, scratchFolder()));

test("a served drive that lacks the door is refused", async () => {
  const { dir } = await servedFolder();
  await expectRefusal([dir], /no door for pcie, tcp,? or virtio; serve it with --vfio-user/);
});

test("a host that cannot build the guest is told what it lacks", async () => {
  const env = bareHost("flock", "rm");
  const { status, stderr } = await runCli(["vm", join(scratchFolder(), "drive"), "--", "true"], { env });
  expect(status).toBe(1);
  expect(stderr).toContain("install apt");
});
