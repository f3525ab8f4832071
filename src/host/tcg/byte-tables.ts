// Moves bytes to and from the MBR and DataStore tables, a packet at a time.
import { UserError } from "../../support/errors.js";
import { formatSize, GiB } from "../../support/size.js";
import { Column, TableKind } from "../../tcg/spec/columns.js";
import { nameOf } from "../../tcg/spec/names.js";
import { CellBlock, Parameter } from "../../tcg/spec/parameters.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import { descriptorOf, tableOf, type Uid } from "../../tcg/spec/uid.js";
import { Method } from "../../tcg/spec/uids.js";
import { ProtocolError } from "../errors.js";
import type { TokenLimits } from "./channel.js";
import { TcgStatusError } from "./error.js";
import { namedValues, type Session } from "./session.js";
import { asBytes, asInteger } from "./values.js";

/** Room for all the tokens of a Set or of Get's result but the bytes themselves. */
const CALL_OVERHEAD = 64;
const LONG_ATOM_HEADER = 4;

/** What is read is held in memory whole. */
const MAX_READ = GiB;

interface TableShape {
  readonly size: number;
  /** Writes start and end on multiples of it (Opal 5.3.1.1.2). */
  readonly granularity: number;
}

export async function tableShape(session: Session, table: Uid): Promise<TableShape> {
  const row = await session.getIfAllowed(descriptorOf(table));
  if (table !== tableOf(table) || row.get(Column.Table.Kind) !== TableKind.Byte) {
    throw new UserError(`this SP has no byte table ${nameOf(table)}`);
  }
  const granularity = asInteger(row.get(Column.Table.MandatoryWriteGranularity) ?? 1, "MandatoryWriteGranularity");
  if (granularity > bytesPerCall(session.channel.limits.send)) {
    throw new ProtocolError(`the drive writes ${nameOf(table)} in units that no packet of its own can hold`);
  }
  return { size: asInteger(row.get(Column.Table.Rows), `size of ${nameOf(table)}`), granularity: granularity || 1 };
}

/** Without a length, to the table's end. */
export async function readBytes(session: Session, table: Uid, offset: number, wanted?: number): Promise<Buffer> {
  const { size } = await tableShape(session, table);
  const length = wanted ?? Math.max(0, size - offset);
  checkFit(table, size, offset, length);
  if (length > MAX_READ) throw new UserError(`read at most ${formatSize(MAX_READ)} at a time`);
  const step = bytesPerCall(session.channel.limits.receive);
  const parts: Buffer[] = [];
  for (let start = offset; start < offset + length; start += step) {
    const count = Math.min(step, offset + length - start);
    const cellBlock = namedValues({ [CellBlock.startRow]: start, [CellBlock.endRow]: start + count - 1 });
    const [result] = await session.call(table, Method.Get, [cellBlock]);
    // This is how a byte table refuses (Core 5.3.4.2.2).
    if (result === undefined) throw new TcgStatusError(nameOf(table), "Get", MethodStatus.NOT_AUTHORIZED);
    const bytes = asBytes(result, "result of Get");
    if (bytes.length !== count) throw new ProtocolError(`the drive returned ${bytes.length} bytes for ${count}`);
    parts.push(bytes);
  }
  return Buffer.concat(parts);
}

/** `onProgress` may throw to stop the transfer. */
export async function writeBytes(
  session: Session,
  table: Uid,
  offset: number,
  bytes: Uint8Array,
  onProgress?: (done: number, total: number) => void,
): Promise<void> {
  const { size, granularity } = await tableShape(session, table);
  checkFit(table, size, offset, bytes.length);
  const most = bytesPerCall(session.channel.limits.send);
  const step = most - (most % granularity);
  for (let done = 0; done < bytes.length; done += step) {
    const part = Buffer.from(bytes.subarray(done, done + step));
    const parameters = namedValues({ [Parameter.Set.Where]: offset + done, [Parameter.Set.Values]: part });
    await session.call(table, Method.Set, parameters);
    onProgress?.(done + part.length, bytes.length);
  }
}

function checkFit(table: Uid, size: number, offset: number, length: number): void {
  if (offset + length <= size) return;
  throw new UserError(`${length} bytes at ${offset} do not fit the ${formatSize(size)} of ${nameOf(table)}`);
}

function bytesPerCall({ total, single }: TokenLimits): number {
  return Math.min(total - CALL_OVERHEAD, single - LONG_ATOM_HEADER);
}
