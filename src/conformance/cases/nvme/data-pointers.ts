// PRPs and SGLs. Each case reads into memory that is scattered, and then writes from it.
import { randomBytes } from "node:crypto";
import { encodeAddresses, prps } from "../../../host/nvme/pcie/memory.js";
import type { QueuedCommand, SubmissionQueue } from "../../../host/nvme/pcie/queues.js";
import { blockDwords } from "../../../nvme/spec/io.js";
import { IoOpcode } from "../../../nvme/spec/opcodes.js";
import { PAGE_SIZE } from "../../../nvme/spec/registers.js";
import { group } from "../../case.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { dropMetadata } from "./metadata-steps.js";
import { openPcie, PCIE, type Pcie } from "./pcie-steps.js";
import { expectBlocks, refusal } from "./steps.js";

export const dataPointerCases = group("nvme/pointers", PCIE);
const { check } = dataPointerCases;

const PRP = "NVMe Physical Region Pages";
const SGL = "NVMe Scatter Gather Lists";

const SGLS: Condition = [({ controller }) => controller.sgls & 0x3, "the drive has no SGLs"];
const USES_SGL = 0x40;
const SglType = { DataBlock: 0x00, Segment: 0x20, LastSegment: 0x30, Reserved: 0xe0 } as const;
const DESCRIPTOR_SIZE = 16;
const UNTOUCHED = 0xee;
const AREA_PAGES = 12;

type Piece = readonly [address: number, length: number];
type Pointer = Pick<QueuedCommand, "pointer" | "flags">;

function descriptor(type: number, [address, length]: Piece): Buffer {
  const bytes = Buffer.concat([encodeAddresses(address)], DESCRIPTOR_SIZE);
  bytes.writeUInt32LE(length, 8);
  bytes.writeUInt8(type, 15);
  return bytes;
}

/** An I/O queue, and pages for data. */
class Transfers {
  readonly #area: number;

  private constructor(
    private readonly t: Fixture,
    private readonly pcie: Pcie,
    private readonly queue: SubmissionQueue,
  ) {
    this.#area = pcie.host.memory.allocate(AREA_PAGES * PAGE_SIZE);
  }

  /** `pages` is the longest transfer. */
  static async open(t: Fixture, pages: number): Promise<Transfers> {
    await dropMetadata(t);
    const pcie = await openPcie(t);
    const fits = t.disk.blockSize <= PAGE_SIZE && pages * PAGE_SIZE <= (await t.nvme.maxTransfer());
    if (!fits) throw new Skip("the drive's blocks are too large, or its transfers too small");
    if (Math.min(pcie.host.granted.submission, pcie.host.granted.completion) < 2)
      throw new Skip("the drive grants one queue");
    return new Transfers(t, pcie, await pcie.createQueues(2));
  }

  page(index: number): number {
    return this.#area + index * PAGE_SIZE;
  }

  /** Puts a list into a page of its own, and gives its address. */
  list(bytes: Buffer, offset = 0): number {
    const { memory } = this.pcie.host;
    const address = memory.allocate(PAGE_SIZE) + offset;
    memory.bytes(address, bytes.length).set(bytes);
    return address;
  }

  send(opcode: number, length: number, pointer: Pointer): Promise<unknown> {
    const { nsid, blockSize } = this.t.disk;
    return this.pcie.run(this.queue, { opcode, nsid, ...blockDwords(0, length / blockSize), ...pointer });
  }

  /** A read fills these pieces in their order, and nothing else. A write takes the same. */
  async expectToCover(pieces: readonly Piece[], pointer: Pointer): Promise<void> {
    const length = pieces.reduce((sum, [, size]) => sum + size, 0);
    const area = this.pcie.host.memory.bytes(this.#area, AREA_PAGES * PAGE_SIZE);
    const [read, written] = [randomBytes(length), randomBytes(length)];
    await this.t.nvme.write(this.t.disk, 0, read);
    area.fill(UNTOUCHED);
    await this.send(IoOpcode.Read, length, pointer);
    const expected = this.#scattered(read, pieces);
    expectEqual(
      "the first byte of host memory that is wrong",
      area.findIndex((byte, at) => byte !== expected[at]),
      -1,
    );
    area.set(this.#scattered(written, pieces));
    await this.send(IoOpcode.Write, length, pointer);
    await expectBlocks(this.t, 0, written);
  }

  #scattered(data: Buffer, pieces: readonly Piece[]): Buffer {
    const area = Buffer.alloc(AREA_PAGES * PAGE_SIZE, UNTOUCHED);
    let done = 0;
    for (const [address, size] of pieces) done += data.copy(area, address - this.#area, done, done + size);
    return area;
  }
}

const wholePages = (addresses: number[]): Piece[] => addresses.map((address) => [address, PAGE_SIZE]);

check("offset", PRP, "PRP1 may point into a page, and PRP2 takes the rest", async (t) => {
  const io = await Transfers.open(t, 1);
  const [first, second] = [io.page(3) + 0x104, io.page(1)];
  const pieces: Piece[] = [
    [first, PAGE_SIZE - 0x104],
    [second, 0x104],
  ];
  await io.expectToCover(pieces, { pointer: prps(first, second) });
});

check("two-pages", PRP, "for exactly two pages, PRP2 is the second and no list", async (t) => {
  const io = await Transfers.open(t, 2);
  await io.expectToCover(wholePages([io.page(3), io.page(1)]), { pointer: prps(io.page(3), io.page(1)) });
});

check("list", PRP, "two pages of data that touch three need a list", async (t) => {
  const io = await Transfers.open(t, 2);
  const [first, second, third] = [io.page(5) + 0x200, io.page(1), io.page(3)];
  const pieces: Piece[] = [
    [first, PAGE_SIZE - 0x200],
    [second, PAGE_SIZE],
    [third, 0x200],
  ];
  await io.expectToCover(pieces, { pointer: prps(first, io.list(encodeAddresses(second, third))) });
});

check("chained-lists", PRP, "a list may start within a page, whose last entry leads to the next list", async (t) => {
  const io = await Transfers.open(t, 4);
  const pages = [7, 1, 5, 3].map((index) => io.page(index));
  const next = io.list(encodeAddresses(...pages.slice(2)));
  const list = io.list(encodeAddresses(io.page(1), next), PAGE_SIZE - 16);
  await io.expectToCover(wholePages(pages), { pointer: prps(io.page(7), list) });
});

check("bad-offset", PRP, "only the first entry may have an offset", async (t) => {
  const io = await Transfers.open(t, 3);
  const read = (pages: number, second: number): Promise<unknown> =>
    io.send(IoOpcode.Read, pages * PAGE_SIZE, { pointer: prps(io.page(0), second) });
  await expectNvme("an offset in PRP2", read(2, io.page(2) + 0x200), refusal("InvalidPrpOffset"));
  await expectNvme(
    "an offset in a list",
    read(3, io.list(encodeAddresses(io.page(2) + 0x200, io.page(4)))),
    refusal("InvalidPrpOffset"),
  );
});

check("sgl-block", SGL, "one Data Block descriptor covers several pages", async (t) => {
  t.need(SGLS);
  const io = await Transfers.open(t, 2);
  const piece: Piece = [io.page(1) + 0x104, 2 * PAGE_SIZE];
  await io.expectToCover([piece], { flags: USES_SGL, pointer: descriptor(SglType.DataBlock, piece) });
});

check("sgl-segments", SGL, "a Segment leads to a Last Segment", async (t) => {
  t.need(SGLS);
  const io = await Transfers.open(t, 2);
  const pieces: Piece[] = [
    [io.page(7), 0x104],
    [io.page(1) + 0x200, PAGE_SIZE],
    [io.page(4), PAGE_SIZE - 0x104],
  ];
  const blocks = pieces.map((piece) => descriptor(SglType.DataBlock, piece));
  const last = descriptor(SglType.LastSegment, [io.list(Buffer.concat(blocks.slice(1))), 2 * DESCRIPTOR_SIZE]);
  const first = io.list(Buffer.concat([...blocks.slice(0, 1), last]));
  await io.expectToCover(pieces, {
    flags: USES_SGL,
    pointer: descriptor(SglType.Segment, [first, 2 * DESCRIPTOR_SIZE]),
  });
});

check("bad-sgl", SGL, "an SGL that is too short, or of a reserved type, is refused", async (t) => {
  t.need(SGLS);
  const io = await Transfers.open(t, 1);
  const read = (type: number, length: number): Promise<unknown> =>
    io.send(IoOpcode.Read, PAGE_SIZE, { flags: USES_SGL, pointer: descriptor(type, [io.page(0), length]) });
  await expectNvme("half the length", read(SglType.DataBlock, PAGE_SIZE / 2), "InvalidSglDataLength");
  await expectNvme("type Eh", read(SglType.Reserved, PAGE_SIZE), refusal("InvalidSglType"));
});
