// How a case ends early, and the comparisons that end it.
import { inspect, isDeepStrictEqual } from "node:util";
import { NvmeStatusError } from "../../host/nvme/error.js";
import { Status, type StatusName, statusName } from "../../nvme/spec/status.js";
import { MethodStatus, type MethodStatusName, methodStatusName } from "../../tcg/spec/status.js";

const MAX_BYTES_SHOWN = 24;

/** The drive did other than the clause allows. */
export class Departure extends Error {
  constructor(
    readonly step: string,
    readonly expected: string,
    readonly actual: string,
  ) {
    super(`${step}: expected ${expected}, got ${actual}`);
  }
}

/** The case does not apply to this drive. The message says why. */
export class Skip extends Error {}

/** Something other than the drive has failed, so no verdict can be given and the run ends. */
export class Stop extends Error {}

/** For a clause that demands a failure and names no status. */
export const ANY_FAILURE = "any failure";

type Allowed<Name> = Name | readonly Name[] | typeof ANY_FAILURE;
export type AllowedTcg = Allowed<MethodStatusName>;
export type AllowedNvme = Allowed<StatusName>;

export function expectEqual(step: string, actual: unknown, expected: unknown): void {
  if (!isDeepStrictEqual(actual, expected)) throw new Departure(step, show(expected), show(actual));
}

/** Compares only the fields that `expected` has. */
export function expectFields<T extends object>(step: string, actual: T | undefined, expected: Partial<T>): void {
  if (actual === undefined) throw new Departure(step, "present", "absent");
  for (const field of Object.keys(expected) as (keyof T & string)[]) {
    expectEqual(`${step}, ${field}`, actual[field], expected[field]);
  }
}

export function expectThat(step: string, actual: unknown, expected: string, holds: boolean): void {
  if (!holds) throw new Departure(step, expected, show(actual));
}

export function expectAtLeast(step: string, actual: unknown, least: number): void {
  const isNumber = typeof actual === "number" || typeof actual === "bigint";
  expectThat(step, actual, `at least ${least}`, isNumber && actual >= least);
}

export function expectTcgStatus(step: string, status: number, allowed: AllowedTcg): void {
  expectStatus(step, status, allowed === ANY_FAILURE ? [] : [allowed].flat().map(tcgCode), methodStatusName);
}

export async function expectNvme(step: string, command: Promise<unknown>, allowed: AllowedNvme): Promise<void> {
  const codes = allowed === ANY_FAILURE ? [] : [allowed].flat().map((name) => Status[name]);
  expectStatus(step, await nvmeStatusOf(command), codes, statusName);
}

export async function nvmeStatusOf(command: Promise<unknown>): Promise<number> {
  try {
    await command;
    return Status.Success;
  } catch (error) {
    if (error instanceof NvmeStatusError) return error.code;
    throw error;
  }
}

const tcgCode = (name: MethodStatusName): number => MethodStatus[name];

/** With no `allowed` codes, any failure will do. */
function expectStatus(step: string, status: number, allowed: number[], nameOf: (status: number) => string): void {
  if (allowed.length === 0 ? status !== 0 : allowed.includes(status)) return;
  throw new Departure(step, allowed.map(nameOf).join(" or ") || ANY_FAILURE, nameOf(status));
}

function show(value: unknown): string {
  if (value === undefined) return "nothing";
  if (typeof value === "string") return value;
  if (Array.isArray(value)) return `[${value.map(show).join(", ")}]`;
  if (!Buffer.isBuffer(value)) return inspect(value, { breakLength: Number.POSITIVE_INFINITY });
  return `hex:${value.toString("hex", 0, MAX_BYTES_SHOWN)}${value.length > MAX_BYTES_SHOWN ? "..." : ""}`;
}
