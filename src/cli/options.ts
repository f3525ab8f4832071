// Parsers for the values that several commands take. Each throws the error that commander reports as bad usage.
import { InvalidArgumentError } from "commander";
import { UserError } from "../support/errors.js";
import { tryParseSize } from "../support/size.js";
import { tryParseInteger } from "../support/text.js";

const LOOPBACK = "127.0.0.1";

/** Bad usage that commander must not report, since it would quote the value, which may be a PIN. */
export class UsageError extends UserError {}

export function sizeOption(text: string): number {
  const bytes = tryParseSize(text);
  if (bytes === undefined) throw new InvalidArgumentError("Write a size like 4096, 64M or 1GiB.");
  return bytes;
}

export function integerOption(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const bounds = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  return (text) => {
    const value = tryParseInteger(text);
    if (value !== undefined && value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number ${bounds}.`);
  };
}

export const nsidOption: (text: string) => number = integerOption(1, 0xfffffffe);

/** For an option that may be given more than once. */
export function repeatable<T>(parse: (text: string) => T): (text: string, earlier: T[] | undefined) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

/** For a comma-separated choice of words. */
export function listOption<T extends string>(choices: readonly T[]): (text: string) => T[] {
  return (text) =>
    text.split(",").map((word) => {
      const choice = choices.find((candidate) => candidate === word.trim());
      if (choice === undefined) throw new InvalidArgumentError(`Choose from ${choices.join(", ")}.`);
      return choice;
    });
}

/** `PORT`, `HOST:PORT` or `[IPV6]:PORT`. */
export function tryParseAddress(text: string): { host: string; port: number } | undefined {
  const [, bracketed, plain, port] = /^(?:(?:\[([^\]]+)\]|([^:/\s]+)):)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 0xffff) return undefined;
  return { host: bracketed ?? plain ?? LOOPBACK, port: Number(port) };
}

export function formatAddress({ host, port }: { host: string; port: number }): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** The closing part of a command's --help. */
export function examples(...lines: string[]): string {
  return `\nExample${lines.length > 1 ? "s" : ""}:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}
