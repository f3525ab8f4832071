/** The numbers that name each method's optional parameters. Required ones go first, by position. */
export const Parameter = {
  Properties: { HostProperties: 0 },
  /** After HostSessionID, SPID and Write. */
  StartSession: {
    HostChallenge: 0,
    HostExchangeAuthority: 1,
    HostExchangeCert: 2,
    HostSigningAuthority: 3,
    HostSigningCert: 4,
    SessionTimeout: 5,
    TransTimeout: 6,
    InitialCredit: 7,
    SignedHash: 8,
  },
  Set: { Where: 0, Values: 1 },
  Next: { Where: 0, Count: 1 },
  /** After Authority. */
  Authenticate: { Proof: 0 },
  RevertSP: { KeepGlobalRangeKey: 0x60000 },
  Activate: { SingleUserModeSelectionList: 0x60000, RangeStartLengthPolicy: 0x60001, DataStoreTableSizes: 0x60002 },
  Reactivate: {
    SingleUserModeSelectionList: 0x60000,
    RangeStartLengthPolicy: 0x60001,
    Admin1PIN: 0x60002,
    DataStoreTableSizes: 0x60003,
  },
  /** After NamespaceID, which is four big-endian bytes. */
  Assign: { RangeStart: 0, RangeLength: 1 },
  /** After the Locking object's UID. */
  Deassign: { KeepNamespaceGlobalRangeKey: 0 },
} as const;

/** The names in the list that is Get's one parameter. All bounds are inclusive (Core 5.1.4.2.3). */
export const CellBlock = { Table: 0, startRow: 1, endRow: 2, startColumn: 3, endColumn: 4 } as const;

/** What each side may assume of the other until Properties says more (Opal 4.1.1.1). */
export const MINIMUM_PROPERTIES = {
  MaxComPacketSize: 2048,
  MaxPacketSize: 2028,
  MaxIndTokenSize: 1992,
  MaxPackets: 1,
  MaxSubpackets: 1,
  MaxMethods: 1,
} as const;

/** The most bytes in a PIN or a name (Core 5.1.3). */
export const MAX_PIN_SIZE = 32;
export const MAX_NAME_SIZE = 32;
