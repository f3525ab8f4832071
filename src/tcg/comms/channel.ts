import { SiisError } from "../../siis/interface.js";
import { SerialQueue } from "../../support/serial-queue.js";
import { BASE_COM_ID } from "../opal/opal.js";
import { comPacketHeader, decodeFrame, encodeFrame, PacketError } from "../spec/packets.js";
import {
  COM_ID_RESPONSE_LENGTH,
  ComIdRequest,
  ComIdState,
  comIdRequest,
  comIdResponse,
  StackResetResult,
} from "../spec/protocols.js";
import type { Vault } from "../vault.js";
import { Exchange } from "./exchange.js";
import { type Reply, SessionManager } from "./session-manager.js";

const STILL_WORKING = comPacketHeader.encode({ comId: BASE_COM_ID, outstandingData: 1 });
const NOTHING_PENDING = comPacketHeader.encode({ comId: BASE_COM_ID });
/** The bytes of a protocol 2 response that come before its data. */
const RESPONSE_HEADER_SIZE = 12;

interface Pending {
  readonly packet: Buffer;
  /** An injected fault holds the reply back until both have passed. */
  polls: number;
  readonly readyAt: number;
}

/** The ComID: the synchronous protocol on protocol 1 (Core 3.3.10), and its management on protocol 2 (Core 3.3.4.7). */
export class Channel {
  readonly #sessions: SessionManager;
  /** A reset waits for the method under way, which has then happened wholly before it. */
  readonly #turns = new SerialQueue();
  /** Core 3.3.10.5. After an injected power loss it stays at "processing" until the power goes. */
  #phase: "awaiting-send" | "processing" | Pending = "awaiting-send";
  #managementResponse = comIdResponse.encode({});

  constructor(private readonly vault: Vault) {
    this.#sessions = new SessionManager(vault);
  }

  async send(payload: Buffer): Promise<void> {
    const most = this.vault.parts.profile.opal.maxComPacketSize;
    if (payload.length > most) {
      throw new SiisError("invalid-transfer-length", `MaxComPacketSize is ${most} (Opal 3.3.1)`);
    }
    if (this.#phase !== "awaiting-send") {
      this.#sessions.mistake("a send while a reply is unread");
      throw new SiisError("protocol-violation", "the last reply has not been read (Core 3.3.10.2.1)");
    }
    this.#phase = "processing";
    await this.vault.slowRevert.untilBegun(this.#turns.run(() => this.#process(payload)));
  }

  receive(length: number): Buffer {
    const phase = this.#phase;
    if (phase === "awaiting-send") return NOTHING_PENDING;
    if (phase === "processing" || phase.polls-- > 0 || this.vault.parts.clock.now() < phase.readyAt)
      return STILL_WORKING;
    const size = phase.packet.length;
    // Both counts include all three headers (Core 3.2.3.2.1.4).
    if (length < size) return comPacketHeader.encode({ comId: BASE_COM_ID, outstandingData: size, minTransfer: size });
    this.#phase = "awaiting-send";
    return phase.packet;
  }

  /** Opal 3.3.5.1. No method runs before `effects` has settled. */
  reset(cause: string, effects?: () => Promise<void>): Promise<void> {
    return this.#turns.run(
      this.vault.slowRevert.interrupting(cause, async () => {
        this.#sessions.notice(cause);
        this.#sessions.reset(cause);
        this.#phase = "awaiting-send";
        this.#managementResponse = comIdResponse.encode({});
        await effects?.();
      }),
    );
  }

  powerOff(): void {
    this.#sessions.reset("the power went");
  }

  /** A request that makes no sense leaves "No Response Available" (Core 3.3.4.7.5). */
  async sendManagement(payload: Buffer): Promise<void> {
    if (payload.length < comIdRequest.size) {
      throw new SiisError("invalid-transfer-length", `a request takes ${comIdRequest.size} bytes (Core 3.3.4.7.5)`);
    }
    const asked = comIdRequest.decode(payload);
    const isOurs = asked.comId === BASE_COM_ID && asked.extension === 0;
    if (asked.request === ComIdRequest.StackReset) {
      if (isOurs) await this.reset("STACK_RESET");
      const result = isOurs ? StackResetResult.Success : StackResetResult.Failure;
      this.#managementResponse = comIdResponse.encode({ ...asked, length: COM_ID_RESPONSE_LENGTH.StackReset, result });
    } else if (asked.request === ComIdRequest.VerifyComIdValid) {
      const ours = this.#sessions.session ? ComIdState.Associated : ComIdState.Issued;
      const result = isOurs ? ours : ComIdState.Invalid;
      this.#managementResponse = comIdResponse.encode({
        ...asked,
        length: COM_ID_RESPONSE_LENGTH.VerifyComIdValid,
        result,
      });
    } else {
      this.#managementResponse = comIdResponse.encode({ comId: BASE_COM_ID });
    }
  }

  /** STACK_RESET's response goes once it has been read whole; the other stays (Core 3.3.4.7). */
  receiveManagement(length: number): Buffer {
    const response = this.#managementResponse;
    const { request, length: dataLength } = comIdResponse.decode(response);
    if (request === ComIdRequest.StackReset && length >= RESPONSE_HEADER_SIZE + dataLength) {
      this.#managementResponse = comIdResponse.encode({ comId: BASE_COM_ID });
    }
    return response;
  }

  async #process(payload: Buffer): Promise<void> {
    const { hooks, clock } = this.vault.parts;
    const exchange = new Exchange(hooks);
    // A reset that was ahead in the queue has changed it.
    this.#phase = "processing";
    let reply: Reply | undefined;
    try {
      reply = await this.#answer(payload, exchange);
    } finally {
      if (!exchange.fault.powerLoss) this.#phase = "awaiting-send";
    }
    const { powerLoss, truncateTo, polls = 0, delayMs = 0 } = exchange.fault;
    if (powerLoss) {
      hooks.losePower();
    } else if (reply) {
      const packet = encodeFrame({ ...reply, comId: BASE_COM_ID, tokens: reply.tokens.subarray(0, truncateTo) });
      this.#phase = { packet, polls, readyAt: clock.now() + delayMs };
    }
  }

  async #answer(payload: Buffer, exchange: Exchange): Promise<Reply | undefined> {
    try {
      const frame = decodeFrame(payload);
      if (frame.comId !== BASE_COM_ID) throw new PacketError("the ComPacket names another ComID than its command");
      return await this.#sessions.receive(frame, frame.tokens, exchange);
    } catch (error) {
      if (!(error instanceof PacketError)) throw error;
      return this.#sessions.violated(error.session, `${error.message} (Core 3.3.10.7)`);
    }
  }
}
