import { z } from "zod";
import type { Folder, SparseFile } from "../files/folder.js";
import { GiB } from "../support/size.js";

const tableName = z.string().regex(/^[a-z0-9-]{1,32}$/);
const TABLE_FILE = /^table-[a-z0-9-]+-\d+\.bin$/;

export const byteTablesSchema = z.strictObject({
  /** How often each table was cleared. Clearing moves a table to a new, empty file. */
  generations: z.record(tableName, z.int().min(0)),
  /** Committed writes that may not have reached the files yet. Applying them twice does no harm. */
  journal: z.array(z.strictObject({ table: tableName, offset: z.int().min(0).max(GiB), data: z.base64() })),
});

export type ByteTablesState = z.output<typeof byteTablesSchema>;

export const emptyByteTables: ByteTablesState = { generations: {}, journal: [] };

export function withWrite(state: ByteTablesState, table: string, offset: number, bytes: Uint8Array): ByteTablesState {
  return { ...state, journal: [...state.journal, { table, offset, data: Buffer.from(bytes).toString("base64") }] };
}

export function withCleared(state: ByteTablesState, table: string): ByteTablesState {
  return {
    generations: { ...state.generations, [table]: (state.generations[table] ?? 0) + 1 },
    journal: state.journal.filter((write) => write.table !== table),
  };
}

function fileNameOf(state: ByteTablesState, table: string): string {
  return `table-${table}-${state.generations[table] ?? 0}.bin`;
}

/** The files behind the byte tables. A table's content is its file with the journal laid over it. */
export class ByteTableFiles {
  readonly #folder: Folder;
  readonly #open = new Map<string, SparseFile>();
  readonly #durableNames = new Set<string>();

  constructor(folder: Folder) {
    this.#folder = folder;
  }

  async read(state: ByteTablesState, table: string, offset: number, length: number): Promise<Buffer> {
    const bytes = Buffer.alloc(length);
    const name = fileNameOf(state, table);
    const file = this.#open.get(name) ?? this.#folder.openIfPresent(name);
    if (file) {
      this.#open.set(name, file);
      await file.read(bytes, offset);
    }
    for (const write of state.journal) {
      const end = write.offset + Buffer.byteLength(write.data, "base64");
      if (write.table !== table || end <= offset || write.offset >= offset + length) continue;
      const written = Buffer.from(write.data, "base64");
      written.copy(bytes, Math.max(0, write.offset - offset), Math.max(0, offset - write.offset));
    }
    return bytes;
  }

  /** Makes the journal durable in the files, after which a new state may drop it. */
  async applyJournal(state: ByteTablesState): Promise<void> {
    const written = new Map<string, SparseFile>();
    for (const { table, offset, data } of state.journal) {
      const name = fileNameOf(state, table);
      const file = this.#open.get(name) ?? this.#folder.open(name);
      this.#open.set(name, file);
      written.set(name, file);
      await file.write(Buffer.from(data, "base64"), offset);
    }
    for (const [name, file] of written) {
      await file.sync();
      if (!this.#durableNames.has(name)) await this.#folder.sync();
      this.#durableNames.add(name);
    }
  }

  /** Removes the files of earlier generations. */
  async removeCleared(state: ByteTablesState): Promise<void> {
    for (const name of await this.#folder.list()) {
      const table = name.slice("table-".length, name.lastIndexOf("-"));
      if (!TABLE_FILE.test(name) || name === fileNameOf(state, table)) continue;
      await this.#close(name);
      await this.#folder.remove(name);
    }
  }

  async close(): Promise<void> {
    for (const name of this.#open.keys()) await this.#close(name);
  }

  async #close(name: string): Promise<void> {
    const file = this.#open.get(name);
    this.#open.delete(name);
    this.#durableNames.delete(name);
    await file?.close();
  }
}
