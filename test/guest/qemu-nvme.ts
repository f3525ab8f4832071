// QEMU's own `nvme` device as a vfio-user server. The machine never runs: its qtest protocol makes each access.
import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { closeSync, truncateSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { onTestFinished, vi } from "vitest";
import { addon } from "../../src/addon/addon.js";
import { silentLog } from "../../src/support/log.js";
import { SerialQueue } from "../../src/support/serial-queue.js";
import { MiB } from "../../src/support/size.js";
import { Channel } from "../../src/transport/socket/channel.js";
import { listenUnix } from "../../src/transport/socket/listener.js";
import * as vfio from "../../src/transport/vfio-user/protocol.js";
import { scratchFolder } from "../support/scratch.js";
import { qemuOfPart } from "./machine.js";
import { Monitor } from "./monitor.js";

const SLOT = 4;
const Port = { ConfigAddress: 0xcf8, ConfigData: 0xcfc };
const Config = { Command: 0x04, Bar0: 0x10 };
const BAR0 = { address: 0xe000_0000, size: 0x4000, msixTable: 0x2000 };
/** Vector n writes to dword n of this RAM, which is polled. */
const MAILBOXES = 0x10_0000;
const VECTORS = 3;
const POLL_MS = 5;
const WIDTHS = { 1: "b", 2: "w", 4: "l" };

/** Gives a function that sends one line of qtest, and resolves with the number in its answer. */
async function startQemu(folder) {
  writeFileSync(join(folder, "disk"), "");
  truncateSync(join(folder, "disk"), 64 * MiB);
  const server = createServer().listen(join(folder, "qtest"));
  const options = `-machine q35 -S -nodefaults -display none -m 64M,slots=1,maxmem=1G -qtest unix:qtest -qtest-log none
    -qmp unix:monitor,server=on,wait=off -drive if=none,id=disk,format=raw,file=disk
    -device nvme,serial=other,addr=${SLOT} -device nvme-ns,drive=disk`;
  const qemu = spawn(await qemuOfPart("qemu"), options.split(/\s+/), {
    cwd: folder,
    stdio: ["ignore", "ignore", "inherit"],
  });
  onTestFinished(() => {
    qemu.kill();
    server.close();
  });
  const ended = once(qemu, "exit").then(() => Promise.reject(new Error("QEMU has ended")));
  const [socket] = await Promise.race([once(server, "connection"), ended]);
  const answers = createInterface({ input: socket.on("error", () => {}) })[Symbol.asyncIterator]();
  return async (...words) => {
    socket.write(`${words.join(" ")}\n`);
    const { value = "QEMU has ended" } = await answers.next();
    if (!value.startsWith("OK")) throw new Error(value);
    return Number(value.slice(3));
  };
}

/** Gives the socket, which takes one client. */
export async function serveQemuNvme() {
  const folder = scratchFolder();
  const qtest = await startQemu(folder);
  const monitor = await vi.waitFor(() => Monitor.connect(join(folder, "monitor")), { timeout: 60_000 });
  const turns = new SerialQueue();
  const eventfds = [];

  async function access({ region, offset, count }, value) {
    const [width, verbs] = [WIDTHS[count], value === undefined ? ["read", "in"] : ["write", "out"]];
    if (region === vfio.Region.Bar0) return qtest(verbs[0] + width, BAR0.address + offset, value ?? "");
    await qtest("outl", Port.ConfigAddress, 0x8000_0000 + (SLOT << 11) + (offset & 0xfc));
    return qtest(verbs[1] + width, Port.ConfigData + (offset & 3), value ?? "");
  }

  async function route(vector, eventfd) {
    if (eventfds[vector] !== undefined) closeSync(eventfds[vector]);
    eventfds[vector] = eventfd;
    for (const [index, value] of [MAILBOXES + 4 * vector, 0, 1, 0].entries()) {
      await qtest("writel", BAR0.address + BAR0.msixTable + 16 * vector + 4 * index, value);
    }
  }

  async function passOnInterrupts() {
    for (const [vector, eventfd] of eventfds.entries()) {
      if ((await qtest("readl", MAILBOXES + 4 * vector)) === 0) continue;
      await qtest("writel", MAILBOXES + 4 * vector, 0);
      addon().signalEvent(eventfd);
    }
  }

  const { VfioCommand: Command } = vfio;
  const handlers = {
    [Command.Version]: () => vfio.version.encode({ major: 0, minor: 1 }),
    [Command.GetInfo]: () => vfio.deviceInfo.encode({ pci: true, resettable: true, irqs: vfio.IRQ_COUNT }),
    [Command.GetRegionInfo]: () => vfio.regionInfo.encode({ size: BAR0.size }),
    [Command.GetIrqInfo]: () => vfio.irqInfo.encode({ count: VECTORS }),
    [Command.SetIrqs]: (payload, fd) => route(vfio.irqSet.decode(payload).start, fd),
    [Command.Reset]: () =>
      monitor
        .execute("system_reset")
        .then(() => monitor.execute("query-status"))
        .then(() => {}),
    async [Command.DmaMap](payload, fd) {
      const { address, size } = vfio.dmaMap.decode(payload);
      const file = { "qom-type": "memory-backend-file", "mem-path": `/proc/${process.pid}/fd/${fd}`, share: true };
      await monitor.execute("object-add", { ...file, id: "host", size });
      await monitor.execute("device_add", { driver: "pc-dimm", memdev: "host", addr: address });
      closeSync(fd);
    },
    async [Command.RegionRead](payload) {
      const where = vfio.regionAccess.decode(payload);
      const value = Buffer.alloc(where.count);
      value.writeUIntLE(await access(where), 0, where.count);
      return Buffer.concat([payload, value]);
    },
    async [Command.RegionWrite](payload) {
      const where = vfio.regionAccess.decode(payload);
      // No firmware has placed the BAR, and a reset clears it.
      if (where.region === vfio.Region.Config && where.offset === Config.Command) {
        await access({ ...where, offset: Config.Bar0, count: 4 }, BAR0.address);
      }
      await access(where, payload.readUIntLE(vfio.regionAccess.size, where.count));
      return payload.subarray(0, vfio.regionAccess.size);
    },
  };

  const socket = join(folder, "vfio-user");
  const listener = listenUnix(socket, silentLog, (fd) => {
    const inTurn = (work) => turns.run(work).catch((error) => channel.close(error.message));
    const polling = setInterval(() => inTurn(passOnInterrupts), POLL_MS);
    const ending = new EventEmitter();
    const channel = new Channel(fd, vfio.framing, {
      message(bytes, descriptors) {
        const [{ id, command }, passed] = [vfio.header.decode(bytes), descriptors.shift()];
        void inTurn(async () => {
          const reply = (await handlers[command](bytes.subarray(vfio.header.size), passed)) ?? Buffer.alloc(0);
          const size = vfio.header.size + reply.length;
          channel.send(Buffer.concat([vfio.header.encode({ id, command, size, type: vfio.MessageType.Reply }), reply]));
        });
      },
      closed() {
        clearInterval(polling);
        ending.emit("closed");
      },
    });
    return { finished: once(ending, "closed"), close: () => channel.close() };
  });
  onTestFinished(async () => {
    await listener.close();
    await turns.run(async () => eventfds.splice(0).map((eventfd) => closeSync(eventfd)));
  });
  return socket;
}
