// Firmware Image Download and Firmware Commit. Layouts as in libnvme's types.h.
import { bits, flag, layout, le } from "../../support/layout.js";
import { IDENTIFY_SIZE } from "./identify.js";

/** Firmware Commit, CDW10 bits 5:3. The slot is in bits 2:0, where 0 leaves the choice to the drive. */
export const CommitAction = { Store: 0, StoreForReset: 1, ActivateAtReset: 2, ActivateNow: 3 } as const;
export const COMMIT_ACTION_SHIFT = 3;

export const FIRMWARE_GRANULARITY_UNIT = 4096;
export const ACTIVATION_TIME_UNIT_MS = 100;

/** Of Identify Controller. */
export const firmwareFields = layout(IDENTIFY_SIZE, {
  activationNotices: flag(92, 9),
  firmwareUpdate: flag(256, 2),
  firstSlotReadOnly: flag(260, 0),
  slots: bits(le(260, 1), 1, 3),
  activatesWithoutReset: flag(260, 4),
  /** MTFA. */
  maxActivationTime: le(270, 2),
  /** FWUG. */
  granularity: le(319, 1),
});
