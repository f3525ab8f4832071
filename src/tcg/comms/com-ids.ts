// The TPer's ComIDs, static and issued (Core 3.3.3), and their management on protocol 2 (Core 3.3.4.7).
import { SiisError } from "../../siis/interface.js";
import { SerialQueue } from "../../support/serial-queue.js";
import { comPacketHeader, type ExtendedComId } from "../spec/packets.js";
import {
  COM_ID_RESPONSE_LENGTH,
  ComIdRequest,
  ComIdState,
  comIdRequest,
  comIdResponse,
  extendedComId,
  StackResetResult,
} from "../spec/protocols.js";
import type { Vault } from "../vault.js";
import { Channel } from "./channel.js";
import { SessionSlot } from "./session-slot.js";

/** Those below are reserved, and never issued (Core Table 26). */
const FIRST_ISSUED = 0x1000;
const LAST_COM_ID = 0xffff;
/** Tells a host that its ComID is inactive (Core 3.3.3.1). */
const INACTIVE_EXTENSION = 0xffff;
/** Beyond this many, the oldest without a session becomes inactive, as any may at any time (Core 3.3.3). */
const MAX_ISSUED = 16;

export class ComIds {
  readonly #slot: SessionSlot;
  /** A reset waits for the method under way, which has then happened wholly before it. */
  readonly #turns = new SerialQueue();
  readonly #static = new Map<number, Channel>();
  /** The oldest first. */
  readonly #issued = new Map<number, Channel>();
  /** The extension with which each ComID was last issued since the last reset. */
  readonly #extensions = new Map<number, number>();
  #lastIssued: ExtendedComId = { comId: LAST_COM_ID, extension: 0 };
  #isSilent = false;

  constructor(private readonly vault: Vault) {
    this.#slot = new SessionSlot(vault);
    const { baseComId, comIds } = vault.parts.profile.opal;
    for (let comId = baseComId; comId < baseComId + comIds; comId++) {
      this.#static.set(comId, this.#newChannel({ comId, extension: 0 }));
    }
  }

  /** A TPer that issues ComIDs also takes commands for those that are inactive (Core 3.3.3.2). */
  covers(comId: number): boolean {
    return this.#static.has(comId) || (this.vault.parts.profile.opal.comIdManagement && comId >= FIRST_ISSUED);
  }

  /** GET_COMID. It gives zeros if the TPer issues none (Core 3.3.4.3.1). */
  issue(): Buffer {
    if (!this.vault.parts.profile.opal.comIdManagement) return extendedComId.encode({});
    let { comId } = this.#lastIssued;
    do comId = comId === LAST_COM_ID ? FIRST_ISSUED : comId + 1;
    while (this.#active(comId));
    const oldest = [...this.#issued].find(([, channel]) => channel.isIdle);
    if (this.#issued.size >= MAX_ISSUED) {
      if (!oldest) return extendedComId.encode({});
      this.#issued.delete(oldest[0]);
    }
    this.#lastIssued = { comId, extension: (this.#lastIssued.extension % (INACTIVE_EXTENSION - 1)) + 1 };
    this.#issued.set(comId, this.#newChannel(this.#lastIssued));
    this.#extensions.set(comId, this.#lastIssued.extension);
    return extendedComId.encode(this.#lastIssued);
  }

  async send(comId: number, payload: Buffer): Promise<void> {
    const most = this.vault.parts.profile.opal.maxComPacketSize;
    if (payload.length > most) {
      throw new SiisError("invalid-transfer-length", `MaxComPacketSize is ${most} (Opal 3.3.1)`);
    }
    if (this.#isSilent) return this.vault.noteQuirk("silent-after-stack-reset");
    const channel = this.#active(comId);
    if (channel) return channel.send(payload);
    const text = "a packet for an inactive ComID was dropped (Core 3.3.3.2)";
    this.vault.parts.hooks.trace?.({ kind: "host-mistake", text });
  }

  receive(comId: number, length: number): Buffer {
    return this.#active(comId)?.receive(length) ?? comPacketHeader.encode({ comId, extension: INACTIVE_EXTENSION });
  }

  /** A request that makes no sense leaves "No Response Available" (Core 3.3.4.7.5). */
  async sendManagement(comId: number, payload: Buffer): Promise<void> {
    if (payload.length < comIdRequest.size) {
      throw new SiisError("invalid-transfer-length", `a request takes ${comIdRequest.size} bytes (Core 3.3.4.7.5)`);
    }
    const channel = this.#active(comId);
    if (!channel) return;
    const asked = comIdRequest.decode(payload);
    if (asked.request === ComIdRequest.StackReset) {
      const named = this.#named(asked);
      if (named) await this.#resetStack(named);
      const result = named ? StackResetResult.Success : StackResetResult.Failure;
      channel.respond({ ...asked, length: COM_ID_RESPONSE_LENGTH.StackReset, result });
    } else if (asked.request === ComIdRequest.VerifyComIdValid) {
      channel.respond({ ...asked, length: COM_ID_RESPONSE_LENGTH.VerifyComIdValid, result: this.#stateOf(asked) });
    } else {
      channel.respond(channel.address);
    }
  }

  receiveManagement(comId: number, length: number): Buffer {
    const response = this.#active(comId)?.receiveManagement(length);
    return response ?? comIdResponse.encode({ comId, extension: INACTIVE_EXTENSION });
  }

  /** A TCG reset (Opal 3.3.5.1). No method runs before `effects` has settled. */
  reset(cause: string, effects: () => Promise<void>): Promise<void> {
    return this.#inTurn(cause, async () => {
      this.vault.parts.hooks.trace?.({ kind: "notice", text: cause });
      for (const channel of [...this.#static.values(), ...this.#issued.values()]) channel.reset(cause);
      this.#issued.clear();
      this.#extensions.clear();
      await effects();
    });
  }

  powerOff(): void {
    if (this.#slot.session) this.#slot.abandon("the power went");
  }

  /** It waits only for a method of its own ComID. */
  async #resetStack(channel: Channel): Promise<void> {
    const { hooks, profile } = this.vault.parts;
    const reset = async (): Promise<void> => {
      hooks.trace?.({ kind: "notice", text: "STACK_RESET" });
      channel.reset("STACK_RESET");
      this.#isSilent = profile.quirks.includes("silent-after-stack-reset");
    };
    await (channel.isProcessing ? this.#inTurn("STACK_RESET", reset) : reset());
  }

  #inTurn(cause: string, reset: () => Promise<void>): Promise<void> {
    return this.#turns.run(this.vault.slowRevert.interrupting(cause, reset));
  }

  #newChannel(address: ExtendedComId): Channel {
    return new Channel(address, { vault: this.vault, slot: this.#slot, turns: this.#turns });
  }

  #active(comId: number): Channel | undefined {
    if (this.#issued.get(comId)?.isSpent) this.#issued.delete(comId);
    return this.#static.get(comId) ?? this.#issued.get(comId);
  }

  #named({ comId, extension }: ExtendedComId): Channel | undefined {
    const channel = this.#active(comId);
    return channel?.address.extension === extension ? channel : undefined;
  }

  /** Core 3.3.3.1 */
  #stateOf(asked: ExtendedComId): number {
    if (this.#named(asked)) return this.#slot.sessionOn(asked.comId) ? ComIdState.Associated : ComIdState.Issued;
    return this.#extensions.get(asked.comId) === asked.extension ? ComIdState.Inactive : ComIdState.Invalid;
  }
}
