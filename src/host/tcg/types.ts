// What the library's users pass and get back. A range is a number: 0 for the Global Range, n for Locking_RangeN.

/** A PIN of at most 32 bytes. A string stands for its UTF-8 bytes. */
export type Password = string | Uint8Array;

export type ResetKind = "power" | "hardware" | "hot-plug" | "programmatic";

export interface Login {
  /** Such as "Admin1", "User3" or "SID". Anybody if left out. */
  readonly authority?: string | undefined;
  readonly password?: Password | undefined;
  /** If left out, the SP that the authority belongs to; for Anybody, the Locking SP. */
  readonly sp?: "admin" | "locking" | undefined;
  readonly readOnly?: boolean | undefined;
  /** How long the session may last, where the drive's own default is not to hold; 0 for ever. */
  readonly timeoutMs?: number | undefined;
}

export interface BlockSidOptions {
  /** Lets a Hardware reset, such as a reboot, end the block. A power cycle always does. */
  readonly clearOnHardwareReset?: boolean | undefined;
  /** Also bars every session with the Locking SP for as long, on a drive that offers that. */
  readonly freezeLockingSp?: boolean | undefined;
}

/** The columns of a Locking object that can be set. The start and length count blocks. */
export interface RangeSettings {
  readonly start: number;
  readonly length: number;
  readonly readLockEnabled: boolean;
  readonly writeLockEnabled: boolean;
  readonly readLocked: boolean;
  readonly writeLocked: boolean;
  readonly lockOnReset: readonly ResetKind[];
}

export interface LockingRange extends RangeSettings {
  readonly range: number;
  /** 0 if it is not assigned. Null, like the next, if the drive lacks the column or the authority may not read it. */
  readonly namespaceId: number | null;
  /** Whether it holds all of its namespace that no other range does. */
  readonly namespaceGlobal: boolean | null;
  /** The user who owns it in Single User Mode, such as "User2". */
  readonly singleUser: string | null;
}

export interface Assignment {
  readonly range: number;
  readonly namespaceGlobal: boolean;
}

export interface ActivateOptions {
  /** The ranges to put into Single User Mode. Range n then belongs to User n+1. */
  readonly singleUser?: readonly number[] | "all" | undefined;
  /** Who sets those ranges' start and length; their users, if left out. */
  readonly policy?: "user" | "admins" | undefined;
  /** The size in bytes of each DataStore table. */
  readonly dataStoreSizes?: readonly number[] | undefined;
}

/** An authority that can sign in. What the session may not read is null. */
export interface AuthorityInfo {
  readonly name: string;
  readonly enabled: boolean | null;
  /** Wrong PINs since the last right one. */
  readonly tries: number | null;
  /** 0 for no limit. */
  readonly tryLimit: number | null;
  /** As the drive holds it: escape it before showing it on a terminal. */
  readonly commonName: string | null;
}

/** What the wire carries. Booleans are 0 and 1, UIDs and text are bytes, and an integer is a bigint only past 2^53. */
export type TcgValue =
  | number
  | bigint
  | Buffer
  | readonly TcgValue[]
  | { readonly name: number | bigint | Buffer; readonly value: TcgValue };

/** A value to send. A string names an object, such as "Locking_Range1", or is a UID in hex; send text as bytes. */
export type TcgInput =
  | number
  | bigint
  | boolean
  | string
  | Uint8Array
  | readonly TcgInput[]
  | { readonly name: number | bigint | Uint8Array; readonly value: TcgInput };
