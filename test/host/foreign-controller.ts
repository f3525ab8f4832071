// A vfio-user server unlike our door: it never maps the host's memory, and has no MSI-X, a doorbell stride and tiny queues.
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { scratchFolder } from "../support/scratch.js";
import { dwords, halves, Message } from "../support/vfio-user-client.js";

export const [DMA_READ, DMA_WRITE] = [11, 12];
const PAGE = 4096;
const STRIDE = 16;
const [CC, CSTS] = [0x14, 0x1c];
export const NO_REPLY = Symbol("no reply");

const address = (bytes, at) => Number(bytes.readBigUInt64LE(at));
const framed = (id, command, flags, errno, payload) =>
  Buffer.concat([dwords(id | (command << 16), 16 + payload.length, flags, errno), payload]);

/**
 * Passes commands on to `initiator`. `meddle(reply, command, server)` may return other bytes to send, and `registers`
 * holds BAR0's dwords by offset. `log` gathers the admin opcodes and the writes to CC.
 */
export async function foreignController(initiator, { meddle = () => {}, pciClass = 0x01080200, ready = true } = {}) {
  const socket = join(scratchFolder(), "model");
  const registers = { 0: 0x00010003, 4: 0x22, 8: 0x10400 };
  const model = { socket, registers, log: [], answers: true, connection: undefined, dma };
  let queues = [];
  let awaited = null;
  let work = Promise.resolve();

  /** Resolves with the whole reply. As in libvfio-user, that must be the very next message. */
  function dma(command, at, count, data = Buffer.alloc(0)) {
    model.connection.write(framed(7, command, 0, 0, Buffer.concat([dwords(...halves(at), ...halves(count)), data])));
    return new Promise((resolve) => {
      awaited = resolve;
    });
  }
  const read = async (at, count) => (await dma(DMA_READ, at, count)).subarray(32);

  async function pagesOf(entry, length) {
    const [pages, count] = [[address(entry, 24)], Math.ceil(length / PAGE)];
    if (count <= 2) return [...pages, address(entry, 32)].slice(0, count);
    for (let list = address(entry, 32); pages.length < count; ) {
      const bytes = await read(list, PAGE);
      const left = count - pages.length;
      for (let index = 0; index < Math.min(left, left > 512 ? 511 : 512); index++)
        pages.push(address(bytes, 8 * index));
      list = address(bytes, PAGE - 8);
    }
    return pages;
  }

  async function execute(id, entry) {
    const [opcode, nsid] = [entry[0], entry.readUInt32LE(4)];
    const [cdw10, cdw11, cdw12] = [40, 44, 48].map((at) => entry.readUInt32LE(at));
    if (id === 0) model.log.push(opcode);
    if (id === 0 && [0, 1, 4, 5].includes(opcode)) {
      queues[1] ??= { entries: (cdw10 >>> 16) + 1, head: 0, tail: 0, phase: 1 };
      queues[1][opcode === 5 ? "completions" : "submissions"] = address(entry, 24);
      return { status: queues[1].entries > 4 ? 0x102 : 0, result: 0 };
    }
    const adminLength = { 6: PAGE, 129: cdw11, 130: cdw11 }[opcode] ?? 0;
    const length = id === 0 ? adminLength : opcode && 512 * ((cdw12 & 0xffff) + 1);
    const pages = await pagesOf(entry, length);
    const command = { opcode, nsid, cdw10, cdw11, cdw12 };
    const parts = [];
    for (const page of opcode & 1 ? pages : []) parts.push(await read(page, PAGE));
    const transfer = opcode & 1 ? { data: Buffer.concat(parts, length) } : { receive: length };
    const done = await initiator[id === 0 ? "admin" : "io"]({ ...command, ...transfer });
    for (const [index, page] of (opcode & 1 ? [] : pages).entries()) {
      const part = done.data.subarray(index * PAGE, (index + 1) * PAGE);
      await dma(DMA_WRITE, page, part.length, part);
    }
    return done;
  }

  async function ring(id, tail) {
    const queue = queues[id];
    while (model.answers && queue.head !== tail) {
      const entry = await read(queue.submissions + 64 * queue.head, 64);
      queue.head = (queue.head + 1) % queue.entries;
      const { status, result } = await execute(id, entry);
      const last = entry.readUInt16LE(2) | (queue.phase << 16) | (status << 17);
      await dma(DMA_WRITE, queue.completions + 16 * queue.tail, 16, dwords(result, 0, queue.head | (id << 16), last));
      queue.tail = (queue.tail + 1) % queue.entries;
      if (queue.tail === 0) queue.phase ^= 1;
    }
  }

  async function writeRegister(offset, value) {
    if (offset >= 0x1000) {
      if ((offset - 0x1000) % (2 * STRIDE) === 0) await ring((offset - 0x1000) / (2 * STRIDE), value);
      return;
    }
    registers[offset] = value;
    if (offset !== CC) return;
    model.log.push(`CC ${value.toString(16)}`);
    registers[CSTS] = (ready ? value & 1 : 0) | (value & 0xc000 ? 8 : 0);
    const base = (at) => registers[at] + registers[at + 4] * 2 ** 32;
    const admin = { entries: (registers[0x24] & 0xfff) + 1, submissions: base(0x28), completions: base(0x30) };
    queues = [{ ...admin, head: 0, tail: 0, phase: 1 }];
  }

  async function answer(command, payload) {
    if (command === Message.Version) return dwords(0);
    if (command === Message.GetInfo) return dwords(16, 2, 9, 0);
    if (command === Message.GetRegionInfo) return dwords(32, 3, 0, 0, 0x2000, 0, 0, 0);
    if (command === Message.DmaMap) return dwords();
    const [offset, region, count] = [0, 8, 12].map((at) => payload.readUInt32LE(at));
    if (command === Message.Write && region === 0) await writeRegister(offset, payload.readUInt32LE(16));
    const value = region === 0 ? registers[offset] : offset === 8 && pciClass;
    return Buffer.concat([payload.subarray(0, 16), dwords(value)], command === Message.Read ? 16 + count : 16);
  }

  function receive(message) {
    const [id, command] = [message.readUInt16LE(0), message.readUInt16LE(2)];
    if (awaited) {
      const resolve = awaited;
      awaited = null;
      if (message[8] & 1) resolve(message);
      else model.connection.destroy();
      return;
    }
    work = work.then(async () => {
      const reply = framed(id, command, 1, 0, await answer(command, message.subarray(16)));
      const sent = meddle(reply, command, model) ?? reply;
      if (sent !== NO_REPLY) model.connection.write(sent);
    });
  }

  const server = createServer((connection) => {
    model.connection = connection.on("error", () => {});
    let input = Buffer.alloc(0);
    connection.on("data", (chunk) => {
      input = Buffer.concat([input, chunk]);
      while (input.length >= 16 && input.length >= input.readUInt32LE(4)) {
        const size = input.readUInt32LE(4);
        receive(input.subarray(0, size));
        input = input.subarray(size);
      }
    });
  });
  await once(server.listen(socket), "listening");
  onTestFinished(() => {
    model.connection?.destroy();
    server.close();
  });
  return model;
}
