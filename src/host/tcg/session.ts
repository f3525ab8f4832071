import { UserError } from "../../support/errors.js";
import { encodeMessages, type Message } from "../../tcg/spec/messages.js";
import { nameOf } from "../../tcg/spec/names.js";
import type { SessionId } from "../../tcg/spec/packets.js";
import { CellBlock, Parameter } from "../../tcg/spec/parameters.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import { type Encodable, named, type Value } from "../../tcg/spec/tokens.js";
import type { Uid } from "../../tcg/spec/uid.js";
import { Method, Sp, THIS_SP } from "../../tcg/spec/uids.js";
import { ProtocolError, SessionLostError } from "../errors.js";
import { type Channel, messagesOf } from "./channel.js";
import { TcgStatusError } from "./error.js";
import { asBoolean, asList, asUid, byNumber } from "./values.js";

/** So many UIDs fit the smallest reply. */
const ROWS_PER_NEXT = 200;
const MAX_ROWS = 100_000;
const ABORT = 1;

export interface Result {
  readonly status: number;
  readonly values: readonly Value[];
}

/** Values by the number of their column or optional parameter. Undefined ones are left out. */
export type Numbered = Readonly<Record<number, Encodable | undefined>>;

/** Named values in rising order, as Core 3.2.4.1 wants them. */
export function namedValues(values: Numbered): Encodable[] {
  return Object.entries(values).flatMap(([number, value]) =>
    value === undefined ? [] : [named(Number(number), value)],
  );
}

/** An open session, addressed by UIDs. */
export class Session {
  #open = true;
  #transactionDepth = 0;

  constructor(
    readonly channel: Channel,
    readonly id: SessionId,
  ) {}

  /** Resolves whatever the status. */
  async tryCall(object: Uid, method: Uid, values: readonly Encodable[] = []): Promise<Result> {
    const reply = await this.#ask({ kind: "call", object, method, values, status: 0 }, "result");
    if (reply.status === MethodStatus.SUCCESS && this.#transactionDepth === 0 && endsSession(object, method)) {
      this.#open = false;
      // The TPer may have left a CloseSession to be fetched (Opal 5.1.2). The method is done whatever comes of that.
      await this.channel.receive().catch(() => undefined);
    }
    return reply;
  }

  /** Rejects with `TcgStatusError` unless the method succeeds. */
  async call(object: Uid, method: Uid, values: readonly Encodable[] = []): Promise<readonly Value[]> {
    const result = await this.tryCall(object, method, values);
    if (result.status !== MethodStatus.SUCCESS) throw new TcgStatusError(nameOf(object), nameOf(method), result.status);
    return result.values;
  }

  /** The cells that the session may read, by column: all of them, one, or those from `first` to `last`. */
  async get(object: Uid, first?: number, last = first): Promise<Map<number, Value>> {
    const cellBlock = namedValues({ [CellBlock.startColumn]: first, [CellBlock.endColumn]: last });
    const [row = []] = await this.call(object, Method.Get, [cellBlock]);
    return byNumber(asList(row, `row ${nameOf(object)}`));
  }

  /** Drives differ in whether an unreadable row is a refusal or an empty result. Here it is always empty. */
  getIfAllowed(object: Uid): Promise<Map<number, Value>> {
    return this.get(object).catch((error: unknown) => {
      if (error instanceof TcgStatusError && error.code === MethodStatus.NOT_AUTHORIZED) return new Map();
      throw error;
    });
  }

  /** Undefined if the session may not read it. */
  async getCell(object: Uid, column: number): Promise<Value | undefined> {
    return (await this.get(object, column)).get(column);
  }

  async set(object: Uid, cells: Numbered): Promise<void> {
    await this.call(object, Method.Set, [named(Parameter.Set.Values, namedValues(cells))]);
  }

  /** Every object of a table. */
  async rows(table: Uid): Promise<Uid[]> {
    const rows: Uid[] = [];
    while (rows.length < MAX_ROWS) {
      const parameters = namedValues({ [Parameter.Next.Where]: rows.at(-1), [Parameter.Next.Count]: ROWS_PER_NEXT });
      const [page = []] = await this.call(table, Method.Next, parameters);
      const uids = asList(page, "result of Next").map((uid) => asUid(uid, "result of Next"));
      rows.push(...uids);
      if (uids.length < ROWS_PER_NEXT) return rows;
    }
    throw new ProtocolError(`the drive lists more than ${MAX_ROWS} rows in ${nameOf(table)}`);
  }

  async authenticate(authority: Uid, pin?: Buffer): Promise<boolean> {
    const proof = namedValues({ [Parameter.Authenticate.Proof]: pin });
    const [accepted] = await this.call(THIS_SP, Method.Authenticate, [authority, ...proof]);
    return asBoolean(accepted, "result of Authenticate");
  }

  /** Returns the TPer's status; 0 is success. */
  async startTransaction(): Promise<number> {
    const { status } = await this.#ask({ kind: "start-transaction", status: 0 }, "start-transaction");
    if (status === 0) this.#transactionDepth++;
    return status;
  }

  /** Returns the TPer's status; 0 says that it committed. */
  async endTransaction(commit: boolean): Promise<number> {
    this.#transactionDepth = Math.max(0, this.#transactionDepth - 1);
    return (await this.#ask({ kind: "end-transaction", status: commit ? 0 : ABORT }, "end-transaction")).status;
  }

  /** Commits if `work` resolves, and aborts if it rejects. */
  async transaction<T>(work: () => T | Promise<T>): Promise<T> {
    if ((await this.startTransaction()) !== 0) throw new UserError("the drive refused to start a transaction");
    let result: T;
    try {
      result = await work();
    } catch (error) {
      await this.endTransaction(false).catch(() => undefined);
      throw error;
    }
    if ((await this.endTransaction(true)) !== 0) throw new UserError("the drive did not commit the transaction");
    return result;
  }

  /** Joins the transaction under way, since a drive need not nest them, or else runs one. */
  atomically<T>(work: () => Promise<T>): Promise<T> {
    return this.#transactionDepth > 0 ? work() : this.transaction(work);
  }

  /** Does nothing if the session is known to have ended. One that the drive has already dropped is no error. */
  async close(): Promise<void> {
    if (!this.#open) return;
    this.#open = false;
    await this.channel.exchange(this.id, encodeMessages([{ kind: "end-session" }]));
  }

  async #ask<Kind extends Message["kind"]>(
    message: Message<Encodable>,
    expected: Kind,
  ): Promise<Extract<Message, { kind: Kind }>> {
    if (!this.#open) throw new UserError("the session has ended");
    const frame = await this.channel.exchange(this.id, encodeMessages([message]));
    if (!frame) throw new SessionLostError("the drive did not answer; a reset or a timeout may have ended the session");
    const [reply] = messagesOf(frame);
    if (reply?.kind === "end-session" || (reply?.kind === "call" && reply.method === Method.CloseSession)) {
      this.#open = false;
      throw new SessionLostError("the drive aborted the session");
    }
    if (frame.tsn !== this.id.tsn || frame.hsn !== this.id.hsn) {
      throw new ProtocolError("the drive's reply belongs to another session; is another host using it?");
    }
    if (reply?.kind !== expected) throw new ProtocolError(`the drive's reply is no ${expected}`);
    return reply as Extract<Message, { kind: Kind }>;
  }
}

function endsSession(object: Uid, method: Uid): boolean {
  return (
    method === Method.RevertSP || method === Method.Reactivate || (method === Method.Revert && object === Sp.Admin)
  );
}
