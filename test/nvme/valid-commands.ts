// The commands from which the hostile ones are made.
import { commit, download, firmwareImage } from "./firmware-image.js";
import { ALL, admin, io, sectors } from "./host.js";
import { lend } from "./host-ram.js";
import { attach, createShared, detach, PERSIST, resv, setHostId } from "./paths-host.js";

/** One valid command of every kind, so that a few changes to one get past the first checks. */
export const VALID = [
  io.flush(1),
  ...[1, 3].flatMap((nsid) => [
    io.read(nsid, 4, 4),
    io.write(nsid, 4, sectors(4, 1)),
    io.compare(nsid, 4, sectors(4)),
    io.verify(nsid, 4, 4),
    io.zeroes(nsid, 4, 4),
    io.uncorrectable(nsid, 4, 4),
    io.deallocate(nsid, [0, 8], [16, 8]),
    io.copy(nsid, 0, [4, 4], [16, 4]),
    admin.format(nsid, 1),
    admin.protect(nsid, 0),
    admin.attach(nsid),
  ]),
  ...[0, 1, 2, 3, 6, 0x10, 0x11, 0x12, 0x13].map((cns) => admin.identify(cns, 1)),
  ...[1, 2, 3, 4, 5, 6, 0x81].map((id) => admin.log(id, 512)),
  ...[1, 2, 4, 5, 6, 7, 8, 9, 0xa, 0xb, 0xe, 0xf, 0x81].flatMap((id) => [
    { ...admin.get(id, 0, 1), receive: 16 },
    { ...admin.save(id, 0), data: Buffer.alloc(8) },
    { ...admin.set(id, 0, ALL), data: Buffer.alloc(8) },
  ]),
  ...[0x00, 0x01, 0x04, 0x05, 0x08, 0x0c, 0x18, 0x7c, 0xc0].map((opcode) => ({
    opcode,
    cdw10: 0x70001,
    cdw11: 0x10001,
    prp1: 4096,
    prp2: 8192,
  })),
  ...[0, 0x01000100, 0x01100000, 0x02100000, 0xea000100].flatMap((address) => [
    admin.securitySend(address, sectors(2)),
    admin.securityReceive(address, 512),
  ]),
  admin.create(16),
  admin.delete(3),
  admin.detach(3),
  admin.protect(2, 1),
  admin.selfTest(1),
  admin.sanitize(0x203),
];

const withMetadata = (command, cdw12 = 0) => ({
  ...command,
  cdw12: command.cdw12 | cdw12,
  metadata: Buffer.alloc(64, 0xff),
});
const ALL_CHECKS = 7 << 26;
const GENERATE = 1 << 29;

/** The same for the capabilities that the default drive lacks. */
export const validWithEveryCapability = (ram) => [
  ...[5, 7, 8, 0x1a, 0x1b, 0x1c, 0x1f].map((cns) => admin.identify(cns, 1)),
  ...[0, 0x107, 8, 0xc, 0xd, 0x10d, 0x20d, 0x30d, 0xe, 0x12, 0x13, 0x80].map((id) => admin.log(id, 1024)),
  admin.log(2, 512, 1),
  ...[0xc, 0xd, 0x15, 0x16, 0x19].flatMap((id) => [
    { ...admin.get(id), receive: 4096 },
    { ...admin.set(id, 0), data: Buffer.alloc(512) },
  ]),
  { ...admin.set(0xc, 1), data: Buffer.alloc(256, Buffer.of(3 << 3, 1, 0, 0, 0, 0, 0, 0)) },
  { ...admin.set(0x16, 0), data: Buffer.alloc(512, 1) },
  admin.set(2, 3),
  admin.set(0xb, ALL),
  lend(ram, [1, 2], [4, 2]),
  download(firmwareImage("2.0")),
  ...[0, 1, 2, 3].map((action) => commit(action, 1)),
  { opcode: 0x86, nsid: 1, cdw12: 63, cdw13: 0x11000000, receive: 256 },
  createShared(),
  attach(3, 1, 2),
  detach(3, 2),
  setHostId(1),
  ...[0x82, 0x83].flatMap((id) => [admin.get(id, 0, 1), admin.set(id, 1, 1)]),
  ...[resv.register(1), resv.register(2, PERSIST), resv.replace(1, 2), resv.unregister(2), resv.report()],
  ...[resv.acquire(1, 1), resv.preempt(2, 1, 4), resv.release(1, 1), resv.clear(1), resv.clear(2)],
  ...[2 | (1 << 5), 2 | (1 << 4) | (2 << 5), 3 | (3 << 5)].map((format) => admin.format(3, format)),
  ...[0, ALL_CHECKS, GENERATE].flatMap((flags) =>
    [
      io.read(3, 0, 2, 4112),
      io.write(3, 0, Buffer.alloc(2 * 4112, 1), 4112),
      io.compare(3, 0, sectors(1)),
      io.verify(3, 0, 2),
      io.zeroes(3, 0, 2),
      io.copy(3, 4, [0, 2]),
    ].map((command) => withMetadata(command, flags)),
  ),
];
