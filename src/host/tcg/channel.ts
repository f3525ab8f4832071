import { setTimeout as sleep } from "node:timers/promises";
import { UserError } from "../../support/errors.js";
import { SerialQueue } from "../../support/serial-queue.js";
import { KiB, MiB } from "../../support/size.js";
import { decodeMessages, type Message } from "../../tcg/spec/messages.js";
import {
  comPacketHeader,
  decodeFrame,
  encodeFrame,
  type Frame,
  PacketError,
  type SessionId,
} from "../../tcg/spec/packets.js";
import { MINIMUM_PROPERTIES } from "../../tcg/spec/parameters.js";
import {
  blockSidRequest,
  ComId,
  ComIdRequest,
  comIdRequest,
  comIdResponse,
  Protocol,
  StackResetResult,
} from "../../tcg/spec/protocols.js";
import { TokenError } from "../../tcg/spec/tokens.js";
import { ProtocolError } from "../errors.js";
import type { NvmeClient } from "../nvme/client.js";
import { toDataRemoval } from "./data-removal.js";
import { findSsc, readLevel0 } from "./discovery.js";

export const SESSION_MANAGER_ID: SessionId = { tsn: 0, hsn: 0 };

/** Many drives take transfers only in these units. */
export const TRANSFER_UNIT = 512;
const FIRST_RECEIVE = 2 * KiB;
const MAX_RECEIVE = MiB;
/** A revert takes some real drives tens of seconds. */
export const DEFAULT_TIMEOUT_MS = 120_000;
/** For what a TPer answers with no work to do, so that a dead one is soon found out. */
export const PROMPT_TIMEOUT_MS = 10_000;
const UNSTATED_REMOVAL_SECONDS = 24 * 3600;
const MAX_POLL_INTERVAL_MS = 50;

export const CURES = "reset its protocol stack (STACK_RESET), or cycle its power";

/** One IF-SEND and its answer. The tokens hold PINs: show them only through `describeTokens`. */
interface Exchange {
  readonly session: SessionId;
  readonly sent: Buffer;
  readonly reply: Frame | undefined;
}

interface ChannelOptions {
  /** How long to poll a TPer that says it is still working. */
  readonly timeoutMs?: number | undefined;
  readonly observe?: ((exchange: Exchange) => void) | undefined;
}

/** The most bytes of tokens in a packet, and of one token. */
export interface TokenLimits {
  readonly total: number;
  readonly single: number;
}

const MINIMUM_LIMITS = { total: MINIMUM_PROPERTIES.MaxIndTokenSize, single: MINIMUM_PROPERTIES.MaxIndTokenSize };

/** The synchronous protocol on one ComID (Core 3.3.10). */
export class Channel {
  /** Opal's minima, until `negotiate` learns better. */
  limits: { readonly send: TokenLimits; readonly receive: TokenLimits } = {
    send: MINIMUM_LIMITS,
    receive: MINIMUM_LIMITS,
  };
  readonly #exchanges = new SerialQueue();

  constructor(
    readonly nvme: NvmeClient,
    readonly comId: number,
    readonly options: ChannelOptions = {},
  ) {}

  /** Finds the ComID in Level 0 Discovery, and sends nothing on it. Rejects with `NoTcgError` if there is none. */
  static async open(nvme: NvmeClient, options: ChannelOptions = {}): Promise<Channel> {
    return new Channel(nvme, (await findSsc(nvme)).baseComId, options);
  }

  /** Sends any bytes as a packet's tokens, and waits for the reply. Undefined if the TPer has none to give. */
  exchange(session: SessionId, tokens: Buffer, usualTimeoutMs?: number): Promise<Frame | undefined> {
    return this.#exchanges.run(async () => {
      let reply: Frame | undefined;
      try {
        await this.send(session, tokens);
        reply = await this.receive(usualTimeoutMs);
        return reply;
      } finally {
        this.options.observe?.({ session, sent: tokens, reply });
      }
    });
  }

  send({ tsn, hsn }: SessionId, tokens: Buffer): Promise<void> {
    return this.#send(Protocol.Tcg, encodeFrame({ comId: this.comId, tsn, hsn, tokens }));
  }

  /** Polls while the TPer is working, and asks again for a reply that needs a longer transfer. */
  async receive(usualTimeoutMs: number = DEFAULT_TIMEOUT_MS): Promise<Frame | undefined> {
    const pause = this.#pauses(usualTimeoutMs);
    for (let size = FIRST_RECEIVE; ; ) {
      const bytes = await this.nvme.securityReceive({ protocol: Protocol.Tcg, comId: this.comId }, size);
      const { length, outstandingData, minTransfer } = comPacketHeader.decode(bytes);
      if (length > 0) return wellFormed(() => decodeFrame(bytes));
      if (outstandingData === 0) return undefined;
      if (minTransfer > MAX_RECEIVE) throw new ProtocolError(`the drive wants a transfer of ${minTransfer} bytes`);
      if (minTransfer > size) size = wholeTransfer(minTransfer);
      else await pause();
    }
  }

  /** Aborts the ComID's session, whoever opened it, and drops any unread reply (Core 3.3.4.7.5). */
  resetStack(): Promise<void> {
    return this.#exchanges.run(async () => {
      const address = { protocol: Protocol.Management, comId: this.comId };
      await this.#send(address.protocol, comIdRequest.encode({ comId: this.comId, request: ComIdRequest.StackReset }));
      for (const pause = this.#pauses(PROMPT_TIMEOUT_MS); ; await pause()) {
        const { request, length, result } = comIdResponse.decode(
          await this.nvme.securityReceive(address, TRANSFER_UNIT),
        );
        if (request !== ComIdRequest.StackReset)
          throw new ProtocolError("the drive did not answer STACK_RESET; cycle its power");
        if (length === 0) continue;
        if (result !== StackResetResult.Success) throw new UserError("the drive says that STACK_RESET failed");
        this.limits = { send: MINIMUM_LIMITS, receive: MINIMUM_LIMITS };
        return;
      }
    });
  }

  /** Block SID 1.01 4.2. It has no answer. */
  blockSid(request: Parameters<typeof blockSidRequest.encode>[0]): Promise<void> {
    const payload = Buffer.concat([blockSidRequest.encode(request)], TRANSFER_UNIT);
    return this.nvme.securitySend({ protocol: Protocol.Management, comId: ComId.BlockSid }, payload);
  }

  #send(protocol: number, payload: Buffer): Promise<void> {
    const padded = Buffer.concat([payload], wholeTransfer(payload.length));
    return this.nvme.securitySend({ protocol, comId: this.comId }, padded);
  }

  /** Each call waits longer than the last, and throws once the time is up. */
  #pauses(usualMs: number): () => Promise<void> {
    const started = performance.now();
    const timeoutMs = this.options.timeoutMs ?? usualMs;
    let allowedMs = timeoutMs;
    let interval = 0;
    return async () => {
      const waitedMs = performance.now() - started;
      if (waitedMs > allowedMs) {
        if (!(await this.#isRemovingData(waitedMs - timeoutMs))) {
          throw new ProtocolError(`the drive was still busy after ${Math.round(allowedMs) / 1000} s; ${CURES}`);
        }
        allowedMs = waitedMs + timeoutMs;
      }
      interval = Math.min(interval + 1, MAX_POLL_INTERVAL_MS);
      await sleep(interval);
    };
  }

  /** Whether a removal is running that has not yet had the time that the drive gives for it. */
  async #isRemovingData(spentMs: number): Promise<boolean> {
    const removal = toDataRemoval((await readLevel0(this.nvme)).features.dataRemoval);
    const times = removal?.running ? removal.mechanisms.map(({ seconds }) => seconds ?? UNSTATED_REMOVAL_SECONDS) : [];
    return times.some((seconds) => spentMs < 1000 * seconds);
  }
}

export function messagesOf({ tokens }: Frame): Message[] {
  return wellFormed(() => decodeMessages(tokens));
}

function wholeTransfer(length: number): number {
  return Math.ceil(length / TRANSFER_UNIT) * TRANSFER_UNIT;
}

function wellFormed<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    if (!(error instanceof PacketError || error instanceof TokenError)) throw error;
    throw new ProtocolError(`the drive's reply is malformed: ${error.message}`);
  }
}
