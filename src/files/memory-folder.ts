import type { Folder, SparseFile, Stretch } from "./folder.js";

const PAGE_SIZE = 4096;

/** A sparse file kept as the pages that were written. */
export class MemoryFile implements SparseFile {
  readonly #pages = new Map<number, Buffer>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  tryRead(buffer: Uint8Array, position: number): boolean {
    buffer.fill(0);
    for (const { page, from, to, done } of pagesOf(position, buffer.length)) {
      this.#pages.get(page)?.copy(buffer, done, from, to);
    }
    return true;
  }

  tryWrite(bytes: Uint8Array, position: number): boolean {
    for (const { page, from, to, done } of pagesOf(position, bytes.length)) {
      const content = this.#pages.get(page) ?? Buffer.alloc(PAGE_SIZE);
      content.set(bytes.subarray(done, done + to - from), from);
      this.#pages.set(page, content);
    }
    this.#size = Math.max(this.#size, position + bytes.length);
    return true;
  }

  async read(buffer: Uint8Array, position: number): Promise<void> {
    this.tryRead(buffer, position);
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    this.tryWrite(bytes, position);
  }

  async punch(position: number, length: number): Promise<void> {
    // A hole may be terabytes long, so go by the pages that exist.
    for (const [page, content] of this.#pages) {
      const from = Math.max(0, position - page * PAGE_SIZE);
      const to = Math.min(PAGE_SIZE, position + length - page * PAGE_SIZE);
      if (to - from === PAGE_SIZE) this.#pages.delete(page);
      else if (from < to) content.fill(0, from, to);
    }
  }

  written(): Stretch[] {
    const pages = [...this.#pages.keys()].sort((one, other) => one - other);
    return pages.map((page) => ({ start: page * PAGE_SIZE, end: (page + 1) * PAGE_SIZE }));
  }

  async sync(): Promise<void> {}

  async close(): Promise<void> {}
}

function* pagesOf(
  position: number,
  length: number,
): Generator<{ page: number; from: number; to: number; done: number }> {
  for (let done = 0; done < length; ) {
    const from = (position + done) % PAGE_SIZE;
    const to = Math.min(PAGE_SIZE, from + length - done);
    yield { page: Math.floor((position + done) / PAGE_SIZE), from, to, done };
    done += to - from;
  }
}

/** The folder of a drive that lives only as long as its process. */
export class MemoryFolder implements Folder {
  readonly location = "memory";
  readonly #files = new Map<string, MemoryFile>();

  async list(): Promise<string[]> {
    return [...this.#files.keys()];
  }

  open(name: string): MemoryFile {
    const file = this.#files.get(name) ?? new MemoryFile();
    this.#files.set(name, file);
    return file;
  }

  openIfPresent(name: string): MemoryFile | undefined {
    return this.#files.get(name);
  }

  async readWhole(name: string, limit: number): Promise<Buffer | undefined> {
    const file = this.#files.get(name);
    if (!file) return undefined;
    if (file.size > limit) throw new RangeError(`${name} is larger than ${limit} bytes`);
    const bytes = Buffer.alloc(file.size);
    await file.read(bytes, 0);
    return bytes;
  }

  async rename(from: string, to: string): Promise<void> {
    const file = this.#files.get(from);
    if (!file) throw Object.assign(new Error(`there is no ${from}`), { code: "ENOENT" });
    this.#files.delete(from);
    this.#files.set(to, file);
  }

  async remove(name: string): Promise<void> {
    this.#files.delete(name);
  }

  async sync(): Promise<void> {}
}
