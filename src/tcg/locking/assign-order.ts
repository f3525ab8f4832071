// Which free Locking object Assign takes. CNL 3.1.1.1.3.1 leaves that to the drive.
import { createHash } from "node:crypto";
import type { Profile } from "../../profile/schema.js";
import type { TcgState } from "../state.js";
import { GLOBAL, isAssigned, rangesOf, singleUserRanges } from "./ranges.js";

/** The same seed and the same free objects give the same choice. */
function drawFrom(free: readonly number[], seed: number): number | undefined {
  return free[createHash("sha256").update(`${seed} ${free}`).digest().readUInt32BE() % free.length];
}

/** Undefined if every object is assigned. */
export function chooseFreeObject(state: TcgState, { opal, seed }: Profile): number | undefined {
  const free = rangesOf(state).flatMap((range, index) => (index === GLOBAL || isAssigned(range) ? [] : index));
  switch (opal.assignOrder) {
    case "lowest":
      return free[0];
    case "highest":
      return free.at(-1);
    case "seeded":
      return drawFrom(free, seed);
    case "outside-single-user": {
      const owned = new Set(singleUserRanges(state));
      return free.find((index) => !owned.has(index)) ?? free[0];
    }
  }
}
