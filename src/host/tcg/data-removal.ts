// How a revert removes data, and how long that takes (Pyrite 2.01 3.1.1.5, 4.2.7; Opal 2.30 3.1.1.6).
import type { Descriptor } from "../../tcg/spec/level0.js";

/** By their bit in the descriptor, which is also their number in the table. */
export const DATA_REMOVAL_MECHANISMS = [
  "overwrite",
  "block-erase",
  "crypto-erase",
  "unmap",
  "reset-write-pointers",
  "vendor",
] as const;
const TIME_UNIT_SECONDS = { short: 2, long: 120 };

export type DataRemovalMechanism = (typeof DATA_REMOVAL_MECHANISMS)[number];

export interface DataRemoval {
  readonly running: boolean;
  /** Whether a reset cut the last removal short. Only Opal tells. */
  readonly interrupted: boolean;
  /** `seconds` is null where the drive gives no time. */
  readonly mechanisms: readonly { readonly name: DataRemovalMechanism; readonly seconds: number | null }[];
}

/** @internal */
export const MECHANISM_NUMBERS = Object.fromEntries(
  DATA_REMOVAL_MECHANISMS.map((name, number) => [name, number]),
) as Readonly<Record<DataRemovalMechanism, number>>;

/** @internal */
export function toDataRemoval(descriptor: Descriptor<"dataRemoval"> | undefined): DataRemoval | null {
  if (!descriptor) return null;
  const { running, interrupted, mechanisms, inMinutes, times } = descriptor;
  return {
    running,
    interrupted,
    mechanisms: DATA_REMOVAL_MECHANISMS.flatMap((name, bit) => {
      const unit = inMinutes & (1 << bit) ? TIME_UNIT_SECONDS.long : TIME_UNIT_SECONDS.short;
      return mechanisms & (1 << bit) ? { name, seconds: unit * (times[bit] ?? 0) || null } : [];
    }),
  };
}
