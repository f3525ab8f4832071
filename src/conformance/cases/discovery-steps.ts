// What Level 0 Discovery and Namespace Level 0 Discovery have in common.

import type { SecurityAddress } from "../../host/nvme/client.js";
import { SecurityInformation } from "../../nvme/spec/admin.js";
import { type Level0, level0Header } from "../../tcg/spec/level0.js";
import { Protocol } from "../../tcg/spec/protocols.js";
import type { Fixture } from "../fixture/fixture.js";
import { expectEqual, expectFields, expectNvme } from "../fixture/verdict.js";
import { SECTOR } from "./steps.js";

/** Less than a header and one descriptor. */
const SHORT_TRANSFER = 56;
const LONG_TRANSFER = 2048;

export function expectRisingCodes({ descriptors }: Level0): void {
  const codes = descriptors.map(({ code }) => code);
  const rising = [...new Set(codes)].sort((a, b) => a - b);
  expectEqual("the feature codes", codes, rising);
}

export async function expectCutAndPadded(t: Fixture, address: SecurityAddress): Promise<void> {
  const whole = await t.nvme.securityReceive(address, LONG_TRANSFER);
  const start = await t.nvme.securityReceive(address, SHORT_TRANSFER);
  // The header's last 32 bytes are the vendor's, and may change.
  const fixed = (bytes: Buffer): Buffer[] => [bytes.subarray(0, 8), bytes.subarray(level0Header.size, SHORT_TRANSFER)];
  expectEqual("a short transfer", fixed(start), fixed(whole));
  const padding = whole.subarray(level0Header.decode(whole).length + 4);
  expectEqual("the bytes after the response", padding, Buffer.alloc(padding.length));
}

export async function expectSendDiscarded(t: Fixture, address: SecurityAddress): Promise<void> {
  await expectNvme("IF-SEND", t.nvme.securitySend(address, Buffer.alloc(SECTOR.length, 0xa5)), "Success");
  expectFields("Level 0 afterwards", await t.level0(), t.can.features);
}

export async function listedProtocols(t: Fixture): Promise<number[]> {
  const address = { protocol: Protocol.Information, comId: SecurityInformation.Protocols };
  const bytes = await t.nvme.securityReceive(address, SECTOR.length);
  return [...bytes.subarray(8, 8 + bytes.readUInt16BE(6))];
}
