import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli, runCli } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { driveFolder, servedFolder } from "../support/served.js";
import { bareHost, fakeQemu } from "./fake-host.js";

const AWKWARD = `it's "a" $b, <c> & d`;

async function qemuArgs(version, ...args) {
  const env = bareHost();
  if (version) fakeQemu(version, undefined, env.PATH);
  return runCli(["qemu-args", ...args], { env });
}

function pasted(text) {
  return execFileSync("sh", ["-c", `printf '%s\\n' ${text}`], { encoding: "utf8" })
    .trimEnd()
    .split("\n");
}

test("the options for PCIe paste into a shell, whatever the socket's name", async () => {
  const socket = join(scratchFolder(), AWKWARD);
  const { dir } = await servedFolder({}, { vfioUser: socket });
  const { stdout, stderr } = await qemuArgs("10.1.1", dir, "--memory", "4G");
  const words = pasted(stdout);
  expect(words.splice(-4).join(" ")).toMatch(/^-object memory-backend-ram,\S+ -device ivshmem-plain,/);
  expect(words.slice(0, -1)).toEqual([
    ...["-m", "4096M", "-object", "memory-backend-memfd,id=opaldrive-ram,size=4096M,share=on"],
    ...["-machine", "memory-backend=opaldrive-ram", "-device"],
  ]);
  expect(JSON.parse(words.at(-1))).toEqual({
    driver: "vfio-user-pci",
    socket: { type: "unix", path: socket },
    "x-msg-timeout": 600_000,
  });
  expect(stderr).toContain("QEMU 10.1.1 can use pcie, tcp and virtio");
});

test("a dual-port drive is two PCIe functions, in slots of their own under libvirt", async () => {
  const dir = join(scratchFolder(), "drive");
  await cli("create", dir, "--profile", "dual-port");
  const { stdout, stderr } = await qemuArgs("10.1.1", dir);
  const sockets = pasted(stdout).flatMap((word) => (word.startsWith("{") ? JSON.parse(word).socket.path : []));
  expect(sockets).toEqual([`${dir}.sock`, `${dir}-2.sock`]);
  expect(stderr).toContain(`--vfio-user ${dir}.sock --vfio-user ${dir}-2.sock`);
  const xml = (await qemuArgs("10.1.1", dir, "--libvirt")).stdout;
  expect(xml.match(/(?<=addr&quot;:&quot;)\w+/g)).toEqual(["0x1e", "0x16"]);
});

test.each([
  ["7.2.22", "reconnect=1"],
  ["9.2.0", "reconnect-ms=1000"],
])("QEMU %s gets the virtio door of those that are open, with %s", async (version, reconnect) => {
  const folder = scratchFolder();
  const doors = { vfioUser: join(folder, "pcie"), vhostUser: [{ socket: join(folder, "a,b") }] };
  const { stdout, stderr } = await qemuArgs(version, (await servedFolder({}, doors)).dir);
  expect(pasted(stdout).slice(-4)).toEqual([
    ...["-chardev", `socket,id=opaldrive0,path=${folder}/a,,b,${reconnect}`],
    ...["-device", "vhost-user-blk-pci,chardev=opaldrive0"],
  ]);
  expect(stderr).toContain(`QEMU ${version} can use tcp and virtio (pcie needs 10.1.1 or later`);
});

test("a folder that is not served gets the command that serves it, and the one for the guest", async () => {
  const dir = await driveFolder();
  const { stdout, stderr } = await qemuArgs("7.2.22", dir);
  expect(stdout).toMatch(/^-netdev user/);
  expect(stderr).toContain(`First start: opaldrive serve ${dir} --tcp 4420 --tcp-advertise 10.0.2.2`);
  expect(stderr).toContain("nvme connect-all --transport=tcp --traddr=10.0.2.2 --trsvcid=4420");
});

test.each([
  [undefined, "No qemu-system-x86_64 is installed"],
  ["10.1.0", "These options are for pcie, and so need another QEMU"],
])("says so if the installed QEMU (%s) cannot use the door", async (version, note) => {
  const { status, stdout, stderr } = await qemuArgs(version, await driveFolder(), "--transport", "pcie");
  expect(status).toBe(0);
  expect(stdout).toContain("vfio-user-pci");
  expect(stderr).toContain(note);
});

test("libvirt's elements share the memory, and escape the socket's name", async () => {
  const folder = scratchFolder();
  const doors = { vfioUser: join(folder, "<p>&"), vhostUser: [{ socket: join(folder, AWKWARD) }] };
  const { dir } = await servedFolder({}, doors);
  const xml = async (transport) => (await qemuArgs("11.0.0", dir, "--libvirt", "--transport", transport)).stdout;
  const [pcie, virtio] = await Promise.all([xml("pcie"), xml("virtio")]);
  for (const text of [pcie, virtio]) expect(text).toContain('<access mode="shared"/>');
  expect(pcie).toContain(`&quot;path&quot;:&quot;${folder}/&lt;p>&amp;&quot;`);
  expect(virtio).toContain(`<source type="unix" path="${folder}/it's &quot;a&quot; $b, &lt;c> &amp; d">`);
});

test("refuses a door that is not open, a QEMU that cannot use it, and a folder that is no drive", async () => {
  const { dir } = await servedFolder({}, { vfioUser: join(scratchFolder(), "pcie") });
  const refusals = [
    [[dir, "--transport", "tcp"], "with no door for tcp; serve it with --tcp"],
    [[dir, "--transport", "pcie", "--qemu", fakeQemu("11.0.0", [])], "can use no transport"],
    [[dir, "--qemu", "/bin/true"], "does not run as a QEMU"],
    [[scratchFolder()], "drive"],
  ];
  for (const [args, reason] of refusals) {
    const { status, stdout, stderr } = await qemuArgs("11.0.0", ...args);
    expect({ status, stdout }).toEqual({ status: 1, stdout: "" });
    expect(stderr.split("\n")).toEqual([expect.stringContaining(reason), ""]);
  }
});
