import { expect, test } from "vitest";
import { runCli } from "../support/cli.js";
import { bareHost, fakeQemu } from "./fake-host.js";

async function doctor(env) {
  const { status, stdout } = await runCli(["doctor", "--json"], { env });
  return { status, ...Object.fromEntries(JSON.parse(stdout).findings.map((finding) => [finding.subject, finding])) };
}

test("an empty cache that can be built is no fault", async () => {
  const found = await doctor({ OPALDRIVE_CACHE: bareHost().OPALDRIVE_CACHE, OPALDRIVE_MIRROR: "file:/unused" });
  expect(found).toMatchObject({ status: 0, Node: { state: "ok" }, Addon: { state: "ok" } });
  expect(found["Tools guest"]).toMatchObject({ state: "note", detail: expect.stringContaining("not built yet") });
});

test("a host without apt fails, and is told what to install", async () => {
  const found = await doctor(bareHost());
  expect(found.status).toBe(1);
  expect(found["Host's QEMU"].detail).toContain("install qemu-system-x86");
  for (const subject of ["Private QEMU", "Tools guest"]) {
    expect(found[subject]).toMatchObject({ state: "missing", detail: expect.stringContaining("install apt") });
  }
});

test("a cache that cannot be made is named, with the setting that moves it", async () => {
  const found = await doctor({ OPALDRIVE_CACHE: "/dev/null/cache", OPALDRIVE_MIRROR: "file:/unused" });
  expect(found["Tools guest"].detail).toContain("cannot write to /dev/null/cache; set OPALDRIVE_CACHE");
});

test("a new enough QEMU needs no private one", async () => {
  const env = bareHost();
  fakeQemu("10.2.0", undefined, env.PATH);
  const found = await doctor(env);
  expect(found["Host's QEMU"].detail).toBe("QEMU 10.2.0 can use pcie, tcp and virtio");
  expect(found).not.toHaveProperty("Private QEMU");
});
