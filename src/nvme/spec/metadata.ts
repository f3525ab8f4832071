// Where commands and Identify speak of metadata and protection information.
import { asNumber, be, bigLe, bits, flag, layout, le, repeated } from "../../support/layout.js";
import { IDENTIFY_SIZE } from "./identify.js";

/** PRINFO: the three checks of PRCHK, and PRACT. */
export const ProtectionFlag = { CheckReference: 0x1, CheckApplication: 0x2, CheckGuard: 0x4, Action: 0x8 } as const;
export const PROTECTION_CHECKS = 0x7;
/** PRINFO's place in CDW12. In Copy it is that of the write. */
export const PROTECTION_SHIFT = 26;
export const COPY_READ_PROTECTION_SHIFT = 12;

/** Format NVM, CDW10. The LBA format is in bits 3:0, and from NVMe 2.0 its upper bits in 13:12. */
export const FormatField = { Inline: 0x10, ProtectionShift: 5, ProtectionFirst: 0x100, IndexHighShift: 12 } as const;

/** Of Identify Namespace, and of the data that creates a namespace. */
export const namespaceMetadata = layout(IDENTIFY_SIZE, {
  // FLBAS
  inline: flag(26, 4),
  // MC
  offersInline: flag(27, 0),
  offersSeparate: flag(27, 1),
  // DPC
  /** Bit n - 1 for type n. */
  offeredTypes: bits(le(28, 1), 0, 3),
  offersProtectionFirst: flag(28, 3),
  offersProtectionLast: flag(28, 4),
  // DPS
  protectionType: bits(le(29, 1), 0, 3),
  protectionFirst: flag(29, 3),
});

/** Of Identify Controller. */
export const controllerMetadata = layout(IDENTIFY_SIZE, {
  /** CTRATT's ELBAS. */
  extendedFormats: flag(96, 15),
  /** OCFS. */
  copyFormat1: flag(534, 1),
  // SGLS
  byteAlignedMetadata: flag(536, 17),
  metadataSgl: flag(536, 19),
});

/** PIF, by the guard's bits. */
export const GUARD_FORMATS = { 16: 0, 32: 1, 64: 2 } as const;

/** Of the NVM Command Set's Identify Namespace: each LBA format's storage tag bits and PIF. */
export const extendedFormats = layout(IDENTIFY_SIZE, {
  storageTagBits: repeated(bits(le(12, 4), 0, 7), 16, 4),
  guardFormats: repeated(bits(le(12, 4), 7, 2), 16, 4),
});

const source = { lba: asNumber(bigLe(8)), blocks0Based: le(16, 2) };

/** Copy's source ranges with their expected tags, by format. Format 1 is for the wider guards. */
export const taggedCopyRanges = [
  layout(32, { ...source, referenceTag: le(24, 4), applicationTag: le(28, 2), applicationMask: le(30, 2) }),
  layout(40, { ...source, referenceTag: be(30, 6), applicationTag: le(36, 2), applicationMask: le(38, 2) }),
] as const;
