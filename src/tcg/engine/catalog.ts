// One SP as data: its tables, authorities, ACEs, AccessControl rows and methods. Opal and the feature sets fill it in.
import type { Quirk } from "../../profile/quirks.js";
import type { Profile } from "../../profile/schema.js";
import type { NamespaceFacts } from "../../siis/interface.js";
import type { Random } from "../keys/media-key.js";
import type { BooleanExpr } from "../spec/boolean-expr.js";
import { Column, type ObjectTableName } from "../spec/columns.js";
import type { Encodable, Value } from "../spec/tokens.js";
import { descriptorOf, tableOf, type Uid } from "../spec/uid.js";
import { credentialOf, Sp, Table } from "../spec/uids.js";
import type { TcgState } from "../state.js";
import type { Arguments, Signature } from "./arguments.js";

/** The drive, as it is or as an open transaction has left it. */
export interface Scene {
  readonly profile: Profile;
  readonly namespaces: readonly NamespaceFacts[];
  readonly state: TcgState;
  /** Whether a revert is removing data. */
  readonly removing?: boolean;
  /** Tells the trace that a quirk has acted. */
  noteQuirk(quirk: Quirk): void;
}

/** What a method may ask of its session. */
export interface Caller {
  /** The most bytes that a Get may return. */
  readonly mostBytes: number;
  authenticate(authority: Uid, proof: Buffer): Promise<boolean>;
  readBytes(file: string, offset: number, length: number): Promise<Buffer>;
}

/** Without `write`, the table is cleared. */
export interface ByteEdit {
  readonly file: string;
  readonly write?: { readonly offset: number; readonly bytes: Buffer };
}

/** One method at work. What it does to `state` and `byteEdits` takes effect only if it succeeds. */
export interface Invocation extends Scene {
  readonly sp: Catalog;
  readonly object: Uid;
  readonly args: Arguments;
  /** Those of the method's ACEs that the session satisfies. */
  readonly grants: readonly AceRow[];
  readonly caller: Caller;
  readonly random: Random;
  readonly before: TcgState;
  state: TcgState;
  readonly byteEdits: ByteEdit[];
  ending?: "session" | "reverted-tper";
  /** Set by a revert that removes user data, which may take time. */
  removesData?: true;
}

export interface MethodRow extends Signature {
  /** A method that changes an SP needs a read-write session. One that changes its life cycle runs in no transaction. */
  readonly changes?: "tables" | "life-cycle";
  run(call: Invocation): Encodable[] | undefined | Promise<Encodable[] | undefined>;
}

/** A feature set's change to a method. `after` runs if the method would otherwise succeed. */
interface Amendment extends Pick<Signature, "optional"> {
  after(call: Invocation): void | Promise<void>;
}

type ColumnOf<Name extends ObjectTableName> = keyof (typeof Column)[Name] & string;
export type Cells<Name extends ObjectTableName, T = Encodable> = { [Key in ColumnOf<Name>]?: T | undefined };

interface TableDefinition<Name extends ObjectTableName> {
  /** Where the table ends before the last column that `Column` knows. */
  readonly lastColumn?: ColumnOf<Name>;
  rows(): readonly Uid[];
  /** A column that is left out has no value to show. */
  read(scene: Scene, row: Uid): Cells<Name>;
  /** Gets only the columns that an ACE lets the session set. */
  write?(call: Invocation, cells: Cells<Name, Value>): void | Promise<void>;
}

export interface ObjectTable {
  readonly columns: readonly (readonly [name: string, number: number])[];
  rows(): readonly Uid[];
  read(scene: Scene, row: Uid): Readonly<Record<string, Encodable | undefined>>;
  write?(call: Invocation, cells: Arguments): void | Promise<void>;
}

export interface ByteTable {
  /** Its name in the store. */
  readonly file: string;
  readonly size: number;
  /** MandatoryWriteGranularity (Opal 5.3.1.1) */
  readonly granularity: number;
}

export interface AceRow {
  /** The factory's. */
  readonly expression: BooleanExpr;
  /** Empty for all columns. */
  readonly columns: readonly number[];
}

export interface AuthorityRow {
  readonly isClass?: boolean;
  readonly memberOf?: Uid;
  /** As it leaves the factory. */
  readonly enabled: boolean;
  /** Absent for an authority that takes no PIN. */
  readonly factoryPin?: Buffer;
  readonly commonName?: string;
  /** Its wrong PINs are never counted. */
  readonly unlimitedTries?: boolean;
}

function columnsUpTo(name: ObjectTableName, lastColumn: string | undefined): ObjectTable["columns"] {
  const columns = Object.entries(Column[name]);
  return lastColumn === undefined ? columns : columns.slice(0, columns.findIndex(([one]) => one === lastColumn) + 1);
}

export class Catalog {
  readonly objectTables = new Map<Uid, ObjectTable>();
  readonly byteTables = new Map<Uid, ByteTable>();
  readonly authorities = new Map<Uid, AuthorityRow>();
  readonly aces = new Map<Uid, AceRow>();
  readonly methods = new Map<Uid, MethodRow>();
  /** By method, then by object. */
  readonly #acls = new Map<Uid, Map<Uid, readonly Uid[]>>();
  readonly #omitted = new Set<Uid>();
  readonly #lastSteps: (() => void)[] = [];

  constructor(
    readonly uid: Uid,
    readonly profile: Profile,
  ) {}

  get isLockingSp(): boolean {
    return this.uid === Sp.Locking;
  }

  table<Name extends ObjectTableName>(name: Name, definition: TableDefinition<Name>): void {
    this.objectTables.set(Table[name], { ...definition, columns: columnsUpTo(name, definition.lastColumn) });
  }

  /** A table whose cells never change. */
  fixedTable<Name extends ObjectTableName>(name: Name, rows: Readonly<Record<Uid, Cells<Name>>>): void {
    this.table(name, { rows: () => Object.keys(rows) as Uid[], read: (_scene, row) => rows[row] ?? {} });
  }

  /** Adds the columns that `lastColumn` left out. */
  widen<Name extends ObjectTableName>(name: Name, more: TableDefinition<Name>["read"]): void {
    this.override(name, more);
    const table = this.objectTables.get(Table[name]);
    if (table) this.objectTables.set(Table[name], { ...table, columns: columnsUpTo(name, undefined) });
  }

  /** Lays cells over those that a table shows. */
  override<Name extends ObjectTableName>(name: Name, more: TableDefinition<Name>["read"]): void {
    const table = this.objectTables.get(Table[name]);
    if (!table) return;
    const read: ObjectTable["read"] = (scene, row) => ({ ...table.read(scene, row), ...more(scene, row) });
    this.objectTables.set(Table[name], { ...table, read });
  }

  /** Ends the table at this column. */
  narrow<Name extends ObjectTableName>(name: Name, lastColumn: ColumnOf<Name>): void {
    const table = this.objectTables.get(Table[name]);
    if (!table) return;
    const cut = columnsUpTo(name, undefined).slice(columnsUpTo(name, lastColumn).length);
    this.objectTables.set(Table[name], { ...table, columns: columnsUpTo(name, lastColumn) });
    // A feature set may widen it again, for columns of its own.
    this.overwrite(name, Object.fromEntries(cut.map(([column]) => [column, undefined])) as Cells<Name>);
  }

  /** Gives these cells of every row one value. */
  overwrite<Name extends ObjectTableName>(name: Name, cells: Cells<Name>): void {
    this.override(name, () => cells);
  }

  /** Leaves tables, methods, authorities or ACEs out, with every AccessControl row of theirs. It takes effect at `complete`. */
  omit(...uids: readonly Uid[]): void {
    for (const uid of uids) this.#omitted.add(uid);
  }

  ace(uid: Uid, expression: BooleanExpr, columns: readonly number[] = []): void {
    this.aces.set(uid, { expression, columns });
  }

  /** Makes or replaces a row of the AccessControl table. */
  allow(object: Uid, method: Uid, ...acl: readonly Uid[]): void {
    const rows = this.#acls.get(method) ?? new Map<Uid, readonly Uid[]>();
    this.#acls.set(method, rows.set(object, acl));
  }

  /** The same for every row of a table, those that a feature set adds included. It takes effect at `complete`. */
  allowOnRows(table: Uid, method: Uid, ...acl: readonly Uid[]): void {
    this.#lastSteps.push(() => {
      for (const row of this.objectTables.get(table)?.rows() ?? []) this.allow(row, method, ...acl);
    });
  }

  complete(): this {
    for (const step of this.#lastSteps.splice(0)) step();
    if (this.#omitted.size > 0) this.#removeOmitted();
    return this;
  }

  #removeOmitted(): void {
    const gone = new Set(this.#omitted);
    for (const uid of this.#omitted) {
      if (this.authorities.delete(uid)) gone.add(credentialOf(uid));
      if (this.objectTables.delete(uid) || this.byteTables.delete(uid)) gone.add(descriptorOf(uid));
      for (const group of [this.aces, this.methods, this.#acls]) group.delete(uid);
    }
    for (const rows of this.#acls.values()) {
      for (const [object, acl] of rows) {
        const kept = acl.filter((ace) => !gone.has(ace));
        if (kept.length === 0 || gone.has(object) || gone.has(tableOf(object))) rows.delete(object);
        else rows.set(object, kept);
      }
    }
  }

  alsoAllow(object: Uid, method: Uid, ace: Uid): void {
    this.allow(object, method, ...(this.acl(object, method) ?? []), ace);
  }

  forbid(object: Uid, method: Uid): void {
    this.#acls.get(method)?.delete(object);
  }

  acl(object: Uid, method: Uid): readonly Uid[] | undefined {
    return this.#acls.get(method)?.get(object);
  }

  /** Does nothing if the SP lacks the method. */
  amend(method: Uid, { optional, after }: Amendment): void {
    const row = this.methods.get(method);
    if (!row) return;
    const run = async (call: Invocation): Promise<Encodable[] | undefined> => {
      const results = await row.run(call);
      await after(call);
      return results;
    };
    this.methods.set(method, { ...row, optional: { ...row.optional, ...optional }, run });
  }
}
