import { SiisError } from "../../siis/interface.js";
import type { Decoded } from "../../support/layout.js";
import type { SerialQueue } from "../../support/serial-queue.js";
import { comPacketHeader, decodeFrame, type ExtendedComId, encodeFrame, PacketError } from "../spec/packets.js";
import { ComIdRequest, comIdResponse } from "../spec/protocols.js";
import type { Vault } from "../vault.js";
import { Exchange } from "./exchange.js";
import { type Reply, SessionManager } from "./session-manager.js";
import type { SessionSlot } from "./session-slot.js";

/** The bytes of a protocol 2 response that come before its data. */
const RESPONSE_HEADER_SIZE = 12;

interface Pending {
  readonly packet: Buffer;
  /** An injected fault holds the reply back until both have passed. */
  polls: number;
  readonly readyAt: number;
}

/** What all ComIDs share. */
interface Shared {
  readonly vault: Vault;
  readonly slot: SessionSlot;
  readonly turns: SerialQueue;
}

/** One ComID: the synchronous protocol on protocol 1 (Core 3.3.10), and the response that waits on protocol 2. */
export class Channel {
  readonly #sessions: SessionManager;
  /** Core 3.3.10.5. After an injected power loss it stays at "processing" until the power goes. */
  #phase: "awaiting-send" | "processing" | Pending = "awaiting-send";
  #managementResponse = comIdResponse.encode({});
  #freshSince: number;

  constructor(
    readonly address: ExtendedComId,
    private readonly shared: Shared,
  ) {
    this.#sessions = new SessionManager(shared.vault, shared.slot, address.comId);
    this.#freshSince = shared.vault.parts.clock.now();
  }

  get isProcessing(): boolean {
    return this.#phase === "processing";
  }

  /** It has no session, and none is starting. */
  get isIdle(): boolean {
    return !this.isProcessing && !this.#sessions.session;
  }

  /** Whether an issued ComID would now be inactive: its session is over, or none came in time (Core 3.3.3). */
  get isSpent(): boolean {
    if (!this.isIdle) return false;
    if (this.#sessions.hasStartedSession) return this.#phase === "awaiting-send";
    const { clock, profile } = this.shared.vault.parts;
    const { MaxComIDTime = 0 } = profile.opal.propertyTimes;
    return MaxComIDTime > 0 && clock.now() > this.#freshSince + MaxComIDTime;
  }

  async send(payload: Buffer): Promise<void> {
    if (this.#phase !== "awaiting-send") {
      this.#sessions.mistake("a send while a reply is unread");
      throw new SiisError("protocol-violation", "the last reply has not been read (Core 3.3.10.2.1)");
    }
    this.#phase = "processing";
    const { vault, turns } = this.shared;
    await vault.slowRevert.untilBegun(turns.run(() => this.#process(payload)));
  }

  receive(length: number): Buffer {
    const phase = this.#phase;
    if (phase === "awaiting-send") return comPacketHeader.encode(this.address);
    if (phase === "processing" || phase.polls-- > 0 || this.shared.vault.parts.clock.now() < phase.readyAt) {
      return comPacketHeader.encode({ ...this.address, outstandingData: 1 });
    }
    const size = phase.packet.length;
    // Both counts include all three headers (Core 3.2.3.2.1.4).
    if (length < size) return comPacketHeader.encode({ ...this.address, outstandingData: size, minTransfer: size });
    this.#phase = "awaiting-send";
    return phase.packet;
  }

  /** Core 3.3.4.7.5. No method of this ComID may be under way. */
  reset(cause: string): void {
    this.#sessions.reset(cause);
    this.#phase = "awaiting-send";
    this.#managementResponse = comIdResponse.encode({});
    this.#freshSince = this.shared.vault.parts.clock.now();
  }

  respond(response: Partial<Decoded<typeof comIdResponse>>): void {
    this.#managementResponse = comIdResponse.encode(response);
  }

  /** STACK_RESET's response goes once it has been read whole; the other stays (Core 3.3.4.7). */
  receiveManagement(length: number): Buffer {
    const response = this.#managementResponse;
    const { request, length: dataLength } = comIdResponse.decode(response);
    if (request === ComIdRequest.StackReset && length >= RESPONSE_HEADER_SIZE + dataLength) this.respond(this.address);
    return response;
  }

  async #process(payload: Buffer): Promise<void> {
    const { hooks, clock } = this.shared.vault.parts;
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
      const packet = encodeFrame({ ...reply, ...this.address, tokens: reply.tokens.subarray(0, truncateTo) });
      this.#phase = { packet, polls, readyAt: clock.now() + delayMs };
    }
  }

  async #answer(payload: Buffer, exchange: Exchange): Promise<Reply | undefined> {
    const { comId, extension } = this.address;
    const { maxPacketSize } = this.shared.vault.parts.profile.opal;
    try {
      const frame = decodeFrame(payload, { extension, maxPacketSize });
      if (frame.comId !== comId) throw new PacketError("the ComPacket names another ComID than its command");
      return await this.#sessions.receive(frame, frame.tokens, exchange);
    } catch (error) {
      if (!(error instanceof PacketError)) throw error;
      return this.#sessions.violated(error.session, `${error.message} (Core 3.3.10.7)`);
    }
  }
}
