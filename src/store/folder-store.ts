import type { z } from "zod";
import type { Folder } from "../files/folder.js";
import { errorCode, errorMessage } from "../support/errors.js";
import { SerialQueue } from "../support/serial-queue.js";
import { ByteTableFiles, type ByteTablesState, emptyByteTables, withCleared, withWrite } from "./byte-tables.js";
import { checkUnchanged, parseState, readSavedState, replaceState, type SavedState, type State } from "./state-file.js";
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
  #saved: SavedState;
  /** A power loss may have come between clearing a table and removing its file. */
  #clearedFilesMayRemain = true;

  private constructor(folder: Folder, saved: SavedState) {
    this.#folder = folder;
    this.#tables = new ByteTableFiles(folder);
    this.#saved = saved;
  }

  get #state(): State {
    return this.#saved.state;
  }

  static async create(folder: Folder, sections: Omit<State, "byteTables">): Promise<FolderStore> {
    const saved = await replaceState(folder, { ...sections, byteTables: emptyByteTables });
    await folder.sync();
    return new FolderStore(folder, saved);
  }

  static async open(folder: Folder): Promise<FolderStore> {
    return new FolderStore(folder, await readSavedState(folder));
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
      this.#saved = await readSavedState(this.#folder);
      this.#clearedFilesMayRemain = true;
    });
  }

  close(): Promise<void> {
    return this.#updates.run(() => this.#tables.close());
  }

  async #commit(change: PendingChange): Promise<void> {
    await checkUnchanged(this.#folder, this.#saved.bytes);
    const settled = await this.#settleJournal(change);
    const byteTables = change.tableEdits.reduce((tables, edit) => edit(tables), settled);
    const next = await replaceState(this.#folder, { ...this.#state, ...change.sections, byteTables }, this.#saved);
    await this.#folder.sync().catch(async (error: unknown) => {
      // The host is about to hear that nothing changed, so the renamed file must not stay.
      // Should it stay all the same, it is still ours to replace.
      this.#saved = { state: this.#state, bytes: next.bytes };
      this.#saved = await replaceState(this.#folder, this.#state, next);
      await this.#folder.sync();
      throw error;
    });
    this.#saved = next;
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
  if (error instanceof StoreError) throw error;
  throw new StoreError(`the backing disk failed (${errorCode(error) ?? errorMessage(error)})`, { cause: error });
}
