import { printableJson } from "../support/text.js";

/** A result, on standard output. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(printableJson(value, 2));
}

/** A remark for the person watching, on standard error. */
export function remark(text: string): void {
  process.stderr.write(`${text}\n`);
}
