// A drive, seen as the tables of TCG's CNL application note show it. A table is written a row a line:
//
//   Global: NS2 K2, NS4 K4        the namespaces behind the Global Range, each with its key
//   LO1: NS1 all K1               a Namespace Global Range object
//   LO3: NS1 10..19 K5 single     a Namespace Non-Global Range object, here in Single User Mode
import { randomBytes } from "node:crypto";
import { expect } from "vitest";
import { testDrive } from "../support/drive.js";
import { ownedHostsOn } from "../support/hosts.js";
import { outcomeOf } from "./outcome.js";

export const SHAPE = { blockSize: 512, blocks: 48 };
/** The note's Unused Key Counts add up to this. */
const MAX_KEYS = 15;

export async function noteDrive(namespaces) {
  const drive = await testDrive({
    namespaces: Array(namespaces).fill({ size: SHAPE.blocks * SHAPE.blockSize }),
    nvme: { maxNamespaces: 8 },
    opal: { ranges: 8, users: 9, keys: MAX_KEYS },
  });
  return new NoteDrive(drive, await ownedHostsOn(drive.connect()));
}

class NoteDrive {
  /** By the note's name, the fingerprint of every key met so far. */
  #keys = new Map();

  constructor(drive, hosts) {
    Object.assign(this, { drive }, hosts);
  }

  /** Runs an example on full namespaces, and checks its status and result, the table after it, and the blocks lost. */
  async play({ run, status = "SUCCESS", returns, table, lost = [] }) {
    const written = await this.#fill();
    const before = this.drive.status();
    const outcome = await outcomeOf(run(this));
    expect(outcome.status).toBe(status);
    if (returns !== undefined) expect(outcome.value).toEqual(returns);
    if (table === undefined) expect(this.drive.status()).toEqual(before);
    else await this.expectTable(table);
    expect(await this.#lostOf(written)).toEqual(lost);
  }

  /** A key's name stands for one key throughout, and a new name for a key never seen before. */
  async expectTable(table) {
    const names = table.match(/K\d+/g) ?? [];
    const lines = table.split("\n").map((line) => line.trim());
    const rows = await this.#rows();
    const fingerprints = rows.flatMap(({ keys }) => keys.map(({ fingerprint }) => fingerprint));
    for (const [index, name] of names.entries()) {
      const isNew = ![...this.#keys.values()].includes(fingerprints[index]);
      if (isNew && !this.#keys.has(name)) this.#keys.set(name, fingerprints[index]);
    }
    const nameOf = ({ fingerprint }) => [...this.#keys].find(([, known]) => known === fingerprint)?.[0] ?? fingerprint;
    expect(rows.map((row) => formatRow(row, nameOf))).toEqual(lines.filter(Boolean));
    expect((await this.opal.discover()).namespaceLocking).toMatchObject({
      maxKeys: MAX_KEYS,
      unusedKeys: MAX_KEYS - names.length,
    });
  }

  /** The columns come from Get. No method shows a key, so those come from the drive's status. */
  async #rows() {
    const { active, ranges } = this.drive.status().locking;
    const rows = active ? await this.admin((session) => session.ranges()) : ranges;
    return rows
      .filter(({ range, namespaceId, length }) => range === 0 || namespaceId !== 0 || length !== 0)
      .map((row) => ({ ...row, keys: ranges.find(({ range }) => range === row.range).keys }));
  }

  async #fill() {
    const written = new Map();
    for (const namespace of await this.nvme.namespaces()) {
      written.set(namespace.nsid, randomBytes(SHAPE.blocks * SHAPE.blockSize));
      await this.nvme.write(namespace, 0, written.get(namespace.nsid));
    }
    return written;
  }

  /** Such as ["NS1 10..19", "NS2 all"]. */
  async #lostOf(written) {
    const lost = [];
    for (const namespace of await this.nvme.namespaces()) {
      const [before, now] = [written.get(namespace.nsid), await this.nvme.read(namespace, 0, SHAPE.blocks)];
      const block = (bytes, lba) => bytes.subarray(lba * SHAPE.blockSize, (lba + 1) * SHAPE.blockSize);
      const isLost = (_, lba) => (before && !block(before, lba).equals(block(now, lba)) ? "x" : " ");
      for (const run of Array.from({ length: SHAPE.blocks }, isLost).join("").matchAll(/x+/g)) {
        lost.push(`NS${namespace.nsid} ${run[0].length === SHAPE.blocks ? "all" : span(run.index, run[0].length)}`);
      }
    }
    return lost;
  }
}

function formatRow({ range, namespaceId, namespaceGlobal, start, length, singleUser, keys }, nameOf) {
  const where = range === 0 ? "" : ` ${namespaceGlobal ? "all" : span(start, length)}`;
  const owned = keys.map((key) => `NS${namespaceId || key.nsid}${where} ${nameOf(key)}`).join(", ");
  const unassigned = range !== 0 && namespaceId === 0;
  const marks = [unassigned && "unassigned", singleUser && "single"];
  return [range === 0 ? "Global:" : `LO${range}:`, owned, ...marks].filter(Boolean).join(" ");
}

function span(start, length) {
  return length === 0 ? "none" : `${start}..${start + length - 1}`;
}

/** The note's calls, as Admin1. */
export const asAdmin = (work) => (drive) => drive.admin(work);
export const assign = (nsid, start, length) => asAdmin((session) => session.assign(nsid, { start, length }));
export const place = (range, start, length) => asAdmin((session) => session.setRange(range, { start, length }));
export const deassign = (range, keep) =>
  asAdmin((session) => {
    const optional = keep === undefined ? {} : { KeepNamespaceGlobalRangeKey: keep };
    return session.call("Locking", "Deassign", [`Locking_Range${range}`], optional);
  });

/** Runs calls that only lead up to an example. */
export async function prepare(drive, ...calls) {
  for (const call of calls) await call(drive);
  return drive;
}
