import { expect, test } from "vitest";
import { runCli } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { bareHost, fakeQemu } from "./fake-host.js";
import { writeTree } from "./mirror.js";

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

test.for([
  ["ID=fedora", "sudo dnf install apt dpkg debootstrap", "sudo dnf install qemu-system-x86"],
  [
    "ID=manjaro\nID_LIKE=arch",
    "sudo pacman -S --needed apt dpkg debootstrap",
    "sudo pacman -S --needed qemu-system-x86",
  ],
])("%j gets its own package manager's lines", async ([release, apt, qemu]) => {
  const root = writeTree(scratchFolder(), { "etc/os-release": `${release}\n` });
  const found = await doctor({ ...bareHost(), OPALDRIVE_HOST_ROOT: root });
  expect(found["Tools guest"].detail).toContain(`"${apt}", or copy in a cache`);
  expect(found["Host's QEMU"].detail).toContain(`"${qemu}"`);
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
