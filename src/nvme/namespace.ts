import type { Media, MediaPool } from "../media/media.js";
import type { NamespaceFacts, NamespaceGeometry, SecuritySubsystem } from "../siis/interface.js";
import type { LockView } from "../siis/lock-view.js";
import { NvmeError } from "./error.js";
import { Gate } from "./gate.js";
import type { NamespaceRecord, Traffic } from "./saved/records.js";
import type { StatusName } from "./spec/status.js";

export function geometryOf({ nsid, size, blockSize }: NamespaceRecord): NamespaceGeometry {
  return { nsid, blockSize, blocks: Math.floor(size / blockSize) };
}

/** An allocated namespace, from its creation or power-on to its deletion or power loss. */
export class Namespace {
  /** Tracks media operations, which never wait for the store, so a commit may wait for them. */
  readonly gate = new Gate();
  /** Its share of the SMART counters since it was made or power came on. */
  readonly traffic: Traffic = { sectorsRead: 0, sectorsWritten: 0, readCommands: 0, writeCommands: 0 };
  /** Set by a capability, it refuses whatever would change the namespace. Quiesce the namespace first. */
  readOnly: { readonly status: StatusName; readonly reason: string } | undefined;
  #record: NamespaceRecord;
  #media: Media | undefined;
  #view: LockView | undefined;

  constructor(
    record: NamespaceRecord,
    private readonly pool: MediaPool,
    private readonly security: () => SecuritySubsystem,
  ) {
    this.#record = record;
  }

  get record(): NamespaceRecord {
    return this.#record;
  }

  get nsid(): number {
    return this.#record.nsid;
  }

  get blockSize(): number {
    return this.#record.blockSize;
  }

  get blocks(): number {
    return Math.floor(this.#record.size / this.#record.blockSize);
  }

  /** A copy that later changes leave alone. */
  get facts(): NamespaceFacts {
    return { ...geometryOf(this.#record), writeProtected: this.readOnly !== undefined };
  }

  get media(): Media {
    this.#media ??= this.pool.open(this.#record.media, this.blockSize, this.#record.metadata?.size);
    return this.#media;
  }

  get view(): LockView {
    this.#view ??= this.security().lockView(geometryOf(this.#record));
    return this.#view;
  }

  forgetView(): void {
    this.#view = undefined;
  }

  refuseIfReadOnly(): void {
    if (this.readOnly) throw new NvmeError(this.readOnly.status, this.readOnly.reason);
  }

  async flush(): Promise<void> {
    await this.gate.track(Promise.resolve(this.media.flush()));
  }

  /** Takes effect at once, and settles when media that it leaves behind is closed. */
  async follow(record: NamespaceRecord): Promise<void> {
    const moved = record.media !== this.#record.media;
    this.#record = record;
    if (moved) await this.close();
  }

  /** Flushes first, unless nothing has touched the media. */
  async flushAndClose(): Promise<void> {
    try {
      await this.#media?.flush();
    } finally {
      await this.close();
    }
  }

  async close(): Promise<void> {
    const media = this.#media;
    this.#media = undefined;
    this.#view = undefined;
    await media?.close();
  }
}

/** Hosts hear only of the namespaces that are attached. */
export function attachedIds(namespaces: readonly Namespace[]): number[] {
  return namespaces.filter(({ record }) => record.attached).map(({ nsid }) => nsid);
}
