import { layout, le, raw } from "../../support/layout.js";

/** SPSP of the RPMB security protocol. NSSF is the target. */
export const RPMB_SPSP = 0x0001;
export const RPMB_SECTOR_SIZE = 512;
/** The unit of a target's size. */
export const RPMB_SIZE_UNIT = 128 * 1024;
/** The MAC is HMAC-SHA-256 over the frame from this byte to the end of its data. */
export const RPMB_MAC_START = 223;

/** A frame's header. Sectors of data follow it. */
export const rpmbFrame = layout(256, {
  /** The key itself in a request that programs it. */
  mac: raw(191, 32),
  target: le(223, 1),
  nonce: raw(224, 16),
  counter: le(240, 4),
  /** In sectors. */
  address: le(244, 4),
  sectors: le(248, 4),
  result: le(252, 2),
  type: le(254, 2),
});

/** A response's type is its request's, shifted left by 8. */
export const RpmbRequest = {
  ProgramKey: 1,
  ReadCounter: 2,
  WriteData: 3,
  ReadData: 4,
  ReadResult: 5,
  WriteConfiguration: 6,
  ReadConfiguration: 7,
} as const;

export const RpmbResult = {
  Success: 0,
  GeneralFailure: 1,
  AuthenticationFailure: 2,
  CounterFailure: 3,
  AddressFailure: 4,
  WriteFailure: 5,
  ReadFailure: 6,
  NoKey: 7,
  InvalidConfiguration: 8,
} as const;

/** Set in a result once the write counter has reached FFFFFFFFh. */
export const RPMB_COUNTER_EXPIRED = 0x80;

/** The Device Configuration Block. */
export const rpmbConfiguration = layout(RPMB_SECTOR_SIZE, {
  bootProtection: le(0, 1),
  bootLocks: le(1, 1),
  /** See `WriteProtectionPermit`. */
  permits: le(2, 1),
});

export const WriteProtectionPermit = { UntilPowerCycle: 0x1, Permanent: 0x2 } as const;
