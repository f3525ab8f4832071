// Runs operations on a drive and on the model, and after each compares all that can be seen of the two.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { Drive } from "../../src/drive/drive.js";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { STATE_FILE } from "../../src/store/state-file.js";
import { ManualClock } from "../support/clock.js";
import { createTestDrive } from "../support/drive.js";
import { hostsOf } from "../support/family.js";
import { factoryColumns, isReadLocked, isWriteLocked, lbasOf, Model } from "./model.js";
import { authorityOperations } from "./model-authorities.js";
import { expectedBlock, ioOperations, readRefusals, send, writeRefusals } from "./model-io.js";
import { mbrOperations } from "./model-mbr.js";
import { namespaceOperations } from "./model-namespaces.js";
import { protectionOperations } from "./model-protection.js";
import { rangeOperations } from "./model-ranges.js";
import { transactionOperations } from "./model-transactions.js";
import { outcomeOf } from "./outcome.js";

/**
 * `choose` draws the arguments. `refusals` lists every status that a rule allows for them, and none if the operation must
 * succeed. `inSession` does it in a session of `who`, or `run` in its own way. `apply` changes the model, given what came
 * of that, and returns the result if there is one to check. `meets` may name the situation, for the list of goals.
 */
export const OPERATIONS = {
  ...rangeOperations,
  ...authorityOperations,
  ...namespaceOperations,
  ...mbrOperations,
  ...transactionOperations,
  ...protectionOperations,
  ...ioOperations,
};

const COLUMNS = ["range", "singleUser", ...Object.keys(factoryColumns(0))];
const pick = (object, keys) => Object.fromEntries(keys.map((key) => [key, object[key]]));

function expectStatus(status, refusals, what) {
  const allowed = refusals.length > 0 ? [...new Set(refusals)] : ["SUCCESS"];
  if (!allowed.includes(status)) assert.fail(`${what}: ${status}, but expected ${allowed.join(" or ")}`);
}

export class Run {
  log = [];
  /** It moves only for a `slow` operation, so no session times out. */
  clock = new ManualClock();
  folder = new MemoryFolder();
  /** The model's keys by the drive's fingerprints, and the reverse, for all time. */
  #keyOf = new Map();
  #fingerprintOf = new Map();

  /** `note` is told of each thing that the run reaches. */
  static async start(profile, note) {
    const run = new Run();
    const drive = await createTestDrive(profile, { folder: run.folder, clock: run.clock });
    Object.assign(run, { drive, note, model: new Model(drive.profile) });
    await run.#connect();
    return run;
  }

  /** A power cycle that nothing outlives but the folder. */
  async restart() {
    await this.drive.close();
    this.drive = await Drive.open(this.folder, { clock: this.clock });
    await this.#connect();
  }

  async step(name, args) {
    const { model } = this;
    const operation = OPERATIONS[name];
    const barred = operation.inSession ? this.#signInRefusals(args.who) : [];
    const refused = barred.length > 0 || operation.refusals(model, args).length > 0;
    const before = refused && (await this.#allState());
    const authorities = structuredClone(model.authorities);
    const isShut = (row) => model.isSealed(row) && row.readLocked && row.writeLocked && model.keysOf(row).length > 0;
    if (!refused && model.rows.some(isShut)) this.note(`${name} beside a sealed, locked range`);
    await this.attempt(model, name, args, this.#perform(operation, args), barred);
    model.forgetIdleKeys();
    if (refused) assert.deepEqual(await this.#allState(), before, "a refusal changed the drive");
    // Blocks first, since lost data says more than the lost key behind it.
    await this.compareAllBlocks();
    if (refused || name in ioOperations || !model.ssc) return;
    await this.#compareTables();
    this.#compareKeys();
    await this.#compareAuthorities(authorities);
  }

  /** Holds the outcome of `request` against `model`, which is a draft inside a transaction, and brings that up to date. */
  async attempt(model, name, args, request, barred = []) {
    const operation = OPERATIONS[name];
    const refusals = barred.length > 0 ? barred : operation.refusals(model, args);
    const met = barred.length === 0 && operation.meets?.(model, args);
    const line = this.log.push(`${model === this.model ? "" : "  "}${name} ${JSON.stringify(args)}`) - 1;
    const { status, value } = await outcomeOf(request);
    this.log[line] += ` -> ${status}`;
    expectStatus(status, refusals, name);
    const result = status === "SUCCESS" ? operation.apply(model, args, value) : undefined;
    if (result !== undefined) assert.deepEqual(value, result);
    if (barred.length === 0) this.note(`${name} ${status}`);
    if (met) this.note(`${name} ${status}, meeting ${met}`);
    if (model !== this.model) this.note(`${name} ${status} in a transaction`);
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
        this.note(`sealed range opened by ${singleUser ? "its owner" : who.replace(/User\d+/, "a user")}`);
      }
    }
  }

  async compareRows(model, session) {
    const rows = await session.ranges();
    const absent = model.opal.namespaceLocking ? {} : { namespaceId: null, namespaceGlobal: null };
    assert.deepEqual(
      rows.map((row) => pick(row, COLUMNS)),
      model.rows.map((row) => ({ ...pick(row, COLUMNS), ...absent })),
    );
    for (const namespace of model.namespaces.values()) expectOneOwnerEach(rows, namespace);
  }

  async compareAllBlocks() {
    for (const namespace of this.model.namespaces.values()) {
      for (const extent of this.model.watchedExtentsOf(namespace)) await this.#compareBlocks(namespace, extent);
    }
  }

  async #connect() {
    Object.assign(this, await hostsOf(this.drive));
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

  async #perform(operation, args) {
    const { revertTimeMs } = this.model.opal;
    const ticking = operation.slow && setInterval(() => this.clock.advance(revertTimeMs), 2);
    try {
      if (operation.run) return await operation.run(this, args);
      return await this.#session(args.who, (session) => operation.inSession(session, args, this), args.password);
    } finally {
      clearInterval(ticking);
    }
  }

  async #compareTables() {
    const { model } = this;
    const { locking, namespaceLocking } = await this.opal.discover();
    assert.deepEqual(pick(locking, ["active", "locked", "mbrEnabled", "mbrDone"]), {
      active: model.active,
      locked: model.rows.some((row) => isReadLocked(row) || isWriteLocked(row)),
      mbrEnabled: model.mbr.enabled,
      // Opal 3.1.1.3
      mbrDone: model.mbr.enabled && model.mbr.done,
    });
    if (model.opal.namespaceLocking) {
      assert.deepEqual(pick(namespaceLocking, ["unusedKeys", "rangePresent"]), {
        unusedKeys: model.unusedKeys,
        rangePresent: model.assigned.some((row) => !row.namespaceGlobal),
      });
    }
    if (model.active) await this.#session("Admin1", (session) => this.compareRows(model, session));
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
    if (model.opal.namespaceLocking) assert.equal(mode, model.mode);
    this.note(`mode ${mode}`);
    for (const row of model.encrypts ? model.rows : []) {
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
  async #compareBlocks(namespace, extent) {
    const { model, nvme } = this;
    const { nsid, blockSize, contents } = namespace;
    const { row, key, start, end } = extent;
    const span = { nsid, lba: start, blocks: end - start };
    const block = (bytes, lba) => bytes.subarray((lba - start) * blockSize, (lba - start + 1) * blockSize);
    const where = `NS${nsid} ${start}..${end - 1} of range ${row.range}`;
    const read = await outcomeOf(nvme.read(namespace, start, end - start));
    expectStatus(read.status, readRefusals(model, span, { plain: true }), `reading ${where}`);
    for (const lba of read.value ? lbasOf(span) : []) {
      const found = block(read.value, lba);
      if (extent.read === "media") contents.expect(lba, key, found, where);
      else if (!found.equals(expectedBlock(model, namespace, extent, lba)))
        assert.fail(`block ${lba} in ${where} should read as ${extent.read}`);
    }
    // Whatever became of a block, it still has its own guard or none.
    if (namespace.protectionType > 0) {
      const verified = await outcomeOf(send(nvme, "verify", { ...span, checkGuard: true }));
      expectStatus(verified.status, readRefusals(model, span), `checking the guards of ${where}`);
    }
    // Where all is intact one block is enough to try the lock, and the others go on ageing.
    const intact = lbasOf(span).every((lba) => contents.holdsData(lba, key));
    const target = intact ? { ...span, blocks: 1 } : { ...span, fua: true };
    const data = randomBytes(target.blocks * blockSize);
    const { status } = await outcomeOf(send(nvme, "write", target, { data }));
    expectStatus(status, writeRefusals(model, target), `writing ${where}`);
    if (status !== "SUCCESS") return;
    for (const lba of lbasOf(target)) contents.write(lba, { key, data: block(data, lba) }, target);
  }
}

/** CNL 2.1, on the drive's own table. */
function expectOneOwnerEach(rows, { nsid }) {
  const wholes = rows.filter((row) => row.namespaceGlobal && row.namespaceId === nsid);
  const parts = rows.filter(
    (row) => !row.namespaceGlobal && row.length > 0 && [0, nsid].includes(row.namespaceId ?? 0),
  );
  const claimsOf = (lba) => parts.filter(({ start, length }) => lba >= start && lba < start + length);
  if (wholes.length > 1 || parts.some(({ start }) => claimsOf(start).length > 1))
    assert.fail(`a block of NS${nsid} has several owners`);
}
