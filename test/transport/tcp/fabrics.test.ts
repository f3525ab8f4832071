// Connect, properties, keep-alive, resets and discovery.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, Server } from "node:net";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { openTcpDoor } from "../../../src/transport/tcp/door.js";
import { gatewayOf, peerQemuArguments } from "../../../src/transport/tcp/user-network.js";
import { io, sectors } from "../../nvme/host.js";
import { startServe } from "../../support/cli.js";
import { driveFolder } from "../../support/served.js";
import { bytesOf } from "../door-rig.js";
import {
  adminQueue,
  CAP,
  CC,
  CSTS,
  connectCommand,
  connectedHost,
  ENABLED,
  getProperty,
  ioQueue,
  KEEP_ALIVE,
  NQN,
  NSSR,
  RawQueue,
  setProperty,
  tcpDoor,
  VS,
} from "./rig.js";
import { DISCOVERY } from "./wire.js";

const SEQUENCE_ERROR = 0x00c;
const IDENTIFY = { opcode: 6, cdw10: 1, receive: 4096 };
const discoveryLog = (offset, receive) => ({
  opcode: 2,
  cdw10: 0x70 | ((receive / 4 - 1) << 16),
  cdw12: offset,
  receive,
});

describe("Connect", () => {
  test.each([
    ["another subsystem", { nqn: "nqn.other" }, 0x182, 0x10100],
    ["a host name that is no NQN", { hostNqn: "me" }, 0x182, 0x10200],
    ["a static controller", { controller: 1 }, 0x182, 0x10010],
    ["one entry", { entries: 1 }, 0x182, 44],
    ["1025 entries", { entries: 1025 }, 0x182, 44],
    ["format 1", { format: 1 }, 0x180, 0],
    ["an I/O queue of no controller", { queue: 2, controller: 9 }, 0x182, 0x10010],
    ["another host's controller, by name", { queue: 2, controller: 1, hostNqn: "nqn.other" }, 0x182, 0x10200],
    ["another host's controller, by ID", { queue: 2, controller: 1, hostId: 1 }, 0x182, 0x10000],
    ["queue 17", { queue: 17, controller: 1 }, 0x182, 42],
    ["a queue that is connected", { queue: 1, controller: 1 }, SEQUENCE_ERROR, 0],
    ["an I/O queue for discovery", { queue: 1, nqn: DISCOVERY }, 0x182, 42],
  ])("refuses %s, and may be tried again", async (_, options, status, result) => {
    const queue = await new RawQueue((await connectedHost()).port).greet();
    expect(await queue.run(connectCommand(options))).toMatchObject({ status, result });
    expect(await queue.run(connectCommand())).toMatchObject({ status: 0, result: 2 });
  });

  test("comes first and once, and commands and I/O queues wait for CC.EN", async () => {
    const { port } = await tcpDoor();
    const [admin, queue] = [await new RawQueue(port).greet(), await new RawQueue(port).greet()];
    expect((await admin.run(getProperty(VS))).status).toBe(SEQUENCE_ERROR);
    await admin.require(connectCommand());
    for (const command of [connectCommand(), IDENTIFY]) expect((await admin.run(command)).status).toBe(SEQUENCE_ERROR);
    expect((await queue.run(connectCommand({ queue: 1, controller: 1 }))).status).toBe(SEQUENCE_ERROR);
  });

  test("may send its data by R2T, and gives the controller its Host Identifier", async () => {
    const admin = await new RawQueue((await tcpDoor()).port).greet();
    await admin.require({ ...connectCommand(), inCapsule: false });
    await admin.require(setProperty(CC, ENABLED));
    expect((await admin.require({ opcode: 0x0a, cdw10: 0x81, cdw11: 1, receive: 16 })).data).toEqual(
      Buffer.alloc(16, 0xab),
    );
  });

  test("makes sixteen I/O queues that work at once", async () => {
    const { port, admin, queue } = await connectedHost();
    const more = Array.from({ length: 15 }, (_, index) => ioQueue(port, admin, { queue: index + 2 }));
    const queues = [queue, ...(await Promise.all(more))];
    await Promise.all(queues.map((each, index) => each.require(io.write(1, 32 * index, sectors(32, index)))));
    const { data } = await queue.require(io.read(1, 0, 512));
    expect(data.equals(Buffer.concat(queues.map((_, index) => sectors(32, index))))).toBe(true);
  });

  test("finds the controller busy for a 33rd host, until one leaves", async () => {
    const { port } = await tcpDoor();
    const [first] = await Promise.all(Array.from({ length: 32 }, () => adminQueue(port)));
    const late = await new RawQueue(port).greet();
    const { status, pdus } = await late.run(connectCommand());
    expect({ status, doNotRetry: pdus[0].readUInt16LE(22) >> 15 }).toEqual({ status: 0x181, doNotRetry: 0 });
    first.socket.end();
    await first.closed;
    expect((await late.run(connectCommand())).status).toBe(0);
  });

  test("must come within 30 s, and 128 silent peers cannot keep a host out", async () => {
    const { port, clock } = await tcpDoor();
    const silent = [];
    for (let count = 0; count < 128; count++) silent.push(await new RawQueue(port).greet());
    const admin = await adminQueue(port);
    await silent[0].closed;
    await clock.advance(29_999);
    expect((await silent[1].run(KEEP_ALIVE)).status).toBe(SEQUENCE_ERROR);
    await clock.advance(1);
    await Promise.all(silent.map(({ closed }) => closed));
    await admin.require(KEEP_ALIVE);
  });
});

describe("properties", () => {
  test("CAP comes whole in one response", async () => {
    const { admin } = await connectedHost();
    expect((await admin.require(getProperty(CAP, true))).pdus[0].subarray(8, 16)).toEqual(bytesOf("ff03011e 30000000"));
  });

  test.each([
    ["half of CAP", getProperty(CAP), 0x002],
    ["AQA", getProperty(0x24), 0x002],
    ["setting VS", setProperty(VS, 0), 0x002],
    ["Authentication Send", { opcode: 0x7f, nsid: 5 }, 0x001],
    ["Create I/O Completion Queue", { opcode: 5, cdw10: 0x10002, cdw11: 1 }, 0x001],
  ])("%s is refused", async (_, command, status) => {
    expect((await (await connectedHost()).admin.run(command)).status).toBe(status);
  });

  test("an I/O queue has none", async () => {
    expect((await (await connectedHost()).queue.run(getProperty(VS))).status).toBe(0x001);
  });

  test("a shutdown completes", async () => {
    const { admin } = await connectedHost();
    await admin.require(setProperty(CC, ENABLED | 0x4000));
    await expect.poll(async () => (await admin.require(getProperty(CSTS))).result).toBe(0x9);
  });
});

describe("an association", () => {
  test("lasts while any command comes in time, and then ends", async () => {
    const { admin, queue, clock, warnings } = await connectedHost({ keepAliveMs: 5000 });
    for (let period = 0; period < 4; period++) {
      await (period % 2 ? admin.require(KEEP_ALIVE) : queue.require(io.flush(1)));
      await clock.advance(4900);
    }
    await admin.require(getProperty(CSTS));
    await clock.advance(10_000);
    await Promise.all([admin.closed, queue.closed]);
    expect(warnings).toEqual(["NVMe/TCP: the host of controller 1 sent no Keep Alive in time"]);
  });

  test.each([
    ["CC", setProperty(CC, 0), 0],
    ["NSSR", setProperty(NSSR, 0x4e564d65), 0x10],
  ])("keeps its admin queue through its own reset by %s, without the commands", async (_, reset, csts) => {
    const { admin, queue, port } = await connectedHost();
    admin.send(admin.capsule({ opcode: 0x0c, id: 1 }));
    expect((await admin.require(reset)).pdus[0].readUInt16LE(20)).toBe(7);
    await queue.closed;
    expect((await admin.require(getProperty(CSTS))).result).toBe(csts);
    await admin.require(setProperty(CC, ENABLED));
    await (await ioQueue(port, admin)).require(io.flush(1));
  });

  test.each([
    ["a snapshot is saved", (drive, work) => drive.whilePaused(work)],
    ["the power is off", (drive, work) => drive.replaceFiles(work)],
  ])("has its Keep Alive answered while %s, and other commands wait", async (_, hold) => {
    const { admin, queue, drive } = await connectedHost();
    let flush = null;
    await hold(drive, async () => {
      flush = queue.require(io.flush(1));
      await admin.require(KEEP_ALIVE);
      expect(await Promise.race([flush, admin.require(KEEP_ALIVE).then(() => "waits")])).toBe("waits");
    });
    await flush;
  });

  test.each([
    ["has not left if it resets and hangs up", [0], 0],
    ["has left if it hangs up once enabled again", [0, ENABLED], 1],
  ])("%s", async (_, values, departures) => {
    const { admin, drive } = await connectedHost();
    const disconnected = vi.spyOn(drive.doorSide, "disconnected");
    for (const value of values) await admin.require(setProperty(CC, value));
    admin.socket.end();
    await expect.poll(() => [...drive.doorSide.controllers()]).toEqual([]);
    expect(disconnected).toHaveBeenCalledTimes(departures);
  });

  test("ends at another host's subsystem reset and at a cold power cycle, and outlives a plain one", async () => {
    const { admin, queue, port, drive } = await connectedHost();
    await drive.powerCycle();
    await queue.require(io.flush(1));
    const other = await adminQueue(port);
    await other.require(setProperty(NSSR, 0x4e564d65));
    await Promise.all([admin.closed, queue.closed]);
    await drive.powerCycle({ cold: true });
    expect(await other.rest()).toEqual([]);
  });

  test("ends with its admin queue, and the host finds the same controller and data again", async () => {
    const { admin, queue, port, drive } = await connectedHost();
    const disconnected = vi.spyOn(drive.doorSide, "disconnected");
    await queue.require(io.write(1, 0, sectors(1, 1)));
    admin.socket.resetAndDestroy();
    await queue.closed;
    expect(disconnected).toHaveBeenCalledOnce();
    const again = await adminQueue(port);
    expect(again.controller).toBe(admin.controller);
    expect((await (await ioQueue(port, again)).require(io.read(1, 0, 1))).data).toEqual(sectors(1, 1));
  });

  test("that drops an I/O queue gets nothing run on a new one until the old commands have ended", async () => {
    const { admin, queue, port, folder } = await connectedHost();
    await queue.require(io.write(1, 0, sectors(1, 1)));
    const resume = folder.stall((kind, position) => kind === "write" && position === 0);
    queue.send(queue.capsule(io.write(1, 0, sectors(1, 2))));
    await expect.poll(() => folder.waiting).toBe(1);
    queue.socket.end();
    await queue.closed;
    const order = [];
    const read = (await ioQueue(port, admin)).require(io.read(1, 64, 1)).then(() => order.push("read"));
    for (let trips = 0; trips < 8; trips++) await admin.require(getProperty(CSTS));
    order.push("resumed");
    resume();
    await read;
    expect(order).toEqual(["resumed", "read"]);
  });

  test("that is lost has its old write land before the new one", async () => {
    const { admin, queue, port, folder } = await connectedHost();
    await queue.require(io.write(1, 0, sectors(1, 1)));
    const resume = folder.stall((kind) => kind === "write");
    queue.send(queue.capsule(io.write(1, 0, sectors(1, 2))));
    await expect.poll(() => folder.waiting).toBe(1);
    admin.socket.destroy();
    await queue.closed;
    const next = await ioQueue(port, await adminQueue(port));
    const written = next.require(io.write(1, 0, sectors(1, 3)));
    resume();
    await written;
    expect((await next.require(io.read(1, 0, 1))).data).toEqual(sectors(1, 3));
  });
});

describe("discovery", () => {
  test("gives one record, byte for byte, whole or from an offset", async () => {
    const { port } = await tcpDoor();
    const admin = await adminQueue(port, { nqn: DISCOVERY });
    const log = Buffer.concat([bytesOf("0100000000000000 0100000000000000")], 2048);
    bytesOf("03 01 02 00 0100 ffff 0004").copy(log, 1024);
    log.write(String(port).padEnd(32), 1024 + 32);
    log.write(NQN, 1024 + 256);
    log.write("127.0.0.1".padEnd(256), 1024 + 512);
    expect((await admin.require(discoveryLog(0, 4096))).data).toEqual(Buffer.concat([log], 4096));
    expect((await admin.require(discoveryLog(1024, 64))).data).toEqual(log.subarray(1024, 1088));
    expect((await admin.run(discoveryLog(2052, 4))).status).toBe(0x002);
  });

  test("advertises the address that it is told to", async () => {
    const admin = await adminQueue((await tcpDoor({ advertise: "fd00::2" })).port, { nqn: DISCOVERY });
    const { data } = await admin.require(discoveryLog(1024, 1024));
    expect([data[1], data.toString("latin1", 512, 768).trim()]).toEqual([2, "fd00::2"]);
    await expect(tcpDoor({ advertise: "my-host" })).rejects.toThrow(/give an IPv4 or IPv6 address/);
  });

  test("is a controller of its own kind, which reaches nothing of the drive and waits two minutes", async () => {
    const { port, clock } = await tcpDoor();
    const admin = await adminQueue(port, { nqn: DISCOVERY });
    const { data } = await admin.require(IDENTIFY);
    expect([data[111], data.toString("latin1", 768, 805)]).toEqual([2, `${DISCOVERY}\0`]);
    expect((await admin.run({ opcode: 0x82, cdw10: 0x01000100, cdw11: 512, receive: 512 })).status).toBe(0x001);
    await clock.advance(119_999);
    await admin.require(getProperty(CSTS));
    await clock.advance(1);
    expect(await admin.rest()).toEqual([]);
  });

  test.each([
    ["-m 1G", "10.0.2.2"],
    ["-netdev user,id=n", "10.0.2.2"],
    ["-netdev tap,id=t -nic user,net=192.168.76.0/24", "192.168.76.2"],
    ["--netdev type=user,id=n,net=10.9.0.0/16,host=10.9.0.7", "10.9.0.7"],
    ['-netdev {"type":"user","net":"172.16.1.0/24"}', "172.16.1.2"],
  ])("a guest of QEMU %s knows the host as %s", (options, address) => {
    expect(gatewayOf(options.split(" "))).toBe(address);
  });

  test.each([
    ["qemu-system-x86_64", true],
    ["another-program", false],
  ])("whether the peer %s is taken for QEMU: %s", async (name, isQemu) => {
    const server = createServer().listen(0, "127.0.0.1");
    await once(server, "listening");
    const { port } = server.address();
    const peer = spawn(process.execPath, ["-e", `net.connect(${port}, "127.0.0.1").resume()`], { argv0: name });
    onTestFinished(() => void peer.kill());
    const [socket] = await once(server, "connection");
    expect((await peerQemuArguments(port, socket.remotePort))?.[0]).toBe(isQemu ? name : undefined);
    socket.destroy();
    server.close();
  });
});

describe("listening", () => {
  test("is on loopback unless told otherwise, without a warning", async () => {
    const { stderr } = await startServe(await driveFolder(), "--tcp", "0");
    expect(stderr).toMatch(/NVMe\/TCP at 127\.0\.0\.1:\d+/);
    expect(stderr).not.toContain("authentication");
  });

  test("anywhere else brings a warning", async () => {
    // Tests open nothing to the network, so the socket only claims such an address.
    const address = vi.spyOn(Server.prototype, "address").mockReturnValue({ address: "0.0.0.0", port: 4420 });
    onTestFinished(() => address.mockRestore());
    expect((await tcpDoor()).warnings).toEqual([expect.stringMatching(/no authentication.* port 4420 of 0\.0\.0\.0/)]);
  });

  test("on a port that is taken names the cause and the cure", async () => {
    const { drive, port, log } = await tcpDoor();
    await expect(openTcpDoor(drive.doorSide, { host: "127.0.0.1", port }, log)).rejects.toThrow(
      `cannot listen on port ${port} of 127.0.0.1 (EADDRINUSE); stop what listens there or choose another port`,
    );
  });
});
