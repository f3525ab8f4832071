import { MiB } from "../../support/size.js";
import { isEnabled } from "../engine/access.js";
import { admit } from "../engine/admission.js";
import { readArguments } from "../engine/arguments.js";
import type { ByteEdit, Caller, Catalog, Invocation } from "../engine/catalog.js";
import { checkParameter, MethodError } from "../error.js";
import { type Credential, EMPTY_PIN_PAIR, type KeyPair, openCredential, samePin } from "../keys/credential.js";
import { checkWriteProtection } from "../locking/placement.js";
import { tryLimitOf } from "../opal/authorities.js";
import type { Call } from "../spec/messages.js";
import { nameOf } from "../spec/names.js";
import type { SessionId } from "../spec/packets.js";
import { MethodStatus } from "../spec/status.js";
import { bytesAtomSize, type Encodable } from "../spec/tokens.js";
import type { Uid } from "../spec/uid.js";
import { Authority, Method } from "../spec/uids.js";
import { type TcgState, withAuthority } from "../state.js";
import type { Vault } from "../vault.js";
import type { Outcome } from "./exchange.js";
import type { HostProperties } from "./properties.js";

const MAX_TRANSACTION_BYTES = 16 * MiB;
const MAX_TRANSACTION_WRITES = 1024;

interface SessionTerms extends SessionId {
  readonly comId: number;
  readonly sp: Catalog;
  readonly write: boolean;
  /** As they were when it started (Core 5.2.2.3). */
  readonly host: HostProperties;
}

/** The authenticated authorities, Anybody aside, with the key pairs that their PINs gave. */
type Logins = ReadonlyMap<Uid, KeyPair>;

interface Transaction {
  state: TcgState;
  readonly byteEdits: ByteEdit[];
  readonly loginsBefore: Logins;
  readonly namespaceChanges: number;
}

interface Performed extends Invocation {
  readonly results: Encodable[];
}

/** A regular session: who is authenticated, its transaction, and its methods (Core 3.3.7). */
export class Session {
  /** Set by a method after which the TPer aborts the session. */
  ended = false;
  #logins: Logins = new Map();
  #transaction: Transaction | undefined;

  constructor(
    readonly terms: SessionTerms,
    private readonly vault: Vault,
  ) {}

  get inTransaction(): boolean {
    return this.#transaction !== undefined;
  }

  get #state(): TcgState {
    return this.#transaction?.state ?? this.vault.state;
  }

  /** Why the authority was not authenticated, if so. Throws where both ways of asking fail (Core 5.3.4.1.14.1). */
  async authenticate(authority: Uid, proof: Buffer): Promise<string | undefined> {
    const { sp } = this.terms;
    const name = nameOf(authority);
    const row = sp.authorities.get(authority);
    checkParameter(row !== undefined && !row.isClass, "this SP has no such individual authority (Core 5.3.4.1.2)");
    if (authority === Authority.Anybody) return undefined;
    const blocked = this.vault.blockOn(authority);
    if (blocked) return blocked;
    if (!isEnabled(sp, this.#state, authority)) return `${name} is disabled (Core 5.3.4.1.4)`;
    const { pin, tries = 0 } = this.#state.authorities[authority] ?? {};
    const limit = tryLimitOf(sp, authority);
    if (limit > 0 && tries >= limit) {
      throw new MethodError("AUTHORITY_LOCKED_OUT", `${name} has used its ${limit} tries (Core 5.3.4.1.1.2)`);
    }
    // Anybody is one of them (Core 5.3.4.1.2.1).
    const { maxAuthentications } = sp.profile.opal;
    if (!this.#logins.has(authority) && this.#logins.size + 1 >= maxAuthentications) {
      return `a session holds at most ${maxAuthentications} authorities (Core 5.3.4.1.14)`;
    }
    const byFactoryPin = row.factoryPin && samePin(proof, row.factoryPin) ? EMPTY_PIN_PAIR : undefined;
    const pair = pin ? await openCredential(pin, proof, sp.profile.opal.pinCost) : byFactoryPin;
    if (limit > 0 && (!pair || tries > 0)) await this.#countTry(authority, limit, pair && { pin });
    if (!pair) return `the PIN is not ${name}'s (Core 5.3.4.1.14)`;
    if (authority === Authority.SID && this.#state.labelSid === "unused") {
      await this.#record((state) => ({ ...state, labelSid: "used" }), { durable: true });
    }
    // The first pair stays: if a transaction has changed the PIN since, the saved seals are still to the old one.
    if (!this.#logins.has(authority)) this.#logins = new Map(this.#logins).set(authority, pair);
    return undefined;
  }

  async invoke(call: Call): Promise<Outcome> {
    const { sp, write } = this.terms;
    const { method, grants } = admit(sp, this.#state, call, [...this.#logins.keys()]);
    if (method.changes && !write) throw new MethodError("NOT_AUTHORIZED", "the session is read-only (Core 3.3.7.1)");
    if (method.changes === "life-cycle" && this.#transaction) {
      throw new MethodError("TRANSACTION_FAILURE", "an SP's life cycle does not change in a transaction (Opal 5.1)");
    }
    const args = readArguments(call.values, method);
    const emptyGet = call.method === Method.Get && grants.length === 0;
    let reason = emptyGet ? "the session may not read this table, and gets nothing (Core 5.3.4.2.2)" : undefined;
    const caller: Caller = {
      mostBytes: this.#mostBytes(),
      readBytes: (file, offset, length) => this.#readBytes(file, offset, length),
      authenticate: async (authority, proof) => {
        reason = await this.authenticate(authority, proof);
        return reason === undefined;
      },
    };
    const run = async (state: TcgState): Promise<Performed> => {
      const surroundings = { ...this.vault.scene(state), before: state, random: this.vault.parts.random };
      const invocation: Invocation = { ...surroundings, sp, object: call.object, args, grants, caller, byteEdits: [] };
      const results = (await method.run(invocation)) ?? [];
      return { ...invocation, results };
    };
    const done = method.changes ? await this.#change(run) : await run(this.#state);
    if (done.ending) this.ended = true;
    if (done.ending === "reverted-tper") for (const feature of this.vault.model.features) feature.after?.(done.ending);
    return { status: MethodStatus.SUCCESS, values: done.results, reason };
  }

  startTransaction(): void {
    const { state, namespaceChanges } = this.vault;
    this.#transaction = { state, byteEdits: [], loginsBefore: this.#logins, namespaceChanges };
  }

  /** Authentication is rolled back with the rest (Core 3.3.7.3). */
  abortTransaction(): void {
    this.#logins = this.#transaction?.loginsBefore ?? this.#logins;
    this.#transaction = undefined;
  }

  /** If it throws, the transaction is still to be aborted. */
  async commitTransaction(): Promise<void> {
    const transaction = this.#transaction;
    if (!transaction) return;
    await this.vault.commit([...this.#logins.values()], () => {
      this.#checkCurrent(transaction);
      return transaction;
    });
    this.#transaction = undefined;
  }

  async #change(run: (state: TcgState) => Promise<Performed>): Promise<Performed> {
    const transaction = this.#transaction;
    if (!transaction) return this.#commitAlone(run);
    this.#checkCurrent(transaction);
    const done = await run(transaction.state);
    checkWriteProtection(transaction.state, done.state, done.namespaces);
    const edits = [...transaction.byteEdits, ...done.byteEdits];
    const bytes = edits.reduce((sum, { write }) => sum + (write?.bytes.length ?? 0), 0);
    if (edits.length > MAX_TRANSACTION_WRITES || bytes > MAX_TRANSACTION_BYTES) {
      const most = `${MAX_TRANSACTION_WRITES} writes to byte tables and ${MAX_TRANSACTION_BYTES} bytes`;
      throw new MethodError("TRANSACTION_FAILURE", `a transaction holds at most ${most} (Core 5.1.5.13)`);
    }
    transaction.state = done.state;
    transaction.byteEdits.push(...done.byteEdits);
    return done;
  }

  /** Stretching a new PIN is slow, so the method runs before its turn at the store, and again if it was overtaken. */
  async #commitAlone(run: (state: TcgState) => Promise<Performed>): Promise<Performed> {
    const { vault } = this;
    const { state, namespaceChanges } = vault;
    const done = await run(state);
    const isCurrent = (): boolean => vault.state === state && vault.namespaceChanges === namespaceChanges;
    const commit = (): Promise<Performed> =>
      vault.commit([...this.#logins.values()], (now) => (isCurrent() ? done : run(now)));
    const { revertTimeMs } = done.profile.opal;
    if (!done.removesData || revertTimeMs === 0) return commit();
    checkWriteProtection(state, done.state, done.namespaces);
    await vault.impose((now) => ({ ...now, removalUnfinished: true }), { durable: true });
    return vault.slowRevert.take(revertTimeMs, commit);
  }

  #checkCurrent({ namespaceChanges }: Transaction): void {
    if (namespaceChanges === this.vault.namespaceChanges) return;
    throw new MethodError("TRANSACTION_FAILURE", "a namespace has changed since the transaction began (Core 5.1.5.13)");
  }

  /** No rollback undoes it (Core 5.3.4.1.1.2), so a PIN that only a transaction has set clears no committed count. */
  async #countTry(authority: Uid, limit: number, proven: { pin: Credential | undefined } | undefined): Promise<void> {
    const edit = (state: TcgState): TcgState => {
      const { pin, tries = 0 } = state.authorities[authority] ?? {};
      if (!proven) return withAuthority(state, authority, { tries: Math.min(tries + 1, limit) });
      return proven.pin === pin && tries < limit ? withAuthority(state, authority, { tries: 0 }) : state;
    };
    await this.#record(edit, { durable: this.terms.sp.profile.opal.triesPersist });
  }

  /** What an attempt to authenticate leaves behind, whatever becomes of an open transaction. */
  async #record(edit: (state: TcgState) => TcgState, options: { durable: boolean }): Promise<void> {
    if (this.#transaction) this.#transaction.state = edit(this.#transaction.state);
    await this.vault.impose(edit, options);
  }

  #mostBytes(): number {
    const { MaxIndTokenSize } = this.terms.host;
    let most = MaxIndTokenSize;
    while (bytesAtomSize(most) > MaxIndTokenSize) most--;
    return most;
  }

  /** A transaction sees its own writes (Core 3.3.7.3). */
  async #readBytes(file: string, offset: number, length: number): Promise<Buffer> {
    const bytes = await this.vault.parts.store.readBytes(file, offset, length);
    for (const { file: edited, write } of this.#transaction?.byteEdits ?? []) {
      if (edited !== file || !write || write.offset >= offset + length) continue;
      write.bytes.subarray(Math.max(0, offset - write.offset)).copy(bytes, Math.max(0, write.offset - offset));
    }
    return bytes;
  }
}
