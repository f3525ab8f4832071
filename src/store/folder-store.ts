import type { z } from "zod";
import type { Folder } from "../files/folder.js";
import { errorCode, errorMessage } from "../support/errors.js";
import { SerialQueue } from "../support/serial-queue.js";
import { ByteTableFiles, type ByteTablesState, emptyByteTables, withCleared, withWrite } from "./byte-tables.js";
import { parseState, readState, replaceState, type State } from "./state-file.js";
import { type Change, type SectionName, type Store, StoreError } from "./store.js";

class PendingChange implements Change {
  readonly sections: Partial<Record<SectionName, unknown>> = {};
  readonly tableEdits: ((tables: ByteTablesState) => ByteTablesState)[] = [];
  readonly callbacks: (() => void | Promise<void>)[] = [];
  writesBytes = false;
  clearsBytes = false;

  get isEmpty(): boolean {
    return Object.keys(this.sections).length === 0 && this.tableEdits.length === 0;
  }

  put(section: SectionName, value: unknown): void {
    this.sections[section] = value;
  }

  writeBytes(table: string, offset: number, bytes: Uint8Array): void {
    this.writesBytes = true;
    this.tableEdits.push((tables) => withWrite(tables, table, offset, bytes));
  }

  clearBytes(table: string): void {
    this.clearsBytes = true;
    this.tableEdits.push((tables) => withCleared(tables, table));
  }

  onCommit(callback: () => void | Promise<void>): void {
    this.callbacks.push(callback);
  }
}

/** The store of one drive folder. Opening it writes nothing. */
export class FolderStore implements Store {
  readonly #folder: Folder;
  readonly #tables: ByteTableFiles;
  readonly #updates = new SerialQueue();
  #state: State;
  /** A power loss may have come between clearing a table and removing its file. */
  #clearedFilesMayRemain = true;

  private constructor(folder: Folder, state: State) {
    this.#folder = folder;
    this.#tables = new ByteTableFiles(folder);
    this.#state = state;
  }

  static async create(folder: Folder, sections: Omit<State, "byteTables">): Promise<FolderStore> {
    const state = { ...sections, byteTables: emptyByteTables };
    await replaceState(folder, state);
    await folder.sync();
    return new FolderStore(folder, state);
  }

  static async open(folder: Folder): Promise<FolderStore> {
    return new FolderStore(folder, await readState(folder));
  }

  load<T>(section: SectionName | "profile", schema: z.ZodType<T>): T {
    return parseState(schema, this.#state[section], section);
  }

  readBytes(table: string, offset: number, length: number): Promise<Buffer> {
    return this.#tables.read(this.#state.byteTables, table, offset, length).catch(throwStoreError);
  }

  update<T>(work: (change: Change) => T | Promise<T>): Promise<T> {
    return this.#updates.run(async () => {
      const change = new PendingChange();
      const result = await work(change);
      if (!change.isEmpty) await this.#commit(change).catch(throwStoreError);
      await Promise.all(change.callbacks.map(async (callback) => callback()));
      return result;
    });
  }

  /** Lets `replace` swap the folder's files for others, and takes the state from those. */
  replaceFiles(replace: () => Promise<void>): Promise<void> {
    return this.#updates.run(async () => {
      await this.#tables.close();
      await replace();
      this.#state = await readState(this.#folder);
      this.#clearedFilesMayRemain = true;
    });
  }

  close(): Promise<void> {
    return this.#updates.run(() => this.#tables.close());
  }

  async #commit(change: PendingChange): Promise<void> {
    const settled = await this.#settleJournal(change);
    const byteTables = change.tableEdits.reduce((tables, edit) => edit(tables), settled);
    const next = { ...this.#state, ...change.sections, byteTables };
    await replaceState(this.#folder, next);
    await this.#folder.sync().catch(async (error: unknown) => {
      // The host is about to hear that nothing changed, so the renamed file must not stay.
      await replaceState(this.#folder, this.#state);
      await this.#folder.sync();
      throw error;
    });
    this.#state = next;
    if (change.clearsBytes || this.#clearedFilesMayRemain) await this.#removeClearedFiles();
  }

  /** A journal that cannot be applied is carried along, so that locks still work, but it may not grow. */
  async #settleJournal(change: PendingChange): Promise<ByteTablesState> {
    const tables = this.#state.byteTables;
    try {
      await this.#tables.applyJournal(tables);
      return { ...tables, journal: [] };
    } catch (error) {
      if (change.writesBytes) throw error;
      return tables;
    }
  }

  /** The change is already durable, so a failure here only leaves the work to the next commit. */
  async #removeClearedFiles(): Promise<void> {
    this.#clearedFilesMayRemain = await this.#tables.removeCleared(this.#state.byteTables).then(
      () => false,
      () => true,
    );
  }
}

function throwStoreError(error: unknown): never {
  throw new StoreError(`the backing disk failed (${errorCode(error) ?? errorMessage(error)})`, { cause: error });
}
