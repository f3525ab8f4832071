// What the rules on a profile's keys are written with.
import { ProfileError } from "./error.js";

export function demand(holds: boolean, path: readonly PropertyKey[], problem: string): void {
  if (!holds) throw new ProfileError(path, problem);
}

export const isPowerOfTwo = (value: number): boolean => Number.isInteger(Math.log2(value));
export const allDiffer = (values: readonly unknown[]): boolean => new Set(values).size === values.length;
