// What the model knows of a namespace's blocks, in the write cache and below it.
import assert from "node:assert/strict";

/** A version of a block is `{ key, data }`. Zeros need no key, and a copy of noise has no data that could be foretold. */
export const zeros = (blockSize) => ({ data: Buffer.alloc(blockSize) });

const isLegible = (version, key) => version.data && (version.key ?? key) === key;

export class Blocks {
  /** By LBA, `{ now, durable }`: the versions that a read may find, and those that a power loss may leave. */
  #blocks = new Map();

  /** To keep an atomic write whole a drive may write it back early, so one that has them need not lose all. */
  constructor(blockSize, { cacheLoss, atomicWriteSize }) {
    Object.assign(this, {
      blockSize,
      cacheLoss: cacheLoss === "all" && atomicWriteSize > blockSize ? "some" : cacheLoss,
    });
  }

  write(lba, version, { fua = false } = {}) {
    const block = this.#at(lba);
    block.now = [version];
    if (fua || this.cacheLoss === "none") block.durable = block.now;
    else if (this.cacheLoss !== "all") block.durable = [...block.durable, version];
  }

  flush(lbas = this.#blocks.keys()) {
    for (const lba of lbas) this.#at(lba).durable = this.#at(lba).now;
  }

  losePower() {
    for (const block of this.#blocks.values()) block.now = block.durable;
  }

  /** What a read under `key` gives, if that is certain. */
  dataOf(lba, key) {
    const { now } = this.#at(lba);
    return now.length === 1 && isLegible(now[0], key) ? now[0].data : undefined;
  }

  /** Whether the block has data that a change of key would destroy. */
  holdsData(lba, key) {
    return this.dataOf(lba, key) !== undefined && this.#at(lba).now[0].key === key;
  }

  /** Checks what a read under `key` gave, and learns from it which version a power loss has left. */
  expect(lba, key, found, where) {
    const { now } = this.#at(lba);
    const match = now.find(({ data }) => data?.equals(found));
    if (match && !isLegible(match, key)) assert.fail(`block ${lba} in ${where} survived`);
    if (!match && now.every((version) => isLegible(version, key))) assert.fail(`block ${lba} in ${where} is lost`);
    // In place, since a block that is not dirty has one list for both.
    if (match) now.splice(0, now.length, match);
  }

  #at(lba) {
    if (!this.#blocks.has(lba)) {
      const now = [zeros(this.blockSize)];
      this.#blocks.set(lba, { now, durable: now });
    }
    return this.#blocks.get(lba);
  }
}
