import { z } from "zod";
import { whyNeverMatched } from "../../tcg/spec/call-patterns.js";

const HOUR_MS = 3_600_000;
const byte = z.int().min(0).max(0xff);
const name = z.string().min(1).max(64);

const match = z.strictObject({
  queue: z.enum(["admin", "io"]).optional(),
  opcode: byte.optional(),
  nsid: z.int().min(0).max(0xffffffff).optional(),
  /** Commands that touch any of these blocks. */
  range: z.strictObject({ lba: z.int().min(0), blocks: z.int().min(1) }).optional(),
  /** A TCG method's name, or "any". With it the fault is the TPer's; without, the controller's. */
  method: name.optional(),
  object: name.optional(),
});

const action = z.discriminatedUnion("kind", [
  z.strictObject({ kind: z.literal("status"), status: z.int().min(1).max(0x7ff), retry: z.boolean().default(false) }),
  z.strictObject({ kind: z.literal("tcg-status"), status: byte.min(1).max(0x3f) }),
  z.strictObject({ kind: z.literal("delay"), milliseconds: z.int().min(1).max(HOUR_MS) }),
  z.strictObject({ kind: z.literal("lose-completion") }),
  z.strictObject({ kind: z.literal("corrupt") }),
  z.strictObject({ kind: z.literal("slow-tper"), polls: z.int().min(1).max(1_000_000) }),
  z.strictObject({ kind: z.literal("truncate"), bytes: z.int().min(0).max(0xffffff) }),
  z.strictObject({ kind: z.literal("fatal") }),
  z.strictObject({ kind: z.literal("smart-warning"), bits: byte.min(1) }),
  z.strictObject({ kind: z.literal("power-loss"), when: z.enum(["before", "after"]) }),
]);

export const faultSchema = z.strictObject({
  match: match.default({}),
  action,
  /** The first matching command or method that it strikes, counted from 1. */
  nth: z.int().min(1).default(1),
  /** How often it strikes; null for ever. */
  times: z.int().min(1).nullable().default(null),
});

export type FaultInput = z.input<typeof faultSchema>;
export type Fault = z.output<typeof faultSchema>;
export type FaultAction = Fault["action"];

export interface FaultStatus extends Fault {
  readonly id: number;
  readonly matched: number;
  readonly struck: number;
}

const TPER_ONLY: readonly FaultAction["kind"][] = ["tcg-status", "slow-tper", "truncate"];
const EITHER: readonly FaultAction["kind"][] = ["delay", "power-loss"];

export function strikesMethods({ match, action }: Fault): boolean {
  return match.method !== undefined || match.object !== undefined || TPER_ONLY.includes(action.kind);
}

/** Why the fault could never strike, if so. */
export function contradiction(fault: Fault): string | undefined {
  if (!strikesMethods(fault)) {
    const { queue, range } = fault.match;
    return range && queue === "admin" ? "admin commands name no blocks; drop the LBA range" : undefined;
  }
  const { kind } = fault.action;
  if (!TPER_ONLY.includes(kind) && !EITHER.includes(kind)) {
    return `"${kind}" strikes NVMe commands, not TCG methods; match an opcode instead`;
  }
  const { queue, opcode, nsid, range } = fault.match;
  if ([queue, opcode, nsid, range].every((condition) => condition === undefined)) return whyNeverMatched(fault.match);
  return "a fault in a TCG method cannot also match an opcode, a namespace or blocks; match a method alone";
}
