import type { MediaPool } from "../media/media.js";
import type { SecuritySubsystem } from "../siis/interface.js";
import type { Change, Store } from "../store/store.js";
import { errorMessage } from "../support/errors.js";
import type { Log } from "../support/log.js";
import { NvmeError } from "./error.js";
import { Namespace } from "./namespace.js";
import type { NamespaceRecord } from "./saved/records.js";
import type { CommittedState, SavedState } from "./saved/saved-state.js";
import { ALL_NAMESPACES } from "./spec/opcodes.js";

interface InventoryParts {
  readonly store: Store;
  readonly media: MediaPool;
  readonly log: Log;
  readonly security: () => SecuritySubsystem;
}

/** Stops these namespaces' I/O until the change under way has taken effect or failed. */
type Quiesce = (namespaces: readonly Namespace[]) => Promise<void>;

/** A controller. Where a method is given none, a namespace counts as attached if any controller has it. */
type Viewer = { readonly id: number };

/** The allocated namespaces. */
export class Inventory {
  /** Set on a drive that attaches namespaces by controller. */
  isAttachedTo: ((record: NamespaceRecord, controllerId: number) => boolean) | undefined;
  #byId = new Map<number, Namespace>();

  constructor(
    private readonly parts: InventoryParts,
    private readonly saved: SavedState,
    private readonly maxNsid: number,
  ) {
    for (const record of saved.state.namespaces) this.#byId.set(record.nsid, this.#open(record));
  }

  /** By rising NSID. */
  all(): Namespace[] {
    return [...this.#byId.values()];
  }

  isAttached(record: NamespaceRecord, controller?: Viewer): boolean {
    return record.attached && (!this.isAttachedTo || !controller || this.isAttachedTo(record, controller.id));
  }

  attached(controller?: Viewer): Namespace[] {
    return this.all().filter(({ record }) => this.isAttached(record, controller));
  }

  find(nsid: number): Namespace | undefined {
    return this.#byId.get(nsid);
  }

  findActive(nsid: number, controller?: Viewer): Namespace | undefined {
    const namespace = this.#byId.get(nsid);
    return namespace && this.isAttached(namespace.record, controller) ? namespace : undefined;
  }

  checkValid(nsid: number): void {
    if (nsid < 1 || nsid > this.maxNsid) throw new NvmeError("InvalidNamespace", `${nsid} is not a valid NSID`);
  }

  allocated(nsid: number): Namespace {
    return this.find(nsid) ?? this.#refuse(nsid, "does not exist");
  }

  active(nsid: number, controller?: Viewer): Namespace {
    return this.findActive(nsid, controller) ?? this.#refuse(nsid, "is not attached");
  }

  /** One active namespace, or every attached one. */
  activeOrAll(nsid: number, controller?: Viewer): Namespace[] {
    return nsid === ALL_NAMESPACES ? this.attached(controller) : [this.active(nsid, controller)];
  }

  /** A `Store.update` in which `work` may stop I/O, so that none comes between its checks and its commit. */
  async update<T>(work: (change: Change, quiesce: Quiesce) => T | Promise<T>): Promise<T> {
    const releases: (() => void)[] = [];
    const quiesce: Quiesce = async (namespaces) => {
      releases.push(...namespaces.map(({ gate }) => gate.hold()));
      await Promise.all(namespaces.map(({ gate }) => gate.settled()));
    };
    try {
      return await this.parts.store.update((change) => work(change, quiesce));
    } finally {
      for (const release of releases) release();
    }
  }

  /** The records, with `edit` applied to those of `chosen`. */
  edited(chosen: readonly Namespace[], edit: (namespace: Namespace) => Partial<NamespaceRecord>): NamespaceRecord[] {
    const members = new Set(chosen);
    return this.all().map((one) => (members.has(one) ? { ...one.record, ...edit(one) } : one.record));
  }

  /** What to `put` so that `chosen` start again on empty media. */
  blanked(
    chosen: readonly Namespace[],
    edit?: (namespace: Namespace) => Partial<NamespaceRecord>,
  ): Pick<CommittedState, "namespaces" | "nextMedia"> {
    let { nextMedia } = this.saved.state;
    const namespaces = this.edited(chosen, (namespace) => ({
      ...edit?.(namespace),
      media: nextMedia++,
      uncorrectable: [],
    }));
    return { namespaces, nextMedia };
  }

  /** `SavedState.put`, for a patch that changes namespaces. Those that lose their media must be quiesced. */
  put(change: Change, patch: Partial<CommittedState> & Pick<CommittedState, "namespaces">): void {
    this.saved.put(change, patch);
    change.onCommit(() => this.#follow(patch.namespaces));
  }

  /** Removes the files that no namespace owns. Call it only while no other update can run. */
  removeOrphans(): Promise<void> {
    return this.parts.media.keepOnly(this.all().map(({ record }) => record.media));
  }

  /** What is left behind now goes at the next format or power-on. */
  tryRemoveOrphans(): Promise<void> {
    return this.removeOrphans().catch((error: unknown) =>
      this.parts.log.warn(`old backing files were not removed: ${errorMessage(error)}`),
    );
  }

  async drain(): Promise<void> {
    await Promise.all(this.all().map(({ gate }) => gate.settled()));
  }

  async #follow(records: readonly NamespaceRecord[]): Promise<void> {
    const before = this.all();
    const kept = new Set(records.map(({ media }) => media));
    const orphaned = before.some(({ record }) => !kept.has(record.media));
    const closing: Promise<void>[] = [];
    this.#byId = new Map(
      records.map((record) => {
        const namespace = this.find(record.nsid) ?? this.#open(record);
        closing.push(namespace.follow(record));
        return [record.nsid, namespace];
      }),
    );
    closing.push(...before.filter(({ nsid }) => !this.find(nsid)).map((deleted) => deleted.close()));
    for (const namespace of before) namespace.forgetView();
    await Promise.allSettled(closing);
    if (orphaned) await this.tryRemoveOrphans();
  }

  #open(record: NamespaceRecord): Namespace {
    return new Namespace(record, this.parts.media, this.parts.security);
  }

  #refuse(nsid: number, why: string): never {
    if (nsid === ALL_NAMESPACES) throw new NvmeError("InvalidField", "the command takes one namespace, not all");
    this.checkValid(nsid);
    throw new NvmeError("InvalidField", `namespace ${nsid} ${why}`);
  }
}
