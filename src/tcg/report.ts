/** CNL 2.1. With no namespace the mode is not defined, and is null. */
export type LockingMode = "Global LO / Multiple NS" | "Multiple LO / Single NS" | "Multiple LO / Multiple NS";

export interface KeyReport {
  /** The namespace whose blocks the key covers. */
  readonly nsid: number;
  /** Eight hex digits that change when the key does, and tell nothing of it. */
  readonly fingerprint: string;
  /** True if the folder holds the key only sealed to authorities. */
  readonly sealed: boolean;
}

export interface RangeReport {
  /** 0 is the Global Range. */
  readonly range: number;
  /** The namespaces whose blocks it controls. */
  readonly namespaces: readonly number[];
  /** The NamespaceID column; 0 if the object is not assigned. */
  readonly namespaceId: number;
  /** True if it takes all blocks that no other object does. */
  readonly namespaceGlobal: boolean;
  readonly start: number;
  readonly length: number;
  readonly readLockEnabled: boolean;
  readonly writeLockEnabled: boolean;
  readonly readLocked: boolean;
  readonly writeLocked: boolean;
  readonly lockOnReset: readonly ("power" | "hardware" | "programmatic")[];
  /** The user who owns it in Single User Mode, such as "User2". */
  readonly singleUser: string | null;
  readonly keys: readonly KeyReport[];
}

/** The TPer's state for people. It holds no secret. */
export interface LockingReport {
  /** Whether the SID's PIN differs from the MSID. */
  readonly owned: boolean;
  /** Whether the Locking SP has been activated. */
  readonly active: boolean;
  readonly mode: LockingMode | null;
  /** 0 on a drive that does not encrypt, whose ranges list no keys. */
  readonly maxKeys: number;
  readonly unusedKeys: number;
  readonly mbr: { readonly enabled: boolean; readonly done: boolean };
  /** The Global Range, and every other that is assigned, placed, lock-enabled or in Single User Mode. */
  readonly ranges: readonly RangeReport[];
}
