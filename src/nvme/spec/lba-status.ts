// Get LBA Status and log 0Eh. Layouts as in libnvme's types.h.
import { asNumber, bigLe, flag, layout, le } from "../../support/layout.js";
import { IDENTIFY_SIZE } from "./identify.js";

/** CDW13 bits 31:24. The range's length is in bits 15:0, its start in CDW10-11, and the zero-based dwords in CDW12. */
export const LbaStatusAction = { Scan: 0x10, Tracked: 0x11 } as const;

export const LbaStatusCondition = { MoreRemain: 1, Complete: 2 } as const;

/** The unit of the LBA Status Information Report Interval, which is bits 15:0 of feature 15h. */
export const REPORT_INTERVAL_UNIT_MS = 100;

/** Of Identify Controller. */
export const lbaStatusFields = layout(IDENTIFY_SIZE, { alerts: flag(92, 13), getLbaStatus: flag(256, 9) });

export const lbaStatusHeader = layout(8, { descriptors: le(0, 4), condition: le(4, 1) });

/** A range of the log is the same without the flags. */
export const lbaStatusDescriptor = layout(16, {
  lba: asNumber(bigLe(0)),
  blocks0Based: le(8, 4),
  unreadable: flag(13, 0),
  byWriteUncorrectable: flag(13, 1),
});

export const lbaStatusLogHeader = layout(16, {
  length: le(0, 4),
  namespaces: le(4, 4),
  unrecoverableBlocks: le(8, 4),
  generation: le(14, 2),
});

/** Its ranges follow it. */
export const lbaStatusElement = layout(16, { nsid: le(0, 4), ranges: le(4, 4), action: le(8, 1) });
