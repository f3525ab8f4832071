import type { Channel } from "../../host/tcg/channel.js";
import { TcgStatusError } from "../../host/tcg/error.js";
import { namedValues, type Result, type Session } from "../../host/tcg/session.js";
import { type SessionRequest, startSession } from "../../host/tcg/session-manager.js";
import { asBytes, asInteger, asList, asUid, byNumber } from "../../host/tcg/values.js";
import { anyOf, encodeBooleanExpr } from "../../tcg/spec/boolean-expr.js";
import { type Column, columnsOf, type ObjectTableName } from "../../tcg/spec/columns.js";
import { nameOf } from "../../tcg/spec/names.js";
import { CellBlock, Parameter } from "../../tcg/spec/parameters.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import { type Encodable, encodeValue, named, TokenReader, type Value } from "../../tcg/spec/tokens.js";
import { descriptorOf, type Uid } from "../../tcg/spec/uid.js";
import { Authority, Method } from "../../tcg/spec/uids.js";
import { type AllowedTcg, Departure, expectEqual, expectTcgStatus } from "./verdict.js";

const LEAST_CHUNK = 512;

type ColumnName = { [Table in ObjectTableName]: keyof (typeof Column)[Table] }[ObjectTableName];
export type Cells = { readonly [Name in ColumnName]?: Encodable };
type Row = { readonly [Name in ColumnName]?: Value };

/** The ComID, and the one session that is open on it. */
export class Line {
  #open: { readonly request: SessionRequest; readonly session: Session } | undefined;
  /** Whether any PIN was tried since this was last cleared. Nothing else can change an SP. */
  signedIn = false;

  constructor(readonly channel: Channel) {}

  /** The session of this very request. Another's is closed first. */
  async session(request: SessionRequest): Promise<Session> {
    if (this.#open?.request !== request) {
      await this.hangUp();
      this.signedIn ||= request.authority !== undefined;
      this.#open = { request, session: await startSession(this.channel, request) };
    }
    return this.#open.session;
  }

  async hangUp(): Promise<void> {
    const session = this.#open?.session;
    this.forget();
    await session?.close();
  }

  /** For a session that a reset or an error has ended. */
  forget(): void {
    this.#open = undefined;
  }
}

/** An authority in an SP. It opens its session on first use, and a method must succeed unless a case says otherwise. */
export class Actor {
  constructor(
    private readonly line: Line,
    private readonly request: SessionRequest,
  ) {}

  get name(): string {
    return nameOf(this.request.authority ?? Authority.Anybody);
  }

  session(): Promise<Session> {
    return this.line.session(this.request);
  }

  /** The status of StartSession, for a new session. */
  async trySignIn(): Promise<number> {
    try {
      await this.line.hangUp();
      await this.session();
      return MethodStatus.SUCCESS;
    } catch (error) {
      if (error instanceof TcgStatusError) return error.code;
      throw error;
    }
  }

  async signIn(allowed: AllowedTcg = "SUCCESS"): Promise<void> {
    expectTcgStatus(`StartSession as ${this.name}`, await this.trySignIn(), allowed);
  }

  async try(object: Uid, method: Uid, values: readonly Encodable[] = []): Promise<Result> {
    this.line.signedIn ||= method === Method.Authenticate;
    return (await this.session()).tryCall(object, method, values);
  }

  async call(
    object: Uid,
    method: Uid,
    values: readonly Encodable[] = [],
    allowed: AllowedTcg = "SUCCESS",
  ): Promise<readonly Value[]> {
    const result = await this.try(object, method, values);
    expectTcgStatus(`${nameOf(object)}.${nameOf(method)} as ${this.name}`, result.status, allowed);
    return result.values;
  }

  async set(object: Uid, cells: Cells, allowed?: AllowedTcg): Promise<void> {
    await this.call(object, Method.Set, setParameters(object, cells), allowed);
  }

  /** Makes an ACE admit these authorities alone. */
  grant(ace: Uid, authorities: Uid[], allowed?: AllowedTcg): Promise<void> {
    return this.set(ace, { BooleanExpr: encodeBooleanExpr(anyOf(...authorities)) }, allowed);
  }

  /** A row that no ACE opens may be refused (Core 5.1.5.2) or come back empty (Core 5.3.4.2.2). */
  async get(object: Uid): Promise<Row> {
    const [cells = []] = await this.call(object, Method.Get, [[]], ["SUCCESS", "NOT_AUTHORIZED"]);
    const values = byNumber(asList(cells, `row ${nameOf(object)}`));
    const columns = Object.entries(columnsOf(object)).filter(([, number]) => values.has(number));
    return Object.fromEntries(columns.map(([name, number]) => [name, values.get(number)]));
  }

  async expect(object: Uid, cells: Cells): Promise<void> {
    const row = await this.get(object);
    for (const [name, value] of Object.entries(cells)) {
      const onTheWire = new TokenReader(encodeValue(value)).value();
      expectEqual(`${nameOf(object)}.${name}, read by ${this.name}`, row[name as ColumnName], onTheWire);
    }
  }

  async expectUnreadable(object: Uid, ...columns: ColumnName[]): Promise<void> {
    const row = await this.get(object);
    const shown = columns.find((name) => name in row);
    if (shown) throw new Departure(`${nameOf(object)}.${shown}, read by ${this.name}`, "left out", "a value");
  }

  async rows(table: Uid): Promise<Uid[]> {
    return (await this.session()).rows(table);
  }

  async keyOf(range: Uid): Promise<Uid> {
    return asUid((await this.get(range)).ActiveKey, "ActiveKey");
  }

  /** The size of a write that a byte table must accept (Opal 5.3.1.1.2). */
  async chunkSize(table: Uid): Promise<number> {
    const { MandatoryWriteGranularity = 1 } = await this.get(descriptorOf(table));
    const granularity = asInteger(MandatoryWriteGranularity, "MandatoryWriteGranularity") || 1;
    return Math.ceil(LEAST_CHUNK / granularity) * granularity;
  }

  async writeBytes(table: Uid, offset: number, bytes: Buffer, allowed?: AllowedTcg): Promise<void> {
    const parameters = namedValues({ [Parameter.Set.Where]: offset, [Parameter.Set.Values]: bytes });
    await this.call(table, Method.Set, parameters, allowed);
  }

  /** Reads as much as the smallest reply holds. Undefined if the session may not. */
  async readBytes(table: Uid, offset: number): Promise<Buffer | undefined> {
    const cellBlock = byteRange(offset, LEAST_CHUNK);
    const [bytes] = await this.call(table, Method.Get, [cellBlock], ["SUCCESS", "NOT_AUTHORIZED"]);
    return bytes === undefined ? undefined : asBytes(bytes, "result of Get");
  }

  async expectBytes(table: Uid, offset: number, bytes: Buffer | undefined): Promise<void> {
    const step = `${nameOf(table)} at ${offset}, read by ${this.name}`;
    expectEqual(step, await this.readBytes(table, offset), bytes?.subarray(0, LEAST_CHUNK));
  }
}

export function setParameters(object: Uid, cells: Cells): Encodable[] {
  const columns = columnsOf(object);
  const numbered = Object.fromEntries(Object.entries(cells).map(([name, value]) => [columns[name], value]));
  return [named(Parameter.Set.Values, namedValues(numbered))];
}

export function byteRange(offset: number, length: number): Encodable[] {
  return namedValues({ [CellBlock.startRow]: offset, [CellBlock.endRow]: offset + length - 1 });
}
