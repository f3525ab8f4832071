import { z } from "zod";
import { PAGE_SIZE } from "../../nvme/spec/registers.js";
import { FAULT_ENDINGS, PROTECTION_FIELDS } from "./names.js";

const HOUR_MS = 3_600_000;
const byte = z.int().min(0).max(0xff);
const milliseconds = z.int().min(1).max(HOUR_MS);
const name = z.string().min(1).max(64);

const match = z.strictObject({
  queue: z.enum(["admin", "io"]).optional(),
  opcode: byte.optional(),
  nsid: z.int().min(0).max(0xffffffff).optional(),
  /** Commands that touch any of these blocks. */
  range: z.strictObject({ lba: z.int().min(0), blocks: z.int().min(1) }).optional(),
  log: byte.optional(),
  feature: byte.optional(),
  cns: byte.optional(),
  protocol: byte.optional(),
  comId: z.int().min(0).max(0xffff).optional(),
  /** A TCG method's name, or "any". With it the fault is the TPer's; without, the controller's. */
  method: name.optional(),
  object: name.optional(),
});

const patch = z.strictObject({
  offset: z.int().min(0).max(0xffffffff),
  hex: z
    .string()
    .max(2 * PAGE_SIZE)
    .regex(/^([\da-f]{2})+$/),
});

const action = z.discriminatedUnion("kind", [
  z.strictObject({
    kind: z.literal("status"),
    status: z.int().min(1).max(0x7ff),
    retry: z.boolean().default(false),
    more: z.boolean().default(false),
    retryDelay: milliseconds.optional(),
  }),
  z.strictObject({ kind: z.literal("tcg-status"), status: byte.min(1).max(0x3f) }),
  z.strictObject({ kind: z.literal("delay"), milliseconds }),
  z.strictObject({ kind: z.literal("lose-completion") }),
  z.strictObject({ kind: z.literal("corrupt") }),
  z.strictObject({ kind: z.literal("spoil"), field: z.enum(PROTECTION_FIELDS) }),
  z.strictObject({ kind: z.literal("replace"), patches: z.array(patch).min(1).max(64) }),
  z.strictObject({ kind: z.literal("overrun"), bytes: z.int().min(1).max(PAGE_SIZE) }),
  z.strictObject({ kind: z.literal("slow-tper"), polls: z.int().min(1).max(1_000_000) }),
  z.strictObject({ kind: z.literal("truncate"), bytes: z.int().min(0).max(0xffffff) }),
  z.strictObject({ kind: z.literal("fatal") }),
  z.strictObject({ kind: z.literal("smart-warning"), bits: byte.min(1) }),
  z.strictObject({ kind: z.literal("power-loss"), when: z.enum(["before", "after"]) }),
  z.strictObject({ kind: z.literal("remove") }),
  z.strictObject({ kind: z.literal("slow-sanitize"), milliseconds }),
  z.strictObject({ kind: z.literal("stuck-sanitize") }),
  z.strictObject({ kind: z.literal("failed-sanitize") }),
  z.strictObject({ kind: z.literal("slow-ready"), milliseconds }),
  z.strictObject({ kind: z.literal("never-ready") }),
]);

export const faultSchema = z.strictObject({
  match: match.default({}),
  action,
  /** The first matching command or method that it strikes, counted from 1. */
  nth: z.int().min(1).default(1),
  /** How often it strikes; null for ever. */
  times: z.int().min(1).nullable().default(null),
  /** The event at which it goes; null if only clearing it does. */
  until: z.enum(FAULT_ENDINGS).nullable().default(null),
});

export type FaultInput = z.input<typeof faultSchema>;
export type Fault = z.output<typeof faultSchema>;
export type FaultAction = Fault["action"];

export type Patch = z.output<typeof patch>;

export interface FaultStatus extends Fault {
  readonly id: number;
  readonly matched: number;
  readonly struck: number;
}

/** What a fault lies in wait for. */
export type Occasion = "command" | "method" | "sanitize" | "enable";

const OCCASIONS: Partial<Record<FaultAction["kind"], Occasion>> = {
  "tcg-status": "method",
  "slow-tper": "method",
  truncate: "method",
  "slow-sanitize": "sanitize",
  "stuck-sanitize": "sanitize",
  "failed-sanitize": "sanitize",
  "slow-ready": "enable",
  "never-ready": "enable",
};

export function occasionOf({ match, action }: Fault): Occasion {
  return OCCASIONS[action.kind] ?? (match.method === undefined && match.object === undefined ? "command" : "method");
}
