// Firmware update. An image changes the revision that the drive reports, and nothing else.
import type { Pending } from "../../../media/media.js";
import type { Capability } from "../../capability.js";
import { type AdminCall, type AdminCommand, checkField, type LogPage } from "../../command-row.js";
import type { ControllerState } from "../../controller/controller-state.js";
import type { FirmwareSlots } from "../../controller-report.js";
import type { CapabilityModule, Device } from "../../device.js";
import { NvmeError } from "../../error.js";
import { AsyncEvent } from "../../spec/completion.js";
import { FIRMWARE_NOTICES } from "../../spec/features.js";
import { ACTIVATION_TIME_UNIT_MS, COMMIT_ACTION_SHIFT, CommitAction, firmwareFields } from "../../spec/firmware.js";
import { identifyController } from "../../spec/identify.js";
import { firmwareSlotLog, LogId } from "../../spec/logs.js";
import { AdminOpcode } from "../../spec/opcodes.js";
import { ControllerStatus, Register } from "../../spec/registers.js";
import { Download } from "./image.js";
import { activated, FIRMWARE_SLOTS } from "./slots.js";

declare module "../../hooks.js" {
  interface DeviceEvents {
    firmwareCommitted: {
      readonly controller: ControllerState;
      readonly action: number;
      readonly slot: number;
      readonly oldRevision: string;
      readonly newRevision: string;
      /** The host asked for an activation at once, and is told to reset instead. */
      readonly needsReset: boolean;
    };
  }
}

/** MTFA is this much above the pause. Linux resets a controller that exceeds it, as one on a busy machine might. */
const ACTIVATION_MARGIN_MS = 5000;

interface Pause {
  readonly over: Promise<void>;
  end(): void;
}

class Firmware implements Capability {
  readonly notices: number;
  readonly adminCommands: AdminCommand[] = [
    { opcode: AdminOpcode.FirmwareImageDownload, run: (call) => this.#addPiece(call) },
    { opcode: AdminOpcode.FirmwareCommit, outlastsPower: true, run: (call) => this.#commit(call) },
  ];
  readonly logs: Record<number, LogPage> = { [LogId.FirmwareSlots]: { build: () => this.#log() } };
  slots: FirmwareSlots;
  readonly #pauseMs: number;
  readonly #download = new Download();
  #downloader: ControllerState | undefined;
  #pause: Pause | undefined;
  #off = false;

  constructor(private readonly device: Device) {
    this.slots = activated(device.saved.get(FIRMWARE_SLOTS));
    this.#pauseMs = device.profile.nvme.firmwareActivationMs;
    this.notices = this.#pauseMs > 0 ? FIRMWARE_NOTICES : 0;
  }

  describeController(bytes: Buffer): void {
    const pauses = this.#pauseMs > 0;
    identifyController.write(bytes, { firmware: this.slots.running });
    firmwareFields.write(bytes, {
      firmwareUpdate: true,
      firstSlotReadOnly: false,
      slots: this.slots.revisions.length,
      granularity: 1,
      activatesWithoutReset: pauses,
      activationNotices: pauses,
      maxActivationTime: pauses ? Math.ceil((this.#pauseMs + ACTIVATION_MARGIN_MS) / ACTIVATION_TIME_UNIT_MS) : 0,
    });
  }

  readRegister(offset: number, value: number): number {
    const paused = offset === Register.Status && this.#pause && value & ControllerStatus.Ready;
    return paused ? value | ControllerStatus.ProcessingPaused : value;
  }

  beforeCommand(): Pending {
    return this.#pause?.over;
  }

  controllerReset(controller: ControllerState): void {
    if (controller === this.#downloader) this.#download.discard();
    this.#activate();
  }

  powerOff(): void {
    this.#off = true;
    this.#activate();
  }

  #log(): Buffer {
    const { activeSlot, nextSlot, revisions } = this.slots;
    const shown = revisions.map((revision) => revision ?? "\0".repeat(8));
    return firmwareSlotLog.encode({ activeSlot, nextSlot: nextSlot ?? 0, revisions: shown });
  }

  #addPiece(call: AdminCall): void {
    this.#download.add(call);
    this.#downloader = call.controller;
  }

  async #commit({ controller, command: { cdw10 } }: AdminCall): Promise<void> {
    const action = (cdw10 >> COMMIT_ACTION_SHIFT) & 0x7;
    checkField(action <= CommitAction.ActivateNow, "the drive has no boot partitions, and no such action");
    const slot = this.#chosenSlot(cdw10 & 0x7);
    const now = action === CommitAction.ActivateNow;
    const stores = action < CommitAction.ActivateAtReset || (now && !this.#download.isEmpty);
    const newRevision = stores ? this.#download.take() : this.slots.revisions[slot - 1];
    if (typeof newRevision !== "string") throw new NvmeError("InvalidFirmwareImage", `slot ${slot} is empty`);
    const oldRevision = this.slots.running;
    await this.#save((slots) => ({
      ...slots,
      revisions: stores ? slots.revisions.with(slot - 1, newRevision) : slots.revisions,
      nextSlot: action === CommitAction.Store ? slots.nextSlot : slot,
    }));
    if (this.#off) return;
    const needsReset = now && this.#pauseMs === 0;
    this.device.emit("firmwareCommitted", { controller, action, slot, oldRevision, newRevision, needsReset });
    if (needsReset) throw new NvmeError("ActivationNeedsReset", "the image is committed, and a reset activates it");
    if (now) await this.#pauseAndActivate();
  }

  /** Left to choose, the drive takes the slot after the active one. */
  #chosenSlot(given: number): number {
    const { activeSlot, revisions } = this.slots;
    if (given > revisions.length) throw new NvmeError("InvalidFirmwareSlot", `the last slot is ${revisions.length}`);
    return given || (activeSlot % revisions.length) + 1;
  }

  /** `edit` is applied twice, since a reset may activate an image while the change is being saved. */
  #save(edit: (slots: FirmwareSlots) => FirmwareSlots): Promise<void> {
    return this.device.inventory.update((change) => {
      this.device.saved.put(change, FIRMWARE_SLOTS.set(edit(this.slots)));
      change.onCommit(() => {
        this.slots = edit(this.slots);
      });
    });
  }

  /** CSTS.PP is set before the event, since Linux takes an activation for done once it finds the bit clear. */
  #pauseAndActivate(): Promise<void> {
    if (this.#pause) return this.#pause.over;
    let resume = (): void => {};
    const over = new Promise<void>((resolve) => {
      resume = resolve;
    });
    const cancel = this.device.parts.clock.after(this.#pauseMs, () => this.#activate(), { awaited: true });
    this.#pause = {
      over,
      end(): void {
        cancel();
        resume();
      },
    };
    for (const { settings, events } of this.device.controllers()) {
      if (settings.values.asyncEvents & FIRMWARE_NOTICES) events.raise(AsyncEvent.FirmwareActivationStarting);
    }
    return over;
  }

  #activate(): void {
    this.slots = activated(this.slots);
    this.#pause?.end();
    this.#pause = undefined;
  }
}

export const firmware: CapabilityModule<Firmware> = {
  offered: ({ nvme }) => nvme.firmwareSlots > 0,
  saves: [FIRMWARE_SLOTS],
  create: (device) => new Firmware(device),
};

export function runningRevision(device: Device): string {
  return device.capability(firmware)?.slots.running ?? device.profile.identity.firmware;
}
