// PDUs, data transfers, digests and flow control.
import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { MiB } from "../../../src/support/size.js";
import { io, sectors } from "../../nvme/host.js";
import { dwords } from "../../support/vfio-user-client.js";
import { bytesOf, expectNoLeak, LOCKED, lockSecret } from "../door-rig.js";
import { adminQueue, connectedHost, ioQueue, KEEP_ALIVE, RawQueue, statusOf, tcpDoor } from "./rig.js";
import {
  C2H_TERM,
  digestOf,
  greeting,
  H2C_DATA,
  H2C_TERM,
  IC_REQ,
  LAST,
  pdu,
  R2T,
  RESPONSE,
  transfer,
} from "./wire.js";

const LONG_WRITE = { ...io.write(1, 0, sectors(2, 1)), inCapsule: false };

function withByte(bytes, offset, value) {
  const copy = Buffer.from(bytes);
  copy[offset] = value;
  return copy;
}

describe("byte for byte", () => {
  test("the tests' own CRC gives RFC 3720's example", () => {
    expect(digestOf(Buffer.alloc(32))).toEqual(bytesOf("aa 36 91 8a"));
  });

  test.each([0, 1, 2, 3])("ICResp grants digests %i as asked", async (digests) => {
    const queue = new RawQueue((await tcpDoor()).port);
    queue.send(withByte(greeting(IC_REQ), 11, digests));
    expect(await queue.next()).toEqual(
      Buffer.concat([bytesOf(`01 00 80 00 80000000 0000 00 0${digests} 00001000`)], 128),
    );
  });

  test("a write by R2T, and a read", async () => {
    const { queue } = await connectedHost();
    expect((await queue.run(LONG_WRITE)).pdus).toEqual([
      bytesOf("09 00 18 00 18000000 0700 0100 00000000 00040000 00000000"),
      bytesOf("05 00 18 00 18000000 00000000 00000000 0200 0100 0700 0000"),
    ]);
    expect((await queue.run(io.read(1, 0, 1))).pdus).toEqual([
      Buffer.concat([bytesOf("07 04 18 18 18020000 0700 0000 00000000 00020000 00000000"), sectors(1, 1)]),
      bytesOf("05 00 18 00 18000000 00000000 00000000 0300 0100 0700 0000"),
    ]);
  });

  test("a read with digests, for a host that wants data aligned to 64 bytes", async () => {
    const { queue } = await connectedHost({ digests: true, alignment: 15 });
    const header = bytesOf("07 07 18 40 44020000 0700 0000 00000000 00020000 00000000");
    const response = bytesOf("05 01 18 00 1c000000 00000000 00000000 0200 0100 0700 0000");
    expect((await queue.run(io.read(1, 0, 1))).pdus).toEqual([
      Buffer.concat([header, digestOf(header), Buffer.alloc(36), sectors(1), digestOf(sectors(1))]),
      Buffer.concat([response, digestOf(response)]),
    ]);
  });

  test("a termination request, which quotes the header at fault", async () => {
    const { queue } = await connectedHost();
    queue.send(bytesOf("04 00 47 00 48000000"));
    expect(await queue.rest()).toEqual([
      bytesOf("03 00 18 00 20000000 0100 02000000 00000000000000000000 04 00 47 00 48000000"),
    ]);
  });
});

describe.each([false, true])("with digests %s", (digests) => {
  test.each([1, 16, 17, 2048])("%i blocks go there and back", async (blocks) => {
    const { queue } = await connectedHost({ digests });
    const data = randomBytes(blocks * 512);
    await queue.require(io.write(1, 3, data));
    expect((await queue.require(io.read(1, 3, blocks))).data.equals(data)).toBe(true);
  });

  test("the data of two writes may come in turns, and a byte at a time", async () => {
    const { queue } = await connectedHost({ digests });
    const data = randomBytes(2048);
    queue.send(queue.capsule({ ...LONG_WRITE, id: 1 }), queue.capsule({ ...LONG_WRITE, id: 2, cdw10: 2 }));
    const tags = [await queue.next(), await queue.next()].map((request) => request.readUInt16LE(10));
    const part = (index, offset, end, flags) => {
      const piece = data.subarray(1024 * index + offset, 1024 * index + end);
      return transfer(H2C_DATA, { id: index + 1, tag: tags[index], offset, data: piece, flags, digests });
    };
    for (const byte of Buffer.concat([part(1, 0, 4), part(0, 0, 8)])) {
      queue.send(Buffer.of(byte));
      await new Promise(setImmediate);
    }
    queue.send(part(0, 8, 1024, LAST), part(1, 4, 1024, LAST));
    expect([await queue.next(), await queue.next()].map(statusOf)).toEqual([0, 0]);
    expect((await queue.require(io.read(1, 0, 4))).data).toEqual(data);
  });
});

test("data may lie at an offset in its capsule", async () => {
  const { queue } = await connectedHost();
  const data = randomBytes(1024);
  await queue.require({ ...io.write(1, 0, sectors(1)), data, sgl: [100, 0, 512, 1 << 24] });
  expect((await queue.require(io.read(1, 0, 1))).data).toEqual(data.subarray(100, 612));
});

test("an SGL longer than the read is filled with zeros, never with an earlier command's data", async () => {
  const { queue } = await connectedHost();
  await queue.require(io.write(1, 0, sectors(8, 1)));
  const { data } = await queue.require({ ...io.read(1, 0, 1), receive: 4096 });
  expect(data).toEqual(Buffer.concat([sectors(1, 1)], 4096));
});

test.each([
  ["PRPs", { flags: 0 }, 0x002],
  ["an SGL past MDTS", { sgl: [0, 0, MiB + 512, 0x5a << 24] }, 0x002],
  ["an SGL that is short", { sgl: [0, 0, 512, 1 << 24] }, 0x00f],
  ["an SGL that ends past the capsule", { sgl: [4, 0, 1024, 1 << 24] }, 0x00f],
  ["an SGL that starts 2^32 bytes in", { sgl: [0, 1, 1024, 1 << 24] }, 0x016],
  ["a keyed SGL", { sgl: [0, 0, 1024, 0x40 << 24] }, 0x011],
])("a write with %s fails, and the connection lives", async (_, fault, status) => {
  const { queue } = await connectedHost();
  expect((await queue.run({ ...io.write(1, 0, sectors(2, 1)), ...fault })).status).toBe(status);
  expect((await queue.require(io.read(1, 0, 2))).data).toEqual(sectors(2));
});

test("a wrong data digest fails its write alone, and allows a retry", async () => {
  const { queue } = await connectedHost({ digests: true });
  queue.send(withByte(queue.capsule(io.write(1, 0, sectors(2, 1))), 100, 2));
  expect((await queue.next()).readUInt16LE(22)).toBe(0x022 << 1);
  queue.send(queue.capsule(LONG_WRITE));
  const half = { id: 7, tag: (await queue.next()).readUInt16LE(10), data: sectors(1, 1), digests: true };
  queue.send(withByte(transfer(H2C_DATA, half), 100, 2), transfer(H2C_DATA, { ...half, offset: 512, flags: LAST }));
  expect(statusOf(await queue.next())).toBe(0x022);
  expect((await queue.require(io.read(1, 0, 2))).data).toEqual(sectors(2));
});

describe("a fatal error ends its connection, with the status and the field", () => {
  async function expectTermination(queue, bytes, status, information) {
    queue.send(bytes);
    const last = (await queue.rest()).at(-1);
    expect([last[0], last.readUInt16LE(8), last.readUInt32LE(10)]).toEqual([C2H_TERM, status, information]);
  }

  test.each([
    ["HTTP", Buffer.from("GET / HTTP/1.1\r\n\r\n"), 1, 0],
    ["a command first", pdu(4, Buffer.alloc(64)), 2, 0],
    ["a second ICReq", Buffer.concat([greeting(IC_REQ), greeting(IC_REQ)]), 2, 0],
    ["format version 1", greeting(IC_REQ, { version: 1 }), 6, 8],
    ["an alignment of 132", greeting(IC_REQ, { alignment: 32 }), 1, 10],
    ["an ICReq with data", withByte(greeting(IC_REQ), 4, 132), 1, 4],
  ])("%s", async (_, ...fault) => {
    await expectTermination(new RawQueue((await tcpDoor()).port), ...fault);
  });

  const data = (fields) => transfer(H2C_DATA, { id: 7, tag: 1, data: sectors(2, 1), flags: LAST, ...fields });
  test.each([
    ["an R2T from the host", transfer(R2T, { id: 7, length: 4 }), 1, 0],
    ["a digest that was not agreed", data({ digests: true }), 1, 1],
    ["data inside the header", withByte(data(), 3, 20), 1, 3],
    ["a PDU of 4 GiB", Buffer.concat([data().subarray(0, 4), dwords(-1), data().subarray(8, 24)]), 5, 0],
    ["too much in a capsule", pdu(4, Buffer.alloc(64), { data: Buffer.alloc(8196) }), 5, 0],
    ["an unknown tag", data({ tag: 2 }), 1, 10],
    ["another command's ID", data({ id: 8 }), 1, 8],
    ["a length that is not the data's", data({ length: 512 }), 1, 16],
    ["a gap", data({ offset: 512, data: sectors(1) }), 1, 12],
    ["more than was asked for", data({ data: sectors(3) }), 4, 0],
    ["an offset that wraps", data({ offset: -512 }), 4, 0],
    ["a last PDU too early", data({ data: sectors(1) }), 1, 1],
  ])("%s", async (_, ...fault) => {
    const { queue, port, admin, warnings } = await connectedHost();
    queue.send(queue.capsule(LONG_WRITE));
    await expectTermination(queue, ...fault);
    expect(warnings).toEqual([expect.stringMatching(/^NVMe\/TCP: ending a connection, because /)]);
    expect((await (await ioQueue(port, admin)).require(io.read(1, 0, 2))).data).toEqual(sectors(2));
  });

  test("a wrong header digest", async () => {
    const { admin } = await connectedHost({ digests: true });
    const capsule = withByte(admin.capsule(KEEP_ALIVE), 10, 9);
    await expectTermination(admin, capsule, 3, capsule.readUInt32LE(72));
  });

  test("more commands than the queue holds", async () => {
    const { queue } = await connectedHost({ entries: 4 });
    await expectTermination(queue, Buffer.concat(Array(5).fill(queue.capsule(LONG_WRITE))), 2, 0);
  });

  test("and so does the host's own termination request, unanswered", async () => {
    const { queue, warnings } = await connectedHost();
    queue.send(pdu(H2C_TERM, dwords(3, 0, 0, 0), { data: Buffer.alloc(24) }));
    expect([await queue.rest(), warnings]).toEqual([
      [],
      ["NVMe/TCP: a host ended its connection with HeaderDigestError"],
    ]);
  });
});

describe("flow control", () => {
  test("R2Ts ask for 4 MiB at a time", async () => {
    const { queue, admin } = await connectedHost();
    const data = Buffer.alloc(MiB, 1);
    for (let id = 0; id < 5; id++) queue.send(queue.capsule({ ...io.write(1, 0, data), id }));
    for (let id = 0; id < 4; id++) expect((await queue.next()).readUInt16LE(8)).toBe(id);
    await admin.require(KEEP_ALIVE);
    queue.send(transfer(H2C_DATA, { id: 0, tag: 1, data, flags: LAST }));
    expect([(await queue.next())[0], (await queue.next())[0]]).toEqual([RESPONSE, R2T]);
  });

  test("a host that does not read gets little buffered, stalls no other, and loses nothing", async () => {
    const { queue, port, drive } = await connectedHost();
    let reads = 0;
    drive.doorSide.interceptor = (_, request, proceed) => {
      reads += Number(request.queueId === 1);
      proceed(request);
    };
    queue.socket.pause();
    queue.send(...Array(100).fill(queue.capsule(io.read(1, 0, 2048))));
    const other = await adminQueue(port);
    for (let trips = 0; trips < 200; trips++) await other.require(KEEP_ALIVE);
    // The kernel's socket buffers take some more.
    expect(reads).toBeLessThan(50);
    let bytes = 0;
    queue.socket
      .removeAllListeners("data")
      .on("data", (chunk) => (bytes += chunk.length))
      .resume();
    await expect.poll(() => bytes).toBe(100 * (24 + MiB + 24));
  });

  test("a host that stalls in the middle of a PDU stalls no other, and may finish it", async () => {
    const { queue, port, admin } = await connectedHost();
    const capsule = queue.capsule(io.write(1, 0, sectors(2, 1)));
    queue.send(capsule.subarray(0, 600));
    const other = await ioQueue(port, admin, { queue: 2 });
    await other.require(io.write(1, 2, sectors(2, 2)));
    queue.send(capsule.subarray(600));
    expect(statusOf(await queue.next())).toBe(0);
    expect((await other.require(io.read(1, 0, 4))).data).toEqual(Buffer.concat([sectors(2, 1), sectors(2, 2)]));
  });
});

test("I/O that touches a locked range fails and moves no data, even for its unlocked blocks", async () => {
  const { queue, drive } = await connectedHost();
  const { isIntact } = await lockSecret(drive);
  const read = await queue.run(io.read(1, LOCKED.start - 4, 8));
  expect([read.status, read.pdus.length]).toEqual([0x286, 1]);
  for (const blocks of [8, 32]) {
    expect((await queue.run(io.write(1, LOCKED.start - 4, sectors(blocks, 1)))).status).toBe(0x286);
  }
  expect((await queue.require(io.read(1, LOCKED.start - 4, 4))).data).toEqual(sectors(4));
  expect(await isIntact()).toBe(true);
});

test("a thousand connections leak no descriptor or memory", async () => {
  const { port, errors } = await tcpDoor();
  await expectNoLeak(async (count) => {
    const admin = await adminQueue(port, { keepAliveMs: 5000 });
    // Every other one leaves with a command under way and half a PDU sent.
    if (count % 2) admin.send(admin.capsule({ opcode: 0x0c }), admin.capsule(LONG_WRITE).subarray(0, 40));
    admin.socket[count % 3 ? "end" : "resetAndDestroy"]();
    await admin.closed;
  });
  expect(errors).toEqual([]);
});
