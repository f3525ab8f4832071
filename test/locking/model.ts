// What a drive should be after any sequence of operations, written from the specifications and sharing no code with it.
export const RANGES = 8;
export const NAMESPACE_BYTES = 64 * 1024;
export const MSID = "factory";
export const ADMINS = ["Admin1", "Admin2"];
export const USERS = Array.from({ length: RANGES + 1 }, (_, index) => `User${index + 1}`);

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
  active = false;
  sidPin = MSID;
  /** By NSID: `{ nsid, blockSize, blocks, key, contents }`. `contents[lba]` is `{ key, data }`, or unset for zeros. */
  namespaces = new Map();
  /** A key is a number. A row has one only while it holds a part of a namespace. */
  #keys = 0;

  /** `limits` has `keys`, `maxNamespaces` and `rangesPerNamespace`. */
  constructor(limits, namespaces) {
    this.limits = limits;
    for (let nsid = 1; nsid <= namespaces; nsid++) this.addNamespace(nsid, 512);
    this.resetLockingSp();
  }

  newKey() {
    return ++this.#keys;
  }

  addNamespace(nsid, blockSize) {
    this.namespaces.set(nsid, {
      nsid,
      blockSize,
      blocks: NAMESPACE_BYTES / blockSize,
      key: this.newKey(),
      contents: [],
    });
  }

  /** Opal Tables 30 to 32. An ACE is the list of those whom it lets in. */
  resetLockingSp() {
    this.rows = Array.from({ length: RANGES + 1 }, (_, range) => ({
      range,
      ...factoryColumns(range),
      singleUser: null,
      aces: { readLocked: ["Admins"], writeLocked: ["Admins"], genKey: ["Admins"] },
    }));
    this.policy = "admins";
    this.aces = { assign: ["Admins"], deassign: ["Admins"] };
    this.authorities = Object.fromEntries(
      [...ADMINS, ...USERS].map((name) => [name, { enabled: name === "Admin1", pin: "" }]),
    );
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
    return this.limits.keys - this.namespaces.size - this.parts.length;
  }

  /** CNL 2.1 */
  get mode() {
    if (this.namespaces.size === 0) return null;
    if (this.assigned.length > 0) return "Multiple LO / Multiple NS";
    return this.parts.length > 0 ? "Multiple LO / Single NS" : "Global LO / Multiple NS";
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
    if (this.parts.includes(row)) row.key = this.newKey();
    else for (const { nsid } of this.keysOf(row)) this.namespaces.get(nsid).key = this.newKey();
  }

  /** A namespace's blocks from first to last, in runs that have one owner. */
  extentsOf({ nsid, blocks, key }) {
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
    if (row.singleUser && !(isBound && this.policy === "admins")) return who === row.singleUser;
    return admits(["Admins", ...(row.aces[column] ?? [])], who);
  }

  /** Whether the folder may hold the row's keys only sealed: power-on locks both ways, and Anybody can open neither. */
  isSealed(row) {
    const comesUpLocked = row.lockOnReset.includes("power") || (row.readLocked && row.writeLocked);
    const openToAll = ["readLocked", "writeLocked"].some((column) => this.maySet("Anybody", row, column));
    return row.readLockEnabled && row.writeLockEnabled && comesUpLocked && !openToAll;
  }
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
