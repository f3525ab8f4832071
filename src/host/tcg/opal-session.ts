import { UserError } from "../../support/errors.js";
import { Column, columnName, columnsOf } from "../../tcg/spec/columns.js";
import { nameOf, uidNamed } from "../../tcg/spec/names.js";
import { Parameter } from "../../tcg/spec/parameters.js";
import { type Encodable, named } from "../../tcg/spec/tokens.js";
import { Method, OnlyRow, Table, THIS_SP } from "../../tcg/spec/uids.js";
import { choose } from "../choose.js";
import { ProtocolError } from "../errors.js";
import { grant, listAuthorities, listGrants, revoke, setPin } from "./authorities.js";
import { readBytes, readParts, tableShape, writeBytes } from "./byte-tables.js";
import { DATA_REMOVAL_MECHANISMS, type DataRemovalMechanism, MECHANISM_NUMBERS } from "./data-removal.js";
import { parametersOf, resolveAuthority, resolveNumber, resolveUid } from "./names.js";
import { pinFor, toPin } from "./pins.js";
import {
  activationParameters,
  assign,
  deassign,
  erase,
  type GuardedRange,
  genKey,
  listGuardedFreeRanges,
  listRanges,
  readRange,
  setRange,
} from "./ranges.js";
import { type Numbered, namedValues, type Session } from "./session.js";
import type {
  ActivateOptions,
  Assignment,
  AuthorityInfo,
  LockingRange,
  Password,
  RangeSettings,
  TcgInput,
  TcgValue,
} from "./types.js";
import { asInteger } from "./values.js";

const ACTIVE_MECHANISM = Column.DataRemovalMechanism.ActiveDataRemovalMechanism;

/** An open session with an SP. A method that the drive refuses rejects with `TcgStatusError`. */
export class OpalSession {
  readonly #session: Session;

  /** @internal */
  constructor(session: Session) {
    this.#session = session;
  }

  /** Every range that the authority may read, in use or not. */
  ranges(): Promise<LockingRange[]> {
    return listRanges(this.#session);
  }

  range(range: number): Promise<LockingRange> {
    return readRange(this.#session, range);
  }

  /** Blocks that change range lose their data. */
  setRange(range: number, settings: Partial<RangeSettings>): Promise<void> {
    return setRange(this.#session, range, settings);
  }

  /** Takes effect only where the range's locks are enabled. `readOnly` leaves it, or makes it, readable. */
  lock(range: number, options: { readonly readOnly?: boolean | undefined } = {}): Promise<void> {
    return this.setRange(range, { readLocked: !options.readOnly, writeLocked: true });
  }

  unlock(range: number): Promise<void> {
    return this.setRange(range, { readLocked: false, writeLocked: false });
  }

  /** A namespace's first Assign takes no blocks and keeps its data. Later ones carve out blocks, under a new key. */
  assign(nsid: number, blocks: Partial<Pick<RangeSettings, "start" | "length">> = {}): Promise<Assignment> {
    return assign(this.#session, nsid, blocks.start, blocks.length);
  }

  /** @internal */
  guardedFreeRanges(): Promise<GuardedRange[]> {
    return listGuardedFreeRanges(this.#session);
  }

  /** Erases the range's data unless `keepKey` is set, which only a namespace's global range allows. */
  deassign(range: number, options: { readonly keepKey?: boolean | undefined } = {}): Promise<void> {
    return deassign(this.#session, range, options.keepKey ?? false);
  }

  /** Erases the range's data by replacing its key, and changes nothing else. */
  genKey(range: number): Promise<void> {
    return genKey(this.#session, range);
  }

  /** As `genKey`; but in Single User Mode it is the Erase method, which also clears the locks and the owner's PIN. */
  erase(range: number): Promise<void> {
    return erase(this.#session, range);
  }

  authorities(): Promise<AuthorityInfo[]> {
    return listAuthorities(this.#session);
  }

  async setEnabled(authority: string, enabled: boolean): Promise<void> {
    return this.set(resolveAuthority(authority), { Enabled: enabled });
  }

  async setPassword(authority: string, password: Password): Promise<void> {
    return setPin(this.#session, resolveAuthority(authority), toPin(password));
  }

  /** Lets an authority lock, unlock and look at a range. Those who could before still can. */
  async grant(range: number, authority: string): Promise<void> {
    return grant(this.#session, range, resolveAuthority(authority));
  }

  async revoke(range: number, authority: string): Promise<void> {
    return revoke(this.#session, range, resolveAuthority(authority));
  }

  /** Who may unlock a range. */
  async grants(range: number): Promise<string[]> {
    return (await listGrants(this.#session, range)).map(nameOf);
  }

  /** Adds an authority to the session. False if the password is wrong. */
  async authenticate(authority: string, password: Password): Promise<boolean> {
    const uid = resolveAuthority(authority);
    return this.#session.authenticate(uid, pinFor(uid, password));
  }

  /** Changes which ranges are in Single User Mode. Data, ranges and Admin1's password stay. Ends the session. */
  async reactivate(options: ActivateOptions & { readonly admin1Password?: Password | undefined } = {}): Promise<void> {
    const pin = options.admin1Password === undefined ? undefined : toPin(options.admin1Password);
    const parameters = { ...activationParameters("Reactivate", options), [Parameter.Reactivate.Admin1PIN]: pin };
    await this.#session.call(THIS_SP, Method.Reactivate, namedValues(parameters));
  }

  /** Makes the Locking SP inactive, and erases all data but the Global Range's if so asked. Ends the session. */
  async revertLocking(options: { readonly keepKey?: boolean | undefined } = {}): Promise<void> {
    const keep = namedValues({ [Parameter.RevertSP.KeepGlobalRangeKey]: options.keepKey || undefined });
    await this.#session.call(THIS_SP, Method.RevertSP, keep);
  }

  /** How a revert removes data. The session must be with the Admin SP. */
  async dataRemovalMechanism(): Promise<DataRemovalMechanism> {
    const cell = await this.#session.getCell(OnlyRow.DataRemovalMechanism, ACTIVE_MECHANISM);
    const mechanism = DATA_REMOVAL_MECHANISMS[asInteger(cell, "ActiveDataRemovalMechanism")];
    if (!mechanism) throw new ProtocolError(`the drive's data removal mechanism ${cell} is reserved`);
    return mechanism;
  }

  async setDataRemovalMechanism(mechanism: DataRemovalMechanism): Promise<void> {
    const number = choose("the data removal mechanism", MECHANISM_NUMBERS, mechanism);
    return this.#session.set(OnlyRow.DataRemovalMechanism, { [ACTIVE_MECHANISM]: number });
  }

  /** Writes an image to the start of the shadow MBR. `onProgress` may throw to stop it. */
  async loadMbr(image: Uint8Array, onProgress?: (done: number, total: number) => void): Promise<void> {
    const { granularity } = await tableShape(this.#session, Table.MBR);
    const length = Math.ceil(image.length / granularity) * granularity;
    const padded = length === image.length ? image : Buffer.concat([image], length);
    await writeBytes(this.#session, Table.MBR, 0, padded, onProgress);
  }

  /** The shadow MBR covers the start of the drive while it is enabled and not done. */
  setMbr(state: { readonly enabled?: boolean | undefined; readonly done?: boolean | undefined }): Promise<void> {
    const { Enable, Done } = Column.MBRControl;
    return this.#session.set(OnlyRow.MBRControl, { [Enable]: state.enabled, [Done]: state.done });
  }

  /** From a byte table: "MBR", "DataStore", "DataStore2" and so on. Without a length, to the table's end. */
  async readBytes(table: string, offset = 0, length?: number): Promise<Buffer> {
    return readBytes(this.#session, resolveUid(table, "table"), offset, length);
  }

  /** @internal */
  async readParts(
    table: string,
    offset: number,
    length: number | undefined,
    onPart: (part: Buffer) => void,
  ): Promise<void> {
    return readParts(this.#session, resolveUid(table, "table"), offset, length, onPart);
  }

  /** Where the table is written in larger units, the bytes around these are read and written back. */
  async writeBytes(
    table: string,
    offset: number,
    bytes: Uint8Array,
    onProgress?: (done: number, total: number) => void,
  ): Promise<void> {
    return writeBytes(this.#session, resolveUid(table, "table"), offset, bytes, onProgress);
  }

  /** The names of a table's objects. Not every table lets them be listed. */
  async rows(table: string): Promise<string[]> {
    return (await this.#session.rows(resolveUid(table, "table"))).map(nameOf);
  }

  /** The cells that the authority may read, by column name, or by number where no name is known. */
  async get(object: string): Promise<Record<string, TcgValue>> {
    const uid = resolveUid(object);
    const cells = [...(await this.#session.get(uid))];
    return Object.fromEntries(cells.map(([column, value]) => [columnName(uid, column) ?? column, value]));
  }

  async set(object: string, cells: Readonly<Record<string, TcgInput>>): Promise<void> {
    const uid = resolveUid(object);
    return this.#session.set(uid, byNumber(cells, columnsOf(uid), `column of ${nameOf(uid)}`));
  }

  /** Any method, with its required parameters in order and its optional ones by name or number. */
  async call(
    object: string,
    method: string,
    required: readonly TcgInput[] = [],
    optional: Readonly<Record<string, TcgInput>> = {},
  ): Promise<readonly TcgValue[]> {
    const methodUid = resolveUid(method, "method", Table.MethodID);
    const named = namedValues(byNumber(optional, parametersOf(methodUid), `parameter of ${nameOf(methodUid)}`));
    return this.#session.call(resolveUid(object), methodUid, [...required.map(toEncodable), ...named]);
  }

  /** What `work` does with this session takes effect whole if it resolves, and not at all if it rejects. */
  transaction<T>(work: () => T | Promise<T>): Promise<T> {
    return this.#session.transaction(work);
  }
}

function byNumber(
  values: Readonly<Record<string, TcgInput>>,
  known: Readonly<Record<string, number>>,
  what: string,
): Numbered {
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [resolveNumber(name, known, what), toEncodable(value)]),
  );
}

function toEncodable(input: TcgInput): Encodable {
  if (typeof input === "string") {
    const uid = uidNamed(input);
    // The message does not quote it, since this is how a PIN is most often mistyped.
    if (!uid)
      throw new UserError("a value is a word that names no object; give text as bytes, or as text:word in a command");
    return uid;
  }
  if (typeof input !== "object") return input;
  if (input instanceof Uint8Array) return Buffer.from(input);
  if (!("name" in input)) return input.map(toEncodable);
  return named(typeof input.name === "object" ? Buffer.from(input.name) : input.name, toEncodable(input.value));
}
