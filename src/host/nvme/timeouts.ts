import type { Initiator, NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { AdminOpcode, type CommandSet, opcodeName } from "../../nvme/spec/opcodes.js";
import { ProtocolError } from "../errors.js";

/** As long as Linux gives an admin command. */
export const DEFAULT_COMMAND_TIMEOUT_MS = 60_000;
/** A peer that has not answered the first message by then is busy with another host, or of another kind. */
export const GREETING_TIMEOUT_MS = 15_000;
/** Node runs a longer timer at once. */
export const MAX_TIMER_MS: number = 2 ** 31 - 1;
/** A real Format can take longer than any other command. */
const FORMAT_FACTOR = 10;

export function commandTimeoutMs(set: CommandSet, { opcode }: NvmeCommand, usualMs: number): number {
  const isFormat = set === "admin" && opcode === AdminOpcode.FormatNvm;
  return Math.min(MAX_TIMER_MS, isFormat ? FORMAT_FACTOR * usualMs : usualMs);
}

/** The same connection, on which a command that takes too long rejects. */
export function withTimeout(initiator: Initiator, usualMs: number): Initiator {
  const submit = (set: CommandSet, command: NvmeCommand): Promise<NvmeCompletion> =>
    new Promise((resolve, reject) => {
      const timeoutMs = commandTimeoutMs(set, command, usualMs);
      const late = (): void =>
        reject(
          new ProtocolError(`the drive did not complete ${opcodeName(set, command.opcode)} in ${timeoutMs / 1000} s`),
        );
      const completion = initiator[set](command);
      const timer = setTimeout(late, timeoutMs);
      completion.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  return {
    admin: (command) => submit("admin", command),
    io: (command) => submit("io", command),
    resetController: () => initiator.resetController(),
    close: () => initiator.close(),
  };
}
