// What the verbs' declarations share. Every command loads this file, so it imports nothing heavy.
import { type Command, InvalidArgumentError, Option } from "commander";
import { tryParseInteger } from "../../support/text.js";
import { examples, integerOption } from "../options.js";
import type { Invocation, RangeArgument } from "./invocation.js";

/** The option value under which `tcg` leaves the target for its verb. */
export const TARGET_KEY = "target";

export const RANGE_HELP = 'a number, "global", or ns:N for the range that holds namespace N as a whole';

export interface VerbShape {
  readonly summary: string;
  /** What follows "opaldrive tcg my-drive NAME". */
  readonly examples: readonly string[];
  /** Who signs in unless --as says otherwise; null where there is no choice. Left out if no password is needed. */
  readonly signsInAs?: string | null;
  readonly takesNewPassword?: boolean;
  readonly mayDestroy?: boolean;
}

export function addVerb(tcg: Command, name: string, shape: VerbShape): Command {
  const verb = tcg.command(name).description(shape.summary).option("--json", "print JSON");
  verb.option("--timeout <seconds>", "how long to wait for a drive that does not answer", integerOption(1, 86_400));
  verb.configureHelp({ commandUsage: () => `opaldrive tcg <target> ${name} ${verb.usage()}` });
  const lines = shape.examples.map((rest) => `opaldrive tcg my-drive ${name} ${rest}`.trimEnd());
  verb.addHelpText("after", examples(...lines));
  if (shape.mayDestroy) verb.option("-y, --yes", "do not ask before destroying data");
  if (shape.signsInAs) verb.option("--as <authority>", `who signs in (default: ${shape.signsInAs})`);
  if (shape.signsInAs !== undefined) verb.option("--password-file <file>", "holds the password; - for standard input");
  if (shape.takesNewPassword) {
    verb.option("--new-password-file <file>", "holds the new password; - for standard input");
    verb.option("--allow-empty", "accept an empty new password");
  }
  if (shape.signsInAs !== undefined || shape.takesNewPassword) {
    const hash = new Option("--hash <kind>", "how a password becomes a PIN").choices(["none", "sedutil", "hex"]);
    verb.addOption(hash.default("none").env("OPALDRIVE_HASH"));
  }
  return verb;
}

/** A verb's action: `run` gets the connected drive, the verb's arguments, and then its flags. */
export function onDrive<Arguments extends unknown[]>(
  run: (invocation: Invocation, ...rest: Arguments) => Promise<void>,
): (this: Command, ...rest: Arguments) => Promise<void> {
  return async function (...rest) {
    const target: string = this.parent?.getOptionValue(TARGET_KEY);
    const { invoke } = await import("./invocation.js");
    await invoke(target, this.opts(), (invocation) => run(invocation, ...rest));
  };
}

export function rangeNumber(text: string): number {
  const range = /^global(range)?$/i.test(text) ? 0 : tryParseInteger(text.replace(/^range/i, ""));
  if (range === undefined) throw new InvalidArgumentError('Give a range\'s number, or "global".');
  return range;
}

export function rangeArgument(text: string): RangeArgument {
  if (!/^ns:/i.test(text)) return { range: rangeNumber(text) };
  const nsid = tryParseInteger(text.slice("ns:".length));
  if (!nsid) throw new InvalidArgumentError("Give a namespace as in ns:2.");
  return { nsid };
}

export function onOrOff(text: string): boolean {
  if (text !== "on" && text !== "off") throw new InvalidArgumentError("Give on or off.");
  return text === "on";
}

export function rangeLabel(range: number): string {
  return range === 0 ? "Global" : `Range${range}`;
}

export function yesOrNo(value: boolean | null): string {
  if (value === null) return "?";
  return value ? "yes" : "no";
}
