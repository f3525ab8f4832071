// What a drive should be after any sequence of operations, written from the specifications and sharing no code with it.
import { Blocks } from "./model-blocks.js";

/** The fullest first. Of the SSCs that a drive reports, the first says which tables it has. */
const SSCS = ["opal2.30", "opal2", "ruby", "opal1", "opalite", "pyrite2", "pyrite1"];
/** Of a larger namespace the model watches this much from its start, and as much around the end of the shadow MBR. */
export const WATCHED_BYTES = 64 * 1024;

const numbered = (word, count) => Array.from({ length: count }, (_, index) => `${word}${index + 1}`);
export const lbasOf = ({ lba, blocks }) => Array.from({ length: blocks }, (_, index) => lba + index);

/** A key is a number. */
let keysMade = 0;

/** Opal Table 36 and CNL Table 14. */
export function factoryColumns(range) {
  return {
    namespaceId: 0,
    namespaceGlobal: range === 0,
    start: 0,
    length: 0,
    readLockEnabled: false,
    writeLockEnabled: false,
    readLocked: false,
    writeLocked: false,
    lockOnReset: ["power"],
  };
}

export const isReadLocked = (row) => row.readLockEnabled && row.readLocked;
export const isWriteLocked = (row) => row.writeLockEnabled && row.writeLocked;
export const isLocked = (row) => isReadLocked(row) || isWriteLocked(row);

export class Model {
  /** By NSID: `{ nsid, size, blockSize, blocks, key, contents, protection, protectionType }`. */
  namespaces = new Map();
  permits = 0;

  constructor({ identity, namespaces, nvme, opal }) {
    Object.assign(this, { identity, nvme, opal });
    this.ssc = SSCS.find((name) => opal.ssc.includes(name));
    this.encrypts = !this.ssc?.startsWith("pyrite");
    this.admins = numbered("Admin", Math.min(2, opal.admins));
    this.users = numbered("User", opal.users);
    for (const [index, namespace] of namespaces.entries()) this.addNamespace(index + 1, namespace);
    this.sidPin = opal.initialSidPin === "label" ? identity.sid : identity.msid;
    this.resetLockingSp();
    this.leaveFactory();
    this.powerOn();
  }

  /** A copy for changes that may not last. The blocks are shared. */
  draft() {
    const { rows, aces, authorities, mbr } = this;
    const namespaces = new Map([...this.namespaces].map(([nsid, namespace]) => [nsid, { ...namespace }]));
    const copies = structuredClone({ rows, aces, authorities, mbr });
    return Object.assign(Object.create(Model.prototype), this, copies, { namespaces });
  }

  newKey() {
    return ++keysMade;
  }

  addNamespace(nsid, { size, ...format }) {
    this.namespaces.set(nsid, { nsid, size, key: this.newKey(), protection: "none" });
    this.blank(this.namespaces.get(nsid), format);
  }

  blank(namespace, { blockSize, protectionType = 0 }) {
    const contents = new Blocks(blockSize, this.nvme);
    Object.assign(namespace, { blockSize, protectionType, blocks: namespace.size / blockSize, contents });
  }

  /** Opal 5.2.2.2: a Locking SP may be made active. */
  leaveFactory() {
    this.active = this.opal.activeFromFactory;
    if (this.active) this.authorities.Admin1.pin = this.identity.msid;
  }

  /** Core 5.7.3.1 and 5.7.2.5.4, and Block SID 4.3 */
  powerOn() {
    const { resetSetsDisabledLocks, blockSidAtPowerOn } = this.opal;
    this.sidBlocked = blockSidAtPowerOn && this.sidPin === this.identity.msid;
    for (const row of this.active ? this.rows.filter(({ lockOnReset }) => lockOnReset.includes("power")) : []) {
      row.readLocked ||= row.readLockEnabled || resetSetsDisabledLocks;
      row.writeLocked ||= row.writeLockEnabled || resetSetsDisabledLocks;
    }
    if (this.mbr.doneOnReset.includes("power")) this.mbr.done = false;
  }

  /** Opal Tables 30 to 32. An ACE is the list of those whom it lets in. */
  resetLockingSp() {
    this.rows = Array.from({ length: this.opal.ranges + 1 }, (_, range) => ({
      range,
      ...factoryColumns(range),
      singleUser: null,
      aces: { readLocked: ["Admins"], writeLocked: ["Admins"], genKey: ["Admins"] },
    }));
    this.policy = "admins";
    this.aces = { assign: ["Admins"], deassign: ["Admins"] };
    this.authorities = Object.fromEntries(
      [...this.admins, ...this.users].map((name) => [name, { enabled: name === "Admin1", pin: "" }]),
    );
    this.mbr = { enabled: false, done: false, doneOnReset: ["power"], doneAce: ["Admins"], writes: [] };
  }

  get global() {
    return this.rows[0];
  }

  get assigned() {
    return this.rows.filter((row) => row.namespaceId !== 0);
  }

  /** The rows with a key of their own (Note 3.9). */
  get parts() {
    return this.rows.filter((row) => !row.namespaceGlobal && (row.namespaceId !== 0 || row.length !== 0));
  }

  /** CNL 4.2.1.7 */
  get unusedKeys() {
    return this.opal.keys - this.namespaces.size - this.parts.length;
  }

  /** CNL 2.1 */
  get mode() {
    if (this.namespaces.size === 0) return null;
    if (this.assigned.length > 0) return "Multiple LO / Multiple NS";
    return this.parts.length > 0 ? "Multiple LO / Single NS" : "Global LO / Multiple NS";
  }

  get shadowing() {
    return this.mbr.enabled && !this.mbr.done;
  }

  get protectedNamespaces() {
    return [...this.namespaces.values()].filter(({ protection }) => protection !== "none");
  }

  get enabled() {
    return Object.keys(this.authorities).filter((name) => this.authorities[name].enabled);
  }

  get owners() {
    return this.rows.map((row) => row.singleUser).filter(Boolean);
  }

  /** The row that takes what no part of the namespace does. */
  wholeOf(nsid) {
    return this.assigned.find((row) => row.namespaceId === nsid && row.namespaceGlobal) ?? this.global;
  }

  partsOf(nsid) {
    return this.parts.filter((row) => row.namespaceId === nsid || row.namespaceId === 0);
  }

  /** The keys behind a row, each with its namespace. */
  keysOf(row) {
    const namespaces = [...this.namespaces.values()].sort((a, b) => a.nsid - b.nsid);
    if (this.parts.includes(row)) return [{ nsid: row.namespaceId || namespaces[0].nsid, key: row.key }];
    return namespaces.filter(({ nsid }) => this.wholeOf(nsid) === row).map(({ nsid, key }) => ({ nsid, key }));
  }

  replaceKeysOf(row) {
    if (!row.namespaceGlobal) row.key = this.newKey();
    else for (const { nsid } of this.keysOf(row)) this.namespaces.get(nsid).key = this.newKey();
  }

  /** Only a commit takes the key from a range that was emptied, since only then do its blocks change hands (Core 5.7.3.5). */
  forgetIdleKeys() {
    const { parts } = this;
    for (const row of this.rows) if (!parts.includes(row)) row.key = undefined;
  }

  /** Opal 4.3.5.2.1 and CNL 4.2.2.5 */
  gridOf(nsid) {
    const grid = this.opal.namespaceAlignment.find((each) => each.nsid === nsid) ?? this.opal;
    const step = Math.ceil(grid.alignmentSize / this.namespaces.get(nsid).blockSize);
    return grid.alignmentRequired ? { step, lowest: grid.lowestAlignedLba } : { step: 1, lowest: 0 };
  }

  shadowBytes(offset, length) {
    const bytes = Buffer.alloc(length);
    const within = (position) => Math.max(0, Math.min(length, position - offset));
    for (const write of this.mbr.writes)
      bytes.fill(write.fill, within(write.offset), within(write.offset + write.length));
    return bytes;
  }

  /** A namespace's blocks from first to last, in runs that get one answer (Core Tables 230 and 231). */
  extentsOf(namespace) {
    const shadowEnd = this.shadowing ? this.opal.mbrSize / namespace.blockSize : 0;
    const locked = this.shadowing ? this.opal.lockedBeyondShadow : "refused";
    return this.ownersOf(namespace).flatMap((run) => {
      const beyond = { read: isReadLocked(run.row) ? locked : "media", writable: !isWriteLocked(run.row) };
      return [
        ...clipped({ ...run, read: "shadow", writable: false }, 0, shadowEnd),
        ...clipped({ ...run, ...beyond }, shadowEnd, Infinity),
      ];
    });
  }

  watchedExtentsOf(namespace) {
    const [watched, shadowEnd] = [WATCHED_BYTES, this.opal.mbrSize].map((bytes) => bytes / namespace.blockSize);
    return this.extentsOf(namespace).flatMap((extent) => [
      ...clipped(extent, 0, watched),
      ...clipped(extent, shadowEnd - watched / 2, shadowEnd + watched / 2),
    ]);
  }

  /** A namespace's blocks from first to last, in runs that have one owner. */
  ownersOf({ nsid, blocks, key }) {
    const extents = [];
    const rest = (start, end) => end > start && extents.push({ row: this.wholeOf(nsid), key, start, end });
    let next = 0;
    for (const row of this.partsOf(nsid).sort((a, b) => a.start - b.start)) {
      if (row.length === 0 || row.start >= blocks) continue;
      rest(next, row.start);
      next = Math.min(blocks, row.start + row.length);
      extents.push({ row, key: row.key, start: row.start, end: next });
    }
    rest(next, blocks);
    return extents;
  }

  /** Whether `who` may set a column of a Locking object (Opal Tables 29 and 30; Single User Mode). */
  maySet(who, row, column) {
    const isBound = column === "start" || column === "length";
    if (isBound && row.range === 0) return false;
    // Opal 1.00 4.3.1.7
    if (column === "lockOnReset" && this.ssc === "opal1" && !row.singleUser) return false;
    if (row.singleUser && !(isBound && this.policy === "admins")) return who === row.singleUser;
    return admits(["Admins", ...(row.aces[column] ?? [])], who);
  }

  /** Whether the folder may hold the row's keys only sealed: power-on locks both ways, and Anybody can open neither. */
  isSealed(row) {
    const comesUpLocked = row.lockOnReset.includes("power") || (row.readLocked && row.writeLocked);
    const openToAll = ["readLocked", "writeLocked"].some((column) => this.maySet("Anybody", row, column));
    return this.encrypts && row.readLockEnabled && row.writeLockEnabled && comesUpLocked && !openToAll;
  }
}

function clipped(extent, from, to) {
  const [start, end] = [Math.max(from, extent.start), Math.min(to, extent.end)];
  return start < end ? [{ ...extent, start, end }] : [];
}

export function admits(ace, who) {
  return ace.some(
    (name) => name === "Anybody" || name === who || (name.endsWith("s") && who.startsWith(name.slice(0, -1))),
  );
}

/** The statuses of those rules, each a condition and a status, that apply. */
export function applying(...rules) {
  return rules.filter(([condition]) => condition).map(([, status]) => status);
}
