// One TCP connection over IPv4's loopback, made up for a capture file in libpcap's format.
import { be, layout, le } from "../../../support/layout.js";

const RAW_IP = 101;
const LOOPBACK = 0x7f000001;
const TCP = 6;
const MOST_PER_SEGMENT = 65_000;
const Flag = { Syn: 0x02, Push: 0x08, Ack: 0x10 } as const;

export const PCAP_HEADER: Buffer = layout(24, {
  magic: le(0, 4),
  major: le(4, 2),
  minor: le(6, 2),
  longestPacket: le(16, 4),
  linkType: le(20, 4),
}).encode({ magic: 0xa1b2c3d4, major: 2, minor: 4, longestPacket: 0xffff, linkType: RAW_IP });

const recordHeader = layout(16, { seconds: le(0, 4), microseconds: le(4, 4), kept: le(8, 4), length: le(12, 4) });

/** The checksums stay 0, as in any capture of a card that computes them. */
const headers = layout(40, {
  versionAndSize: be(0, 1),
  length: be(2, 2),
  timeToLive: be(8, 1),
  protocol: be(9, 1),
  source: be(12, 4),
  destination: be(16, 4),
  sourcePort: be(20, 2),
  destinationPort: be(22, 2),
  sequence: be(24, 4),
  acknowledged: be(28, 4),
  dataOffset: be(32, 1),
  flags: be(33, 1),
  window: be(34, 2),
});

export type Side = "host" | "drive";
const OTHER = { host: "drive", drive: "host" } as const;

export class TcpStream {
  readonly #sent = { host: 0, drive: 0 };

  constructor(private readonly ports: Readonly<Record<Side, number>>) {}

  open(milliseconds: number): Buffer[] {
    return [
      this.#segment("host", milliseconds, Flag.Syn),
      this.#segment("drive", milliseconds, Flag.Syn | Flag.Ack),
      this.#segment("host", milliseconds, Flag.Ack),
    ];
  }

  /** Each segment but the last is acknowledged at once, so that the window never fills. */
  send(from: Side, milliseconds: number, bytes: Buffer): Buffer[] {
    const records: Buffer[] = [];
    for (let offset = 0; offset < bytes.length; offset += MOST_PER_SEGMENT) {
      if (offset > 0) records.push(this.#segment(OTHER[from], milliseconds, Flag.Ack));
      const payload = bytes.subarray(offset, offset + MOST_PER_SEGMENT);
      records.push(this.#segment(from, milliseconds, Flag.Push | Flag.Ack, payload));
    }
    return records;
  }

  #segment(from: Side, milliseconds: number, flags: number, payload: Buffer = Buffer.alloc(0)): Buffer {
    const length = headers.size + payload.length;
    const time = { seconds: Math.floor(milliseconds / 1000), microseconds: Math.floor((milliseconds % 1000) * 1000) };
    const head = headers.encode({
      versionAndSize: 0x45,
      length,
      timeToLive: 64,
      protocol: TCP,
      source: LOOPBACK,
      destination: LOOPBACK,
      sourcePort: this.ports[from],
      destinationPort: this.ports[OTHER[from]],
      sequence: this.#sent[from],
      acknowledged: this.#sent[OTHER[from]],
      dataOffset: 0x50,
      flags,
      window: 0xffff,
    });
    this.#sent[from] = (this.#sent[from] + (flags & Flag.Syn ? 1 : payload.length)) >>> 0;
    return Buffer.concat([recordHeader.encode({ ...time, kept: length, length }), head, payload]);
  }
}
