import { setImmediate as nextTurn } from "node:timers/promises";
import { MemoryFile, MemoryFolder } from "../../src/files/memory-folder.js";

const SECTOR = 512;
const NAME_CHANGES = ["create", "rename", "remove"];

/**
 * A `Folder` that logs every change, so that it can show what a power cut at any step would have left, and that fails
 * on demand. Whatever was not synced may be lost, in any combination: single sectors of a write, or changes of names.
 */
export class SimulatedDisk {
  location = "the simulated disk";
  /** Every change so far. A cut at n leaves the first n. */
  steps = [];
  /** Given each change before it is made; returns the error code with which it fails, if any. */
  failure = () => undefined;
  /** False sends all I/O the slow way, as on a cold disk. */
  inline = true;
  #names = new Map();

  async list() {
    return [...this.#names.keys()];
  }

  open(name) {
    if (!this.#names.has(name)) {
      const file = new MemoryFile();
      this.#step({ kind: "create", name, file });
      this.#names.set(name, file);
    }
    return this.openIfPresent(name);
  }

  openIfPresent(name) {
    const file = this.#names.get(name);
    if (!file) return undefined;
    const write = (bytes, position) => {
      this.#step({ kind: "write", name, file, position, bytes: Buffer.from(bytes) });
      return file.tryWrite(bytes, position);
    };
    return {
      tryRead: (buffer, position) => this.inline && file.tryRead(buffer, position),
      read: (buffer, position) => nextTurn().then(() => file.read(buffer, position)),
      tryWrite: (bytes, position) => this.inline && write(bytes, position),
      write: (bytes, position) => nextTurn().then(() => void write(bytes, position)),
      punch: async (position, length) => {
        await nextTurn();
        this.#step({ kind: "punch", name, file, position, length });
        await file.punch(position, length);
      },
      written: () => file.written(),
      sync: () => this.#sync({ kind: "sync", name, file }),
      close: async () => {},
    };
  }

  async readWhole(name) {
    const file = this.#names.get(name);
    const bytes = file && Buffer.alloc(file.size);
    await file?.read(bytes, 0);
    return bytes;
  }

  async rename(name, to) {
    const file = this.#names.get(name);
    this.#step({ kind: "rename", name, to, file });
    this.#names.delete(name);
    this.#names.set(to, file);
  }

  async remove(name) {
    if (!this.#names.has(name)) return;
    this.#step({ kind: "remove", name });
    this.#names.delete(name);
  }

  sync() {
    return this.#sync({ kind: "sync-folder" });
  }

  /** The folder after a cut at `count` steps. `survives` decides the fate of each thing that was not synced. */
  async afterCut(count, survives) {
    const steps = this.steps.slice(0, count);
    const syncedUpTo = new Map(steps.filter((step) => "covers" in step).map(({ file, covers }) => [file, covers]));
    const names = new Map();
    const contents = new Map();
    for (const [index, step] of steps.entries()) {
      const changesName = NAME_CHANGES.includes(step.kind);
      const synced = index < (syncedUpTo.get(changesName ? undefined : step.file) ?? 0);
      const kept = () => synced || survives();
      if (step.kind === "write" || step.kind === "punch") {
        contents.set(step.file, [
          ...(contents.get(step.file) ?? []),
          ...(synced ? [step] : sectorsOf(step)).filter(kept),
        ]);
      } else if (changesName && kept()) {
        names.delete(step.name);
        if (step.file) names.set(step.to ?? step.name, step.file);
      }
    }
    const folder = new MemoryFolder();
    for (const [name, file] of names) {
      const copy = folder.open(name);
      for (const { bytes, position, length } of contents.get(file) ?? []) {
        await (bytes ? copy.write(bytes, position) : copy.punch(position, length));
      }
    }
    return folder;
  }

  /** A sync vouches only for what was done before it began. */
  async #sync(step) {
    const covers = this.steps.length;
    await nextTurn();
    this.#step({ ...step, covers });
  }

  #step(step) {
    const code = this.failure(step);
    if (code) throw Object.assign(new Error(`${code}: simulated`), { code });
    this.steps.push(step);
  }
}

function sectorsOf(step) {
  if (!step.bytes) return [step];
  const sectors = [];
  for (let done = 0; done < step.bytes.length; ) {
    const length = SECTOR - ((step.position + done) % SECTOR);
    sectors.push({ position: step.position + done, bytes: step.bytes.subarray(done, done + length) });
    done += length;
  }
  return sectors;
}

/** Ways for a cut to go: nothing unsynced survives, everything does, and `mixes` seeded mixtures. */
export function fates(mixes, seed = 1) {
  let state = seed;
  const coin = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state >= 2 ** 31;
  };
  return [() => false, () => true, ...Array(mixes).fill(coin)];
}
