import { createHash } from "node:crypto";
import type { Profile } from "../profile/schema.js";
import {
  type NamespaceGeometry,
  type SecurityAddress,
  type SecuritySubsystem,
  SiisError,
  type StorageDevice,
} from "../siis/interface.js";
import type { LockView } from "../siis/lock-view.js";
import type { Change, Store } from "../store/store.js";
import type { Clock } from "../support/clock.js";
import { Secret } from "../support/secret.js";
import type { TperHooks } from "./hooks.js";
import type { LockingReport } from "./report.js";
import { encodeLevel0 } from "./spec/level0.js";
import { ComId, Protocol } from "./spec/protocols.js";
import { tcgStateSchema } from "./state.js";

export interface TperParts {
  readonly profile: Profile;
  readonly store: Store;
  readonly device: StorageDevice;
  readonly clock: Clock;
  readonly random: (bytes: number) => Buffer;
  readonly hooks: TperHooks;
}

export class Tper implements SecuritySubsystem {
  readonly protocols = [Protocol.Tcg];
  #keys = new Map<number, Secret>();

  constructor(private readonly parts: TperParts) {
    this.powerCycle();
  }

  powerCycle(): void {
    const { keys } = this.parts.store.load("tcg", tcgStateSchema);
    this.#keys = new Map(Object.entries(keys).map(([nsid, key]) => [+nsid, new Secret(Buffer.from(key, "base64"))]));
  }

  async ifSend(_address: SecurityAddress, _payload: Buffer): Promise<void> {
    throw new SiisError("invalid-parameter", "no such ComID");
  }

  async ifRecv({ comId }: SecurityAddress, length: number): Promise<Buffer> {
    if (comId !== ComId.Level0) throw new SiisError("invalid-parameter", "no such ComID");
    return encodeLevel0({ tper: {}, locking: { mediaEncryption: true } }).subarray(0, length);
  }

  async hardwareReset(): Promise<void> {}

  lockView(nsid: number): LockView {
    const end = this.parts.device.namespaces().find((namespace) => namespace.nsid === nsid)?.blocks ?? 0;
    return {
      extents: [{ start: 0, end, read: "media", writable: true, key: this.#keys.get(nsid), owner: "GlobalRange" }],
      readShadow: async (_offset, length) => Buffer.alloc(length),
    };
  }

  createNamespace(change: Change, { nsid }: NamespaceGeometry): void {
    this.#replace(change, [nsid], []);
  }

  deleteNamespaces(change: Change, nsids: readonly number[]): void {
    this.#replace(change, [], nsids);
  }

  formatNamespaces(change: Change, formatted: readonly NamespaceGeometry[], cryptoErase: boolean): void {
    if (cryptoErase)
      this.#replace(
        change,
        formatted.map(({ nsid }) => nsid),
        [],
      );
  }

  sanitize(change: Change, cryptoErase: boolean): void {
    if (cryptoErase) this.#replace(change, [...this.#keys.keys()], []);
  }

  report(): LockingReport {
    const maxKeys = this.parts.profile.opal.keys;
    const keys = [...this.#keys].map(([nsid, key]) => {
      return { nsid, fingerprint: createHash("sha256").update(key.reveal()).digest("hex").slice(0, 8), sealed: false };
    });
    const unlocked = { readLockEnabled: false, writeLockEnabled: false, readLocked: false, writeLocked: false };
    const place = { range: 0, namespaces: [...this.#keys.keys()], namespaceId: 0, global: true, start: 0, length: 0 };
    return {
      owned: false,
      lockingActive: false,
      mode: keys.length === 0 ? null : "Global LO / Multiple NS",
      maxKeys,
      unusedKeys: maxKeys - keys.length,
      mbr: { enabled: false, done: false },
      ranges: [{ ...place, ...unlocked, lockOnReset: ["power"], singleUser: null, keys }],
    };
  }

  #replace(change: Change, fresh: readonly number[], gone: readonly number[]): void {
    const next = new Map(this.#keys);
    for (const nsid of fresh) next.set(nsid, new Secret(this.parts.random(64)));
    for (const nsid of gone) next.delete(nsid);
    const keys = Object.fromEntries([...next].map(([nsid, key]) => [nsid, key.reveal().toString("base64")]));
    change.put("tcg", { keys });
    change.onCommit(() => {
      this.#keys = next;
    });
  }
}
