import { StoreError } from "../../store/store.js";
import { MethodError } from "../error.js";
import type { MethodFault, TperHooks } from "../hooks.js";
import { type Call, type Message, readMessages } from "../spec/messages.js";
import { nameOf } from "../spec/names.js";
import { MethodStatus, methodStatusName } from "../spec/status.js";
import { type Encodable, TokenError } from "../spec/tokens.js";
import { describeArguments } from "./describe.js";

/** One method, and room for transactions to end and start around it. */
const MAX_MESSAGES = 8;

export interface Outcome {
  readonly status: number;
  readonly values: readonly Encodable[];
  /** For the trace. Even a success may have one, as when Authenticate answers False. */
  readonly reason?: string | undefined;
}

/** The refusal that an error stands for. Any other error is a defect, and is thrown again. */
export function refusalOf(error: unknown): Outcome {
  if (error instanceof MethodError) return { status: MethodStatus[error.status], values: [], reason: error.message };
  if (error instanceof StoreError) return { status: MethodStatus.TPER_MALFUNCTION, values: [], reason: error.message };
  throw error;
}

/** The messages before the first fault, which are still acted on (Core 3.2.2.4), and that fault. */
export function parsePayload(
  tokens: Buffer,
  maxTokenSize: number,
): { messages: Message[]; violation?: string; isExtraCall?: true } {
  const messages: Message[] = [];
  const stop = (violation: string): ReturnType<typeof parsePayload> => ({ messages, violation });
  try {
    for (const message of readMessages(tokens, maxTokenSize)) {
      if (message.kind === "result") return stop("a list stands outside any call (Core 3.2.2.4.2)");
      if (messages.length === MAX_MESSAGES)
        return stop(`a packet holds at most ${MAX_MESSAGES} calls and control tokens`);
      if (message.kind === "call" && messages.some(({ kind }) => kind === "call")) {
        return { ...stop("MaxMethods is 1 (Core 5.2.2.4.1.7)"), isExtraCall: true };
      }
      messages.push(message);
    }
  } catch (error) {
    if (!(error instanceof TokenError)) throw error;
    return stop(`${error.message} (Core 3.2.2.4)`);
  }
  return { messages };
}

/** The work on one IF-SEND, where the trace sees its method and a fault may strike. */
export class Exchange {
  fault: MethodFault = {};

  constructor(private readonly hooks: TperHooks) {}

  /** `session` is the TPer's number for it. */
  async perform(call: Call, session: number, run: () => Promise<Outcome>): Promise<Outcome> {
    const { faultFor } = this.hooks;
    if (faultFor) this.fault = faultFor({ object: nameOf(call.object), method: nameOf(call.method) }) ?? {};
    const outcome = this.#instead(call) ?? (await run().catch(refusalOf));
    this.hooks.trace?.({
      kind: "method",
      object: nameOf(call.object),
      method: nameOf(call.method),
      arguments: describeArguments(call),
      status: methodStatusName(outcome.status),
      ...(outcome.reason !== undefined && { reason: outcome.reason }),
      session,
    });
    return outcome;
  }

  #instead(call: Call): Outcome | undefined {
    const { powerLoss, status } = this.fault;
    if (powerLoss === "before") return { status: MethodStatus.FAIL, values: [], reason: "power was lost first" };
    if (status !== undefined) return { status, values: [], reason: "an injected fault" };
    if (call.status === 0) return undefined;
    return { status: call.status, values: [], reason: "the host withdrew the call (Core 3.2.4.2)" };
  }
}
