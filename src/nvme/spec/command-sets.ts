// What NVMe 2.0 added to Identify, and its logs of what is supported. Layouts as in libnvme's types.h.
import { flag, layout, le, repeated } from "../../support/layout.js";
import { IDENTIFY_SIZE } from "./identify.js";

export const NVME_2_1 = 0x00020100;
export const NVM_COMMAND_SET_1_1 = 0x00010100;
/** The Command Set Identifier: Identify's CDW11 bits 31:24, and Get Log Page's CDW14 bits 31:24. */
export const NVM_COMMAND_SET = 0;
/** The Namespace Identification Descriptor that holds it. */
export const COMMAND_SET_DESCRIPTOR = 4;

/** More values of CNS. */
export const CommandSetCns = {
  ActiveNamespaces: 0x07,
  IndependentNamespace: 0x08,
  AllocatedNamespaces: 0x1a,
  AllocatedNamespace: 0x1b,
  Combinations: 0x1c,
  IndependentAllocatedNamespace: 0x1f,
} as const;

/** Of Identify Controller: LPA bit 5. */
export const effectsLogsField = layout(IDENTIFY_SIZE, { effectsLogs: flag(261, 5) });

/** CNS 06h. Its limits are zeros, which state none. */
export const nvmController = layout(IDENTIFY_SIZE, { version: le(20, 4) });

/** The fields of Identify Namespace that CNS 08h repeats. */
export const repeatedNamespaceFields = layout(IDENTIFY_SIZE, {
  sharing: le(30, 1),
  reservations: le(31, 1),
  formatProgress: le(32, 1),
  anaGroup: le(92, 4),
  attributes: le(99, 1),
});

/** CNS 08h. */
export const independentNamespace = layout(IDENTIFY_SIZE, {
  sharing: le(1, 1),
  reservations: le(2, 1),
  formatProgress: le(3, 1),
  anaGroup: le(4, 4),
  attributes: le(8, 1),
  ready: flag(14, 0),
});

/** CNS 1Ch. The first combination is the NVM Command Set alone, and there is no other. */
export const commandSetCombinations = layout(IDENTIFY_SIZE, { firstHasNvm: flag(0, NVM_COMMAND_SET) });

/** Logs 00h and 12h: a dword for each identifier, with bit 0 set if it is supported. */
export const supportLog = layout(1024, { entries: repeated(le(0, 4), 256, 4) });

/** In an entry of log 12h, whose low bits are those of the commands' effects log. */
export const FeatureScope = { Namespace: 1 << 20, Controller: 1 << 21 } as const;

/** Log 13h. */
export const MANAGEMENT_EFFECTS_LOG_SIZE = 4096;
