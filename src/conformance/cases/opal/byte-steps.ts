// What the MBR table and the DataStore have in common.
import { randomBytes } from "node:crypto";
import { exchangeProperties } from "../../../host/tcg/session-manager.js";
import { asInteger } from "../../../host/tcg/values.js";
import { KiB } from "../../../support/size.js";
import { nameOf } from "../../../tcg/spec/names.js";
import { comPacketHeader, FRAMING_SIZE } from "../../../tcg/spec/packets.js";
import { descriptorOf, type Uid } from "../../../tcg/spec/uid.js";
import { Method } from "../../../tcg/spec/uids.js";
import { type Actor, byteRange } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectThat } from "../../fixture/verdict.js";
import { SECTOR, writeChunk } from "../steps.js";

const LARGEST_TRIED = 64 * KiB;
/** More than the headers and the tokens around the bytes of a Set or of a result. */
const AROUND_THE_BYTES = FRAMING_SIZE + 64;

export async function sizeOf(actor: Actor, table: Uid): Promise<number> {
  return asInteger((await actor.get(descriptorOf(table))).Rows, "Rows");
}

/** Opal 1.00 has no such column, and takes any write. */
async function granularityOf(actor: Actor, table: Uid): Promise<number> {
  const { MandatoryWriteGranularity = 1 } = await actor.get(descriptorOf(table));
  return asInteger(MandatoryWriteGranularity, "MandatoryWriteGranularity") || 1;
}

export async function expectGranularity(admin: Actor, table: Uid): Promise<void> {
  const bytes = await writeChunk(admin, table, 0);
  const step = await granularityOf(admin, table);
  if (step === 1) {
    const odd = Buffer.from("odd");
    await admin.writeBytes(table, 1, odd);
    odd.copy(bytes, 1);
  } else {
    await admin.writeBytes(table, 1, randomBytes(step), "INVALID_PARAMETER");
    await admin.writeBytes(table, 0, randomBytes(step - 1), "INVALID_PARAMETER");
  }
  await admin.expectBytes(table, 0, bytes);
}

export async function expectLargestTransfer(t: Fixture, table: Uid): Promise<void> {
  const most = Math.min(LARGEST_TRIED, await t.nvme.maxTransfer());
  const offer = {
    MaxComPacketSize: most,
    MaxPacketSize: most - comPacketHeader.size,
    MaxIndTokenSize: most - FRAMING_SIZE,
  };
  const { tper, host } = await exchangeProperties(t.channel, offer);
  // Zero stands for no limit (Core 5.2.2.2), and a transfer is padded to whole sectors.
  const within = (...limits: (number | undefined)[]): number => {
    const least = Math.min(most, ...limits.map((limit) => limit || most));
    return least - (least % SECTOR.length) - AROUND_THE_BYTES;
  };
  const admin = await t.activate();
  const step = await granularityOf(admin, table);
  const sendable = Math.min(
    await sizeOf(admin, table),
    within(tper.MaxComPacketSize, tper.MaxPacketSize, tper.MaxIndTokenSize),
  );
  const bytes = randomBytes(Math.max(step, sendable - (sendable % step)));
  await admin.writeBytes(table, 0, bytes);
  const readable = within(
    tper.MaxResponseComPacketSize,
    host.MaxComPacketSize,
    host.MaxPacketSize,
    host.MaxIndTokenSize,
  );
  const start = bytes.subarray(0, readable);
  expectEqual(`a Get of ${start.length} bytes`, await admin.call(table, Method.Get, [byteRange(0, start.length)]), [
    start,
  ]);
}

export async function expectWiped(actor: Actor, table: Uid, written: Buffer): Promise<void> {
  const now = await actor.readBytes(table, 0);
  expectThat(nameOf(table), now, "other bytes", now !== undefined && !now.equals(written.subarray(0, now.length)));
}
