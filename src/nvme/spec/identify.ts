import { asNumber, bigLe, bits, flag, layout, le, nested, raw, repeated, text } from "../../support/layout.js";

export const IDENTIFY_SIZE = 4096;

/** CDW10 bits 7:0 of Identify. */
export const Cns = {
  Namespace: 0x00,
  Controller: 0x01,
  ActiveNamespaces: 0x02,
  NamespaceDescriptors: 0x03,
  CommandSetNamespace: 0x05,
  CommandSetController: 0x06,
  AllocatedNamespaces: 0x10,
  AllocatedNamespace: 0x11,
  NamespaceControllers: 0x12,
  Controllers: 0x13,
} as const;

export const ControllerType = { Io: 1, Discovery: 2 } as const;

/** Where CRDT1 to CRDT3 lie in Identify Controller: 16 bits each, in units of 100 ms. */
export const RETRY_DELAYS = { offset: 128, count: 3, unitMs: 100 } as const;

export const identifyController = layout(IDENTIFY_SIZE, {
  vendorId: le(0, 2),
  subsystemVendorId: le(2, 2),
  serial: text(4, 20, " "),
  model: text(24, 40, " "),
  firmware: text(64, 8, " "),
  arbitrationBurst: le(72, 1),
  oui: le(73, 3),
  // CMIC
  multiplePorts: flag(76, 0),
  multipleControllers: flag(76, 1),
  ana: flag(76, 3),
  /** MDTS: a power of two, in pages; 0 for no limit. */
  maxTransfer: le(77, 1),
  controllerId: le(78, 2),
  version: le(80, 4),
  // OAES
  namespaceNotices: flag(92, 8),
  anaNotices: flag(92, 11),
  // CTRATT
  longHostId: flag(96, 0),
  trafficKeepsAlive: flag(96, 6),
  controllerType: le(111, 1),
  // OACS
  security: flag(256, 0),
  formatNvm: flag(256, 1),
  namespaceManagement: flag(256, 3),
  selfTest: flag(256, 4),
  doorbellBufferConfig: flag(256, 8),
  abortLimit0Based: le(258, 1),
  asyncEventLimit0Based: le(259, 1),
  // FRMW
  firstFirmwareSlotReadOnly: flag(260, 0),
  firmwareSlots: bits(le(260, 1), 1, 3),
  // LPA
  effectsLog: flag(261, 1),
  logOffsets: flag(261, 2),
  errorLogEntries0Based: le(262, 1),
  standardVendorCommands: flag(264, 0),
  warningTemperature: le(266, 2),
  criticalTemperature: le(268, 2),
  totalCapacity: asNumber(bigLe(280)),
  unallocatedCapacity: asNumber(bigLe(296)),
  // RPMBS
  rpmbTargets: bits(le(312, 1), 0, 3),
  /** In units of 128 KiB. */
  rpmbSize0Based: le(314, 1),
  /** In sectors of 512 bytes. */
  rpmbAccessSize0Based: le(315, 1),
  extendedSelfTestMinutes: le(316, 2),
  oneSelfTestAtATime: flag(318, 0),
  /** KAS, in units of 100 ms. */
  keepAliveGranularity: le(320, 2),
  // SANICAP
  sanitizeCryptoErase: flag(328, 0),
  sanitizeBlockErase: flag(328, 1),
  sanitizeOverwrite: flag(328, 2),
  sanitizeNoDeallocateModifiesMedia: bits(le(328, 4), 30, 2),
  /** ANATT. */
  anaTransitionSeconds: le(342, 1),
  // ANACAP
  anaStates: bits(le(343, 1), 0, 5),
  anaGroupIsFixed: flag(343, 6),
  anaGroupCanBeChosen: flag(343, 7),
  /** ANAGRPMAX and NANAGRPID. */
  maxAnaGroupId: le(344, 4),
  anaGroups: le(348, 4),
  submissionEntrySizes: le(512, 1),
  completionEntrySizes: le(513, 1),
  maxCommands: le(514, 2),
  /** NN. */
  maxNamespaceId: le(516, 4),
  // ONCS
  compare: flag(520, 0),
  writeUncorrectable: flag(520, 1),
  datasetManagement: flag(520, 2),
  writeZeroes: flag(520, 3),
  saveAndSelect: flag(520, 4),
  reservations: flag(520, 5),
  timestamp: flag(520, 6),
  verify: flag(520, 7),
  copy: flag(520, 8),
  // FNA
  formatAffectsAll: flag(524, 0),
  eraseAffectsAll: flag(524, 1),
  formatCryptoErase: flag(524, 2),
  noBroadcastFormat: flag(524, 3),
  // VWC
  volatileWriteCache: flag(525, 0),
  /** 3 when Flush takes the NSID of all namespaces. */
  flushAll: bits(le(525, 1), 1, 2),
  // NWPC
  writeProtect: flag(531, 0),
  writeProtectUntilPowerCycle: flag(531, 1),
  writeProtectPermanently: flag(531, 2),
  copyFormats: le(534, 2),
  /** SGLS: see `SglSupport`. */
  sgls: le(536, 4),
  /** MNAN: the most namespaces, or 0 for as many as NN. */
  maxNamespaces: le(540, 4),
  nqn: text(768, 256, "\0"),
  /** IOCCSZ and IORCSZ, in units of 16 bytes. */
  commandCapsuleSize: le(1792, 4),
  responseCapsuleSize: le(1796, 4),
  /** MSDBD. */
  maxDataBlockDescriptors: le(1803, 1),
});

export const SglSupport = { ByteAligned: 0x1, LongerThanData: 1 << 18, Offsets: 1 << 20, Transport: 1 << 21 } as const;

const lbaFormat = layout(4, { metadataSize: le(0, 2), blockSizeLog2: le(2, 1) });

/** Also the data of a Namespace Management command that creates one. */
export const identifyNamespace = layout(IDENTIFY_SIZE, {
  /** NSZE, NCAP and NUSE, in blocks. */
  size: asNumber(bigLe(0)),
  capacity: asNumber(bigLe(8)),
  used: asNumber(bigLe(16)),
  formatCount0Based: le(25, 1),
  // FLBAS
  formatIndex: bits(le(26, 1), 0, 4),
  formatIndexHigh: bits(le(26, 1), 5, 2),
  protectionType: bits(le(29, 1), 0, 3),
  shared: flag(30, 0),
  /** RESCAP. */
  reservationCapabilities: le(31, 1),
  // DLFEAT
  deallocatedReadsZeros: flag(33, 0),
  writeZeroesDeallocates: flag(33, 3),
  capacityBytes: asNumber(bigLe(48)),
  /** MSSRL, MCL and MSRC. */
  maxCopyRangeBlocks: le(74, 2),
  maxCopyBlocks: le(76, 4),
  maxCopyRanges0Based: le(80, 1),
  anaGroup: le(92, 4),
  /** NSATTR bit 0. */
  writeProtected: flag(99, 0),
  nguid: raw(104, 16),
  eui64: raw(120, 8),
  formats: repeated(nested(128, lbaFormat), 16, 4),
});

export const NAMESPACE_LIST_ENTRIES = 1024;

/** Rising NSIDs, then zeros. Also the Changed Namespace List log. */
export const namespaceList = layout(IDENTIFY_SIZE, { nsids: repeated(le(0, 4), NAMESPACE_LIST_ENTRIES, 4) });

export const controllerList = layout(IDENTIFY_SIZE, { count: le(0, 2), ids: repeated(le(2, 2), 2047, 2) });

export const NamespaceIdType = { Eui64: 1, Nguid: 2, Uuid: 3 } as const;

/** A Namespace Identification Descriptor. One that holds an EUI-64 ends with it, after 12 bytes. */
export const namespaceDescriptor = layout(20, { type: le(0, 1), length: le(1, 1), id: raw(4, 16) });

/** Bytes of data that a Fabrics command capsule may carry. */
export const IN_CAPSULE_DATA_SIZE = 8192;
/** The unit of IOCCSZ and IORCSZ. */
export const CAPSULE_UNIT = 16;
