// Runs operations on a drive and on the model, and after each compares all that can be seen of the two.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { Drive } from "../../src/drive/drive.js";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { STATE_FILE } from "../../src/store/state-file.js";
import { createTestDrive } from "../support/drive.js";
import { hostsOn } from "../support/hosts.js";
import { factoryColumns, isReadLocked, isWriteLocked, Model, MSID, NAMESPACE_BYTES, RANGES, USERS } from "./model.js";
import { authorityOperations } from "./model-authorities.js";
import { namespaceOperations } from "./model-namespaces.js";
import { rangeOperations } from "./model-ranges.js";
import { outcomeOf } from "./outcome.js";

/**
 * `choose` draws the arguments. `refusals` lists every status that a rule allows for them, and none if the operation must
 * succeed. `inSession` does it in a session of `who`, or `run` in its own way. `apply` changes the model, and returns the
 * result if there is one to check.
 */
export const OPERATIONS = { ...rangeOperations, ...authorityOperations, ...namespaceOperations };

const COLUMNS = ["range", "singleUser", ...Object.keys(factoryColumns(0))];
const pick = (object, keys) => Object.fromEntries(keys.map((key) => [key, object[key]]));

export class Run {
  log = [];
  /** The model's keys by the drive's fingerprints, and the reverse, for all time. */
  #keyOf = new Map();
  #fingerprintOf = new Map();

  /** `note` is told of each thing that the run reaches. */
  static async start({ namespaces, keys, rangesPerNamespace }, note) {
    const maxNamespaces = 4;
    const folder = new MemoryFolder();
    const profile = {
      identity: { msid: MSID },
      namespaces: Array(namespaces).fill({ size: NAMESPACE_BYTES }),
      nvme: { maxNamespaces },
      opal: { ranges: RANGES, users: USERS.length, keys, rangesPerNamespace, tryLimit: 0 },
    };
    const drive = await createTestDrive(profile, { folder });
    const limit = rangesPerNamespace === "unlimited" ? Infinity : rangesPerNamespace;
    const model = new Model({ keys, maxNamespaces, rangesPerNamespace: limit }, namespaces);
    return Object.assign(new Run(), { drive, folder, model, note }, await hostsOn(drive.connect()));
  }

  /** A power cycle that nothing outlives but the folder. */
  async restart() {
    await this.drive.close();
    this.drive = await Drive.open(this.folder);
    Object.assign(this, await hostsOn(this.drive.connect()));
  }

  async step(name, args) {
    const { model } = this;
    const operation = OPERATIONS[name];
    const barred = operation.inSession ? this.#signInRefusals(args.who) : [];
    const refusals = barred.length > 0 ? barred : operation.refusals(model, args);
    const before = refusals.length > 0 && (await this.#allState());
    const { status, value } = await outcomeOf(this.#perform(operation, args));
    this.log.push(`${name} ${JSON.stringify(args)} -> ${status}`);
    if (refusals.length > 0) {
      assert.ok(refusals.includes(status), `expected ${[...new Set(refusals)].join(" or ")}`);
      assert.deepEqual(await this.#allState(), before, "a refusal changed the drive");
    } else {
      assert.equal(status, "SUCCESS");
      const isShut = (row) => model.isSealed(row) && row.readLocked && row.writeLocked && model.keysOf(row).length > 0;
      if (model.rows.some(isShut)) this.note(`${name} beside a sealed, locked range`);
      const authorities = structuredClone(model.authorities);
      const result = operation.apply(model, args);
      if (result !== undefined) assert.deepEqual(value, result);
      await this.#compareTable();
      this.#compareKeys();
      await this.#compareAuthorities(authorities);
    }
    if (barred.length === 0) this.note(`${name} ${status}`);
    for (const namespace of model.namespaces.values()) await this.#compareBlocks(namespace);
  }

  /** Each authority in turn comes to the drive after a power cycle of its own, and opens the sealed ranges that it may. */
  async openAsEveryone() {
    const { model } = this;
    for (const who of model.enabled) {
      const mayOpen = (row) =>
        model.isSealed(row) && model.keysOf(row).length > 0 && model.maySet(who, row, "readLocked");
      const rows = model.rows.filter(mayOpen);
      if (rows.length > 0) await this.step("powerCycle", { restart: true });
      for (const { range, singleUser } of rows) {
        await this.step("unlock", { who, range, cells: { readLocked: false } });
        this.note(`sealed range opened by ${singleUser ? "its owner" : who.replace(/User\d/, "a user")}`);
      }
    }
  }

  /** The saved state has the PINs and ACEs, which the status leaves out. */
  async #allState() {
    return [this.drive.status(), await this.folder.readWhole(STATE_FILE, Infinity)];
  }

  #signInRefusals(who) {
    if (!this.model.active) return ["INVALID_PARAMETER"];
    return who === "Anybody" || this.model.authorities[who].enabled ? [] : ["NOT_AUTHORIZED"];
  }

  #session(authority, work, password = this.model.authorities[authority]?.pin) {
    return this.opal.session({ authority, password }, work);
  }

  #perform(operation, args) {
    if (operation.run) return operation.run(this, args);
    return this.#session(args.who, (session) => operation.inSession(session, args), args.password);
  }

  async #compareTable() {
    const { model } = this;
    const { locking, namespaceLocking } = await this.opal.discover();
    assert.deepEqual(
      { ...pick(locking, ["active", "locked"]), ...pick(namespaceLocking, ["unusedKeys", "rangePresent"]) },
      {
        active: model.active,
        locked: model.rows.some((row) => isReadLocked(row) || isWriteLocked(row)),
        unusedKeys: model.unusedKeys,
        rangePresent: model.assigned.some((row) => !row.namespaceGlobal),
      },
    );
    if (!model.active) return;
    const rows = await this.#session("Admin1", (session) => session.ranges());
    assert.deepEqual(
      rows.map((row) => pick(row, COLUMNS)),
      model.rows.map((row) => pick(row, COLUMNS)),
    );
    for (const namespace of model.namespaces.values()) expectOneOwnerEach(rows, namespace);
  }

  /** Signs in as each authority whose PIN or Enabled column should have changed. */
  async #compareAuthorities(before) {
    for (const [who, { pin, enabled }] of Object.entries(this.model.active ? this.model.authorities : {})) {
      if (pin === before[who].pin && enabled === before[who].enabled) continue;
      const { status } = await outcomeOf(this.#session(who, () => {}));
      assert.equal(status, enabled ? "SUCCESS" : "NOT_AUTHORIZED", `signing in as ${who}: ${status}`);
    }
  }

  #compareKeys() {
    const { model } = this;
    const { mode, ranges } = this.drive.status().locking;
    assert.equal(mode, model.mode);
    this.note(`mode ${mode}`);
    for (const row of model.rows) {
      const expected = model.keysOf(row);
      const actual = ranges.find(({ range }) => range === row.range)?.keys ?? [];
      assert.deepEqual(
        { range: row.range, keys: actual.map(({ nsid, sealed }) => ({ nsid, sealed })) },
        { range: row.range, keys: expected.map(({ nsid }) => ({ nsid, sealed: model.isSealed(row) })) },
      );
      for (const [index, { key }] of expected.entries()) {
        const { fingerprint } = actual[index];
        assert.equal(this.#fingerprintOf.get(key) ?? fingerprint, fingerprint, `range ${row.range} lost its key`);
        assert.equal(this.#keyOf.get(fingerprint) ?? key, key, `range ${row.range} has a key that should be gone`);
        this.#fingerprintOf.set(key, fingerprint);
        this.#keyOf.set(fingerprint, key);
      }
    }
  }

  /** Reads every block, then writes wherever no data is left, so that the next operation has some to lose. */
  async #compareBlocks(namespace) {
    const { nsid, blockSize, contents } = namespace;
    const block = (bytes, index) => bytes.subarray(index * blockSize, (index + 1) * blockSize);
    for (const { row, key, start, end } of this.model.extentsOf(namespace)) {
      const where = `NS${nsid} ${start}..${end - 1} of range ${row.range}`;
      const read = await outcomeOf(this.nvme.read(namespace, start, end - start));
      assert.equal(read.status, isReadLocked(row) ? "Access Denied" : "SUCCESS", `reading ${where}: ${read.status}`);
      const lbas = Array.from({ length: end - start }, (_, index) => start + index);
      for (const lba of read.value ? lbas : []) {
        const { data = Buffer.alloc(blockSize), key: writtenUnder = key } = contents[lba] ?? {};
        const survives = block(read.value, lba - start).equals(data);
        if (survives !== (writtenUnder === key))
          assert.fail(`block ${lba} in ${where} ${survives ? "survived" : "is lost"}`);
      }
      const intact = lbas.every((lba) => contents[lba]?.key === key);
      // Where all is intact one block is enough to try the lock, and the others go on ageing.
      const fresh = randomBytes((intact ? 1 : end - start) * blockSize);
      const { status } = await outcomeOf(this.nvme.write(namespace, start, fresh));
      assert.equal(status, isWriteLocked(row) ? "Access Denied" : "SUCCESS", `writing ${where}: ${status}`);
      if (status !== "SUCCESS") continue;
      for (const lba of intact ? [start] : lbas) contents[lba] = { key, data: block(fresh, lba - start) };
    }
  }
}

/** CNL 2.1, on the drive's own table. */
function expectOneOwnerEach(rows, { nsid, blocks }) {
  const wholes = rows.filter((row) => row.namespaceGlobal && row.namespaceId === nsid);
  const parts = rows.filter((row) => !row.namespaceGlobal && [0, nsid].includes(row.namespaceId));
  for (let lba = 0; lba < blocks; lba++) {
    const claims = parts.filter(({ start, length }) => lba >= start && lba < start + length);
    if ((claims.length || wholes.length || 1) !== 1) assert.fail(`block ${lba} of NS${nsid} has several owners`);
  }
}
