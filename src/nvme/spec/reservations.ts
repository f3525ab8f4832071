import { asNumber, bigLe, flag, layout, le, raw } from "../../support/layout.js";

/** Acquire and Release, CDW10 bits 15:8. */
export const ReservationType = {
  WriteExclusive: 1,
  ExclusiveAccess: 2,
  WriteExclusiveRegistrantsOnly: 3,
  ExclusiveAccessRegistrantsOnly: 4,
  WriteExclusiveAllRegistrants: 5,
  ExclusiveAccessAllRegistrants: 6,
} as const;

/** CDW10 bits 2:0 of each command. */
export const RegisterAction = { Register: 0, Unregister: 1, Replace: 2 } as const;
export const AcquireAction = { Acquire: 0, Preempt: 1, PreemptAndAbort: 2 } as const;
export const ReleaseAction = { Release: 0, Clear: 1 } as const;

/** CDW10 bit 3. */
export const IGNORE_EXISTING_KEY = 0x8;

/** Register, CDW10 bits 31:30. */
export const PersistenceChange = { Keep: 0, Off: 2, On: 3 } as const;

/** RESCAP. Bit n of 1 to 6 stands for type n. */
export const ReservationCapability = { Persistence: 0x1, AllTypes: 0x7e, IgnoreKeyOnlyInRegister: 0x80 } as const;

/** The data of Register and Acquire, where `other` is the new key or the one to preempt. Release has the first alone. */
export const reservationKeys = layout(16, { current: bigLe(0), other: bigLe(8) });

/** CDW11 bit 0 of Reservation Report and of the Host Identifier feature: identifiers have 128 bits, not 64. */
export const EXTENDED_HOST_ID = 0x1;

/** The registrants follow it: at once in the short form, and from byte 64 in the extended one. */
export const reservationStatus = layout(24, {
  generation: le(0, 4),
  type: le(4, 1),
  registrants: le(5, 2),
  persists: flag(9, 0),
});

export const shortRegistrant = layout(24, {
  controllerId: le(0, 2),
  holds: flag(2, 0),
  hostId: raw(8, 8),
  key: bigLe(16),
});

export const extendedRegistrant = layout(64, {
  controllerId: le(0, 2),
  holds: flag(2, 0),
  key: bigLe(8),
  hostId: raw(16, 16),
});

/** A registrant's controller ID while its host has none. */
export const NO_CONTROLLER = 0xffff;

/** Bit n of the Reservation Notification Mask feature masks type n. */
export const NotificationType = { RegistrationPreempted: 1, ReservationReleased: 2, ReservationPreempted: 3 } as const;

/** All zeros when there is none. */
export const reservationNotificationLog = layout(64, {
  count: asNumber(bigLe(0)),
  type: le(8, 1),
  /** Those that wait behind this one. */
  more: le(9, 1),
  nsid: le(12, 4),
});
