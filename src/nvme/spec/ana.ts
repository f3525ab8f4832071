// Asymmetric Namespace Access.
import { asNumber, bigLe, bits, layout, le } from "../../support/layout.js";

export const AnaState = {
  optimized: 0x1,
  "non-optimized": 0x2,
  inaccessible: 0x3,
  "persistent-loss": 0x4,
  change: 0xf,
} as const;

export type AnaStateName = keyof typeof AnaState;

export const ANA_STATE_NAMES = Object.keys(AnaState) as [AnaStateName, ...AnaStateName[]];

/** Asynchronous Event Configuration. */
export const ANA_NOTICES = 0x800;

/** Get Log Page, CDW10: leave the NSIDs out. */
export const ANA_GROUPS_ONLY = 0x100;

/** The log is this, and then each group. */
export const anaLogHeader = layout(16, { changeCount: asNumber(bigLe(0)), groups: le(8, 2) });

/** Its NSIDs follow it, rising, 4 bytes each. */
export const anaGroupDescriptor = layout(32, {
  id: le(0, 4),
  namespaces: le(4, 4),
  changeCount: asNumber(bigLe(8)),
  state: bits(le(16, 1), 0, 4),
});
