import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { UserError } from "../../support/errors.js";
import { remark } from "../output.js";

export function canAsk(): boolean {
  return process.stdin.isTTY === true;
}

/** Asks on the terminal. The question goes to standard error, so that results can be piped. */
export function ask(question: string, { echo }: { echo: boolean }): Promise<string> {
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  // A terminal interface takes the terminal's own echo away, and does its echoing to `output`.
  const lines = createInterface({ input: process.stdin, output: silence, terminal: !echo, historySize: 0 });
  process.stderr.write(question);
  return new Promise((resolve, reject) => {
    lines.once("line", (line) => {
      resolve(line);
      lines.close();
    });
    lines.once("SIGINT", () => lines.close());
    lines.once("close", () => {
      if (!echo) process.stderr.write("\n");
      reject(new UserError("cancelled; nothing was changed"));
    });
  });
}

/** Returns only if the user accepts the loss, which is a sentence such as "This erases Range1". */
export async function confirmLoss(loss: string, alreadyAccepted: boolean | undefined): Promise<void> {
  if (alreadyAccepted) return;
  if (!canAsk()) throw new UserError(`${loss}; there is no terminal to ask on, so add --yes if you mean it`);
  await warnAndAsk(loss, false);
}

/** Always warns. It asks only if it can, and has not been answered already. */
export async function warnAndAsk(risk: string, alreadyAccepted: boolean | undefined): Promise<void> {
  if (alreadyAccepted || !canAsk()) return remark(`Warning: ${risk}.`);
  const answer = await ask(`Warning: ${risk}. Go on? [y/N] `, { echo: true });
  if (!/^y(es)?$/i.test(answer.trim())) throw new UserError("cancelled; nothing was changed");
}
