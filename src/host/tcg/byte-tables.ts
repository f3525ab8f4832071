// Moves bytes to and from the MBR and DataStore tables, a packet at a time.
import { UserError } from "../../support/errors.js";
import { formatSize, GiB } from "../../support/size.js";
import { Column, TableKind } from "../../tcg/spec/columns.js";
import { nameOf } from "../../tcg/spec/names.js";
import { CellBlock, Parameter } from "../../tcg/spec/parameters.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import { descriptorOf, tableOf, type Uid } from "../../tcg/spec/uid.js";
import { Method, Table } from "../../tcg/spec/uids.js";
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
    const hint = table === Table.MBR ? "; the drive may have no shadow MBR" : "";
    throw new UserError(`this SP has no byte table ${nameOf(table)}${hint}`);
  }
  const granularity = asInteger(row.get(Column.Table.MandatoryWriteGranularity) ?? 1, "MandatoryWriteGranularity");
  if (granularity > bytesPerCall(session.channel.limits.send)) {
    throw new ProtocolError(`the drive writes ${nameOf(table)} in units that no packet of its own can hold`);
  }
  return { size: asInteger(row.get(Column.Table.Rows), `size of ${nameOf(table)}`), granularity: granularity || 1 };
}

/** Without a length, to the table's end. */
export async function readBytes(session: Session, table: Uid, offset: number, wanted?: number): Promise<Buffer> {
  const parts: Buffer[] = [];
  await readParts(session, table, offset, wanted, (part) => parts.push(part));
  return Buffer.concat(parts);
}

export async function readParts(
  session: Session,
  table: Uid,
  offset: number,
  wanted: number | undefined,
  onPart: (part: Buffer) => void,
): Promise<void> {
  const { size } = await tableShape(session, table);
  const length = wanted ?? Math.max(0, size - offset);
  checkFit(table, size, offset, length);
  if (length > MAX_READ) throw new UserError(`read at most ${formatSize(MAX_READ)} at a time`);
  const step = bytesPerCall(session.channel.limits.receive);
  for (let start = offset; start < offset + length; start += step) {
    const count = Math.min(step, offset + length - start);
    const cellBlock = namedValues({ [CellBlock.startRow]: start, [CellBlock.endRow]: start + count - 1 });
    const [result] = await session.call(table, Method.Get, [cellBlock]);
    // This is how a byte table refuses (Core 5.3.4.2.2).
    if (result === undefined) throw new TcgStatusError(nameOf(table), "Get", MethodStatus.NOT_AUTHORIZED);
    const bytes = asBytes(result, "result of Get");
    if (bytes.length !== count) throw new ProtocolError(`the drive returned ${bytes.length} bytes for ${count}`);
    onPart(bytes);
  }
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
  const { start, padded } = await padToUnits(session, table, { size, granularity }, offset, bytes);
  for (let done = 0; done < padded.length; done += step) {
    const part = Buffer.from(padded.subarray(done, done + step));
    const parameters = namedValues({ [Parameter.Set.Where]: start + done, [Parameter.Set.Values]: part });
    await session.call(table, Method.Set, parameters);
    onProgress?.(Math.min(bytes.length, start + done + part.length - offset), bytes.length);
  }
}

/** Widens the bytes to whole units with what the table holds around them. */
async function padToUnits(
  session: Session,
  table: Uid,
  { size, granularity }: TableShape,
  offset: number,
  bytes: Uint8Array,
): Promise<{ start: number; padded: Uint8Array }> {
  const start = offset - (offset % granularity);
  const end = offset + bytes.length;
  const tail = Math.min(size, Math.ceil(end / granularity) * granularity) - end;
  if (bytes.length === 0 || (start === offset && tail === 0)) return { start: offset, padded: bytes };
  const before = await readBytes(session, table, start, offset - start);
  return { start, padded: Buffer.concat([before, bytes, await readBytes(session, table, end, tail)]) };
}

function checkFit(table: Uid, size: number, offset: number, length: number): void {
  if (offset + length <= size) return;
  throw new UserError(`${length} bytes at ${offset} do not fit the ${formatSize(size)} of ${nameOf(table)}`);
}

function bytesPerCall({ total, single }: TokenLimits): number {
  return Math.min(total - CALL_OVERHEAD, single - LONG_ATOM_HEADER);
}
