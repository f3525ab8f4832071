import { printable } from "../support/text.js";

const TAIL_LINES = 30;
/** A report whose last line never comes must not turn into the whole log. */
const MAX_REPORT_LINES = 120;

const STAMP = String.raw`^(?:<\d+>)?(?:\[[^\]]*\])* ?`;
const PANIC = new RegExp(`${STAMP}Kernel panic - not syncing: (.*)`);
/** Every oops has a line like "Oops: 0002 [#1] SMP". Those that may come before it say more. */
const OOPS = new RegExp(
  String.raw`${STAMP}(?:BUG: (?:kernel NULL|unable to handle)|kernel BUG at |.*: [\da-f]{4} \[#\d+\])`,
);
const END = /---\[ end |Kernel Offset: /;

/** Follows what the guest's kernel says, and passes each oops and panic on as it comes. */
export class KernelConsole {
  /** The reason that the kernel gave, if it has panicked. */
  panic: string | undefined;
  oopsed = false;
  readonly #show: (line: string) => void;
  #unshown: string[] = [];
  #reportLinesLeft = 0;

  constructor(show: (line: string) => void) {
    this.#show = show;
  }

  hear(line: string): void {
    if (line === "") return;
    this.#unshown = [...this.#unshown, line].slice(-TAIL_LINES);
    const panic = PANIC.exec(line)?.[1];
    const oops = OOPS.test(line);
    this.panic ??= panic;
    this.oopsed ||= oops;
    if (panic !== undefined || oops) this.#reportLinesLeft = MAX_REPORT_LINES;
    if (this.#reportLinesLeft === 0) return;
    this.#reportLinesLeft = END.test(line) ? 0 : this.#reportLinesLeft - 1;
    this.showTail();
  }

  /** Shows the last lines, but none twice. */
  showTail(): void {
    for (const line of this.#unshown.splice(0)) this.#show(`console: ${printable(line)}`);
  }
}
