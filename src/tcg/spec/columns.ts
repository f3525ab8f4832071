// Column numbers by table (Core 5.3.2, 5.4.2 and 5.7.2, with what Opal and the feature sets add), and their enumerations.
import { tableOf, type Uid } from "./uid.js";
import { Table } from "./uids.js";

const NAMED = { UID: 0, Name: 1, CommonName: 2 } as const;
const KEY = { ...NAMED, Key: 3, Mode: 4 } as const;

export const Column = {
  Table: {
    ...NAMED,
    TemplateID: 3,
    Kind: 4,
    Column: 5,
    NumColumns: 6,
    Rows: 7,
    RowsFree: 8,
    RowBytes: 9,
    LastID: 0xa,
    MinSize: 0xb,
    MaxSize: 0xc,
    MandatoryWriteGranularity: 0xd,
    RecommendedAccessGranularity: 0xe,
  },
  SPInfo: { UID: 0, SPID: 1, Name: 2, Size: 3, SizeInUse: 4, SPSessionTimeout: 5, Enabled: 6 },
  SPTemplates: { UID: 0, TemplateID: 1, Name: 2, Version: 3 },
  MethodID: { ...NAMED, TemplateID: 3 },
  ACE: { ...NAMED, BooleanExpr: 3, Columns: 4 },
  Authority: {
    ...NAMED,
    IsClass: 3,
    Class: 4,
    Enabled: 5,
    Secure: 6,
    HashAndSign: 7,
    PresentCertificate: 8,
    Operation: 9,
    Credential: 0xa,
    ResponseSign: 0xb,
    ResponseExch: 0xc,
    ClockStart: 0xd,
    ClockEnd: 0xe,
    Limit: 0xf,
    Uses: 0x10,
    Log: 0x11,
    LogTo: 0x12,
  },
  C_PIN: { ...NAMED, PIN: 3, CharSet: 4, TryLimit: 5, Tries: 6, Persistence: 7 },
  SecretProtect: { UID: 0, Table: 1, ColumnNumber: 2, ProtectMechanisms: 3 },
  TPerInfo: {
    UID: 0,
    Bytes: 1,
    GUDID: 2,
    Generation: 3,
    FirmwareVersion: 4,
    ProtocolVersion: 5,
    SpaceForIssuance: 6,
    SSC: 7,
    ProgrammaticResetEnable: 8,
  },
  Template: { UID: 0, Name: 1, RevisionNumber: 2, Instances: 3, MaxInstances: 4 },
  SP: { UID: 0, Name: 1, ORG: 2, EffectiveAuth: 3, DateofIssue: 4, Bytes: 5, LifeCycleState: 6, Frozen: 7 },
  LockingInfo: {
    UID: 0,
    Name: 1,
    Version: 2,
    EncryptSupport: 3,
    MaxRanges: 4,
    MaxReEncryptions: 5,
    KeysAvailableCfg: 6,
    AlignmentRequired: 7,
    LogicalBlockSize: 8,
    AlignmentGranularity: 9,
    LowestAlignedLBA: 0xa,
    SingleUserModeRanges: 0x60000,
    RangeStartLengthPolicy: 0x60001,
  },
  Locking: {
    ...NAMED,
    RangeStart: 3,
    RangeLength: 4,
    ReadLockEnabled: 5,
    WriteLockEnabled: 6,
    ReadLocked: 7,
    WriteLocked: 8,
    LockOnReset: 9,
    ActiveKey: 0xa,
    NextKey: 0xb,
    ReEncryptState: 0xc,
    ReEncryptRequest: 0xd,
    AdvKeyMode: 0xe,
    VerifyMode: 0xf,
    ContOnReset: 0x10,
    LastReEncryptLBA: 0x11,
    LastReEncStat: 0x12,
    GeneralStatus: 0x13,
    NamespaceID: 0x14,
    NamespaceGlobalRange: 0x15,
  },
  MBRControl: { UID: 0, Enable: 1, Done: 2, DoneOnReset: 3 },
  K_AES_128: KEY,
  K_AES_256: KEY,
  DataRemovalMechanism: { UID: 0, ActiveDataRemovalMechanism: 1 },
} as const;

export type ObjectTableName = keyof typeof Column;

const BY_TABLE = new Map(Object.entries(Column).map(([name, columns]) => [Table[name as ObjectTableName], columns]));

/** The columns of an object's table, or of the table itself. Empty for byte tables and unknown ones. */
export function columnsOf(object: Uid): Readonly<Record<string, number>> {
  return BY_TABLE.get(tableOf(object)) ?? {};
}

export function columnName(object: Uid, column: number): string | undefined {
  return Object.entries(columnsOf(object)).find(([, number]) => number === column)?.[0];
}

export const TableKind = { Object: 1, Byte: 2 } as const;
export const LifeCycle = { ManufacturedInactive: 8, Manufactured: 9, ManufacturedFrozen: 11 } as const;
export const ResetType = { PowerCycle: 0, Hardware: 1, HotPlug: 2, Programmatic: 3 } as const;
export const BooleanOperator = { And: 0, Or: 1, Not: 2 } as const;
export const AuthMethod = { None: 0, Password: 1 } as const;
export const EncryptSupport = { None: 0, MediaEncryption: 1 } as const;
export const KeyMode = { Xts: 7 } as const;
/** Who sets the start and length of a range in Single User Mode. */
export const RangePolicy = { User: 0, Admins: 1 } as const;

export const NSID_SIZE = 4;

/** The NamespaceID column and parameter are bytes, not an integer (CNL 3.1.1.1). */
export function nsidBytes(nsid: number): Buffer {
  const bytes = Buffer.alloc(NSID_SIZE);
  bytes.writeUInt32BE(nsid);
  return bytes;
}
