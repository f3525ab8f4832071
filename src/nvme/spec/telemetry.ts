// Logs 07h and 08h. Layouts as in libnvme's types.h.
import { flag, layout, le, repeated, text } from "../../support/layout.js";
import { IDENTIFY_SIZE } from "./identify.js";

export const TELEMETRY_BLOCK_SIZE = 512;
/** The Log Specific Parameter of log 07h. */
export const CREATE_TELEMETRY = 0x1;

/** Of Identify Controller: LPA bit 3. */
export const telemetryField = layout(IDENTIFY_SIZE, { telemetry: flag(261, 3) });

export const telemetryHeader = layout(TELEMETRY_BLOCK_SIZE, {
  logId: le(0, 1),
  oui: le(5, 3),
  /** Of data areas 1 to 3, each of which begins at block 1. */
  lastBlocks: repeated(le(8, 2), 3, 2),
  hostGeneration: le(381, 1),
  controllerDataAvailable: flag(382, 0),
  controllerGeneration: le(383, 1),
  reason: text(384, 128, "\0"),
});
