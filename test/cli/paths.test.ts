// A drive with several controllers, served: its doors, `path`, `status`, `qemu-args` and snapshots.
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { reachFolder } from "../../src/drive/reach.js";
import { formatEvent } from "../../src/drive/trace/format.js";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { connectVfioUser } from "../../src/host/nvme/pcie/initiator.js";
import { connectTcp } from "../../src/host/nvme/tcp.js";
import { admin, io } from "../nvme/host.js";
import { ANA_EVENT, attach, detach, listen, onFunction, overTcp, PATHS, resv } from "../nvme/paths-host.js";
import { cli, runCli, startServe } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { controlClient, driveFolder, servedFolder } from "../support/served.js";

const LOOPBACK = { host: "127.0.0.1", port: 0 };
const sockets = (count) => Array.from({ length: count }, () => join(scratchFolder(), "pcie"));
const idOf = async (initiator) => (await new NvmeClient(initiator).identifyController()).controllerId;

async function held(opening) {
  const opened = await opening;
  onTestFinished(() => opened.close());
  return opened;
}

test("each --vfio-user and each --tcp is a path, which `path` changes and `status` and `qemu-args` show", async () => {
  const dir = await driveFolder(PATHS);
  const [first, second] = sockets(2);
  await startServe(dir, "--vfio-user", first, "--vfio-user", `${second},doorbells=mapped`, "--tcp", "0", "--tcp", "0");
  const { doors } = JSON.parse(await cli("status", dir, "--json"));
  expect(doors).toMatchObject({ vfioUser: first, vfioUserSockets: [first, second], tcp: doors.tcpPorts[0] });
  const hosts = [];
  for (const socket of [first, second]) hosts.push(await held(connectVfioUser({ socket })));
  for (const port of doors.tcpPorts) hosts.push(await held(connectTcp(port)));
  expect(await Promise.all(hosts.map(idOf))).toEqual([1, 2, 17, 18]);

  await cli("path", dir, "1", "change", "--nsid", "1");
  await cli("path", dir, "tcp2", "inaccessible");
  for (const command of [resv.register(0xabc), resv.acquire(0xabc, 3)]) await hosts[1].io(command);
  const reads = await Promise.all(hosts.map((host) => host.io(io.read(1, 0, 1))));
  expect(reads.map(({ status }) => status)).toEqual([0x303, 0, 0, 0x302]);
  const text = await cli("status", dir);
  expect(text).toMatch(/^1 +PCIe function 1 +yes +NS1 change, NS2 private optimized$/m);
  expect(text).toMatch(/^18 +tcp2, for nqn\.\S+ +yes +NS1 inaccessible$/m);
  expect(text).toMatch(/^NS1 +write exclusive, registrants only +no +controller 2 +0xabc +yes$/m);
  expect((await cli("qemu-args", dir, "--transport", "pcie")).match(/\/[^"]*pcie/g)).toEqual([first, second]);
});

test("`qemu-args` suggests two functions for a folder that is not served", async () => {
  const { stdout, stderr } = await runCli(["qemu-args", await driveFolder(PATHS), "--transport", "pcie"]);
  expect([stdout.match(/vfio-user-pci/g).length, stderr.match(/--vfio-user/g).length]).toEqual([2, 2]);
});

test.each([
  [{}, { vfioUser: sockets }, 2, "one port, so give --vfio-user once"],
  [{}, { tcp: (count) => Array(count).fill(LOOPBACK) }, 2, "one port, so give --tcp once"],
  [PATHS, { vfioUser: sockets }, 17, "at most 16"],
])("too many doors are refused: %#", async (profile, make, count, message) => {
  const options = Object.fromEntries(Object.entries(make).map(([key, list]) => [key, list(count)]));
  await expect(servedFolder(profile, options)).rejects.toThrow(message);
});

test("a drive with one port has the doors and the status of before, and no second function", async () => {
  const [vfioUser, secondVfioUser] = sockets(2);
  const { doors, drive } = await servedFolder({}, { vfioUser, secondVfioUser });
  expect(doors).toEqual({ vfioUser, vhostUser: [] });
  expect(drive.status()).not.toHaveProperty("controllers");
  expect(Object.keys(drive.status().namespaces[0])).not.toContain("shared");
  expect((await servedFolder(PATHS, { vfioUser: sockets(1), secondVfioUser })).doors.vfioUserSockets).toHaveLength(2);
});

test("the Discovery log of either TCP port lists both", async () => {
  const { doors } = await servedFolder(PATHS, { tcp: [LOOPBACK, LOOPBACK] });
  const discovery = await held(connectTcp({ ...doors.tcpPorts[1], nqn: "nqn.2014-08.org.nvmexpress.discovery" }));
  const { data } = await discovery.admin(admin.log(0x70, 3072));
  const entry = (at) => [data.readUInt16LE(at + 4), Number(data.toString("latin1", at + 32, at + 64))];
  expect([data[8], entry(1024), entry(2048)]).toEqual([
    2,
    ...doors.tcpPorts.map(({ port }, index) => [index + 1, port]),
  ]);
});

test("our own commands reach every controller's namespaces, and the conformance suite those of the first", async () => {
  const { dir, drive } = await servedFolder(PATHS);
  await onFunction({ drive }, 1).ok(detach(2, 1), attach(2, 2));
  const active = async (controller) =>
    new NvmeClient((await held(reachFolder(dir, controller))).initiator).namespaceIds("attached");
  expect([await active(undefined), await active(1)]).toEqual([[1, 2], [1]]);
});

test("a restored snapshot tells each host what changed for it, and keeps the IDs of those connected", async () => {
  const served = await servedFolder(PATHS);
  const control = await controlClient(served.dir);
  const snapshot = (verb) => control.request({ op: "snapshot", order: { verb, name: "before", replace: false } });
  await snapshot("save");
  const [a, b, remote] = [await listen(onFunction(served, 1)), await listen(onFunction(served, 2)), overTcp(served, 1)];
  await served.drive.setPathState({ kind: "controller", number: 1, state: "inaccessible" });
  await a.ok(detach(1, 2), admin.log(0x0c, 64));
  await b.ok(admin.log(4, 4096));
  await snapshot("restore");
  expect([a.events, await a.list(admin.log(4, 4096))]).toEqual([[ANA_EVENT, ANA_EVENT], []]);
  expect(await b.list(admin.log(4, 4096))).toEqual([1]);
  remote.controller.close();
  expect([overTcp(served, 2).controller.id, overTcp(served, 1).controller.id]).toEqual([18, 17]);
});

test("the trace names the controller, and a path's change", async () => {
  const served = await servedFolder(PATHS);
  const lines = [];
  served.drive.trace.listen((event) => lines.push(formatEvent(event)));
  await served.drive.setPathState({ kind: "controller", number: 2, state: "change" });
  await onFunction(served, 2).send(io.flush(1));
  expect(lines).toEqual([
    "-- ANA state of controller 2: change",
    '[vfio-user 2] Flush(ns 1) -> Asymmetric Access Transition: the path from controller 2 to namespace 1 is "change"',
  ]);
});
