// Power states, their autonomous transitions, and the host memory buffer. Layouts as in libnvme's types.h.
import { asNumber, bigLe, bits, flag, layout, le, nested, repeated } from "../../support/layout.js";
import { IDENTIFY_SIZE } from "./identify.js";

export const MAX_POWER_STATES = 32;
/** Power Management, CDW11. The bits above are a hint of the workload. */
export const POWER_STATE_MASK = 0x1f;

export const powerStateDescriptor = layout(32, {
  /** In hundredths of a watt, or with `finePower` in hundredths of those. */
  maxPower: le(0, 2),
  finePower: flag(3, 0),
  nonOperational: flag(3, 1),
  /** In microseconds. */
  entryLatency: le(4, 4),
  exitLatency: le(8, 4),
});

/** Of Identify Controller. */
export const powerFields = layout(IDENTIFY_SIZE, {
  stateCount0Based: le(263, 1),
  autonomousTransitions: flag(265, 0),
  states: repeated(nested(2048, powerStateDescriptor), MAX_POWER_STATES, powerStateDescriptor.size),
});

/** An idle time of 0 means no transition. */
const transition = layout(8, { target: bits(le(0, 4), 3, 5), idleMs: bits(le(0, 4), 8, 24) });

/** The data of the Autonomous Power State Transition feature, by the state that is left. */
export const transitionTable = layout(256, { entries: repeated(nested(0, transition), MAX_POWER_STATES, 8) });

/** CDW11 bit 0 of that feature and of Host Memory Buffer. */
export const FEATURE_ENABLED = 0x1;

/** Of Identify Controller. Sizes are in units of 4 KiB. */
export const hostMemoryFields = layout(IDENTIFY_SIZE, {
  preferredSize: le(272, 4),
  minSize: le(276, 4),
  maxDescriptors: le(336, 2),
});

export const hostMemoryDescriptor = layout(16, { address: asNumber(bigLe(0)), pages: le(8, 4) });

/** What Get Features returns: CDW12 to CDW15 of the Set Features that enabled the buffer. */
export const hostMemoryAttributes = layout(4096, {
  pages: le(0, 4),
  listLow: le(4, 4),
  listHigh: le(8, 4),
  descriptors: le(12, 4),
});
