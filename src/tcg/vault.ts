import { QUIRKS, type Quirk } from "../profile/quirks.js";
import type { Profile } from "../profile/schema.js";
import type { NamespaceGeometry, StorageDevice } from "../siis/interface.js";
import type { LockView } from "../siis/lock-view.js";
import { type Change, type Store, StoreError } from "../store/store.js";
import type { Clock } from "../support/clock.js";
import { checkConsistent } from "./consistency.js";
import type { ByteEdit, Scene } from "./engine/catalog.js";
import { MethodError } from "./error.js";
import { removalClearsBlocks } from "./features/data-removal.js";
import type { TperHooks } from "./hooks.js";
import type { KeyPair } from "./keys/credential.js";
import { Keyring } from "./keys/keyring.js";
import type { Random } from "./keys/media-key.js";
import { checkWriteProtection } from "./locking/placement.js";
import { afterReset, keysOf, spansOf, withoutIdleKeys } from "./locking/ranges.js";
import { extentsOf } from "./locking/view.js";
import { Model } from "./model.js";
import { MBR_FILE } from "./opal/life-cycle.js";
import { reconcile } from "./sealing.js";
import { SlowRevert } from "./slow-revert.js";
import { ResetType } from "./spec/columns.js";
import type { Uid } from "./spec/uid.js";
import { savedForm, type TcgState, tcgStateSchema } from "./state.js";

export interface TperParts {
  readonly profile: Profile;
  readonly store: Store;
  readonly device: StorageDevice;
  readonly clock: Clock;
  readonly random: Random;
  readonly hooks: TperHooks;
}

/** What a method or a transaction has done. */
interface Draft {
  readonly state: TcgState;
  readonly byteEdits: readonly ByteEdit[];
}

/** The committed state and its open keys, from one power-on to the next. Making one writes nothing. */
export class Vault {
  readonly model: Model;
  /** Counts the changes that came from NVMe commands, which an open transaction knows nothing of. */
  namespaceChanges = 0;
  readonly slowRevert: SlowRevert;
  readonly #keyring = new Keyring();
  #state: TcgState;

  constructor(readonly parts: TperParts) {
    this.model = new Model(parts.profile);
    this.slowRevert = new SlowRevert(parts.clock);
    const saved = parts.store.load("tcg", tcgStateSchema);
    checkConsistent(saved, this.model);
    this.#state = afterReset(saved, ResetType.PowerCycle, parts.profile);
    for (const feature of this.model.features) feature.powerOn?.(parts.profile, this.#state);
  }

  get state(): TcgState {
    return this.#state;
  }

  scene(state = this.#state): Scene {
    return {
      profile: this.parts.profile,
      namespaces: this.parts.device.namespaces(),
      state,
      removing: this.slowRevert.running,
      noteQuirk: this.noteQuirk,
    };
  }

  readonly noteQuirk = (quirk: Quirk): void => {
    this.parts.hooks.trace?.({ kind: "notice", text: `quirk ${quirk}: ${QUIRKS[quirk]}` });
  };

  isFrozen(sp: Uid): boolean {
    return this.model.features.some((feature) => feature.freezes?.(sp, this.#state));
  }

  /** Why a feature set keeps an authority from authenticating, if it does. */
  blockOn(authority: Uid): string | undefined {
    return this.model.features.map((feature) => feature.blocks?.(authority)).find(Boolean);
  }

  lockView(namespace: NamespaceGeometry): LockView {
    const { profile, store } = this.parts;
    return {
      extents: extentsOf(this.#state, namespace, this.#keyring, profile),
      crossingRefused: profile.opal.rangeCrossingRefused,
      readShadow: (offset, length) => store.readBytes(MBR_FILE, offset, length),
    };
  }

  /** Commits what `work` makes of the state, while nothing else can change it. Settles when I/O follows the new locks. */
  commit<T extends Draft>(pairs: readonly KeyPair[], work: (state: TcgState) => T | Promise<T>): Promise<T> {
    const { store, device, profile } = this.parts;
    return store.update(async (change) => {
      const before = this.#state;
      const draft = await work(this.#state);
      for (const { file, write } of draft.byteEdits) {
        if (write) change.writeBytes(file, write.offset, write.bytes);
        else change.clearBytes(file);
      }
      if (draft.state !== this.#state) {
        checkWriteProtection(this.#state, draft.state, device.namespaces());
        this.#put(change, draft.state, pairs);
        change.onCommit(() => device.lockViewsChanged());
        if (removalClearsBlocks(before, profile)) change.onCommit(() => this.#clearBlocksOfLostKeys(before));
      }
      return draft;
    });
  }

  /** The TPer's part in a change that the controller commits. */
  join(change: Change, next: TcgState): void {
    if (next !== this.#state) this.#put(change, next, []);
    change.onCommit(() => {
      this.namespaceChanges++;
    });
  }

  /** A change that no host can refuse, such as a reset's: it holds in memory even if the disk does not take it. */
  async impose(edit: (state: TcgState) => TcgState, { durable }: { durable: boolean }): Promise<void> {
    if (durable) {
      try {
        await this.commit([], (state) => ({ state: edit(state), byteEdits: [] }));
        return;
      } catch (error) {
        if (!(error instanceof StoreError || error instanceof MethodError)) throw error;
      }
    }
    await this.parts.store.update(async () => {
      const { locking } = this.#state;
      this.#state = edit(this.#state);
      if (this.#state.locking !== locking) await this.parts.device.lockViewsChanged();
    });
  }

  /** The keys have gone in the commit, so the data is beyond reach even if this is cut short. */
  async #clearBlocksOfLostKeys(before: TcgState): Promise<void> {
    const { device } = this.parts;
    const kept = new Set(keysOf(this.#state).map(({ id }) => id));
    for (const namespace of device.namespaces()) {
      const lost = spansOf(before, namespace).filter(({ key }) => key && !kept.has(key.id));
      for (const { start, end } of lost) await device.deallocate(namespace.nsid, start, end - start);
    }
  }

  #put(change: Change, state: TcgState, pairs: readonly KeyPair[]): void {
    const { profile, random } = this.parts;
    const next = reconcile(withoutIdleKeys(state), pairs, { model: this.model, keyring: this.#keyring, random });
    change.put("tcg", savedForm(next, profile));
    change.onCommit(() => {
      this.#state = next;
      this.#keyring.keepOnly(keysOf(next));
    });
  }
}
