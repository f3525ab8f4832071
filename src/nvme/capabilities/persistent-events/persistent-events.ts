// The persistent event log: what is recorded, and when.

import { z } from "zod";
import type { Profile } from "../../../profile/schema.js";
import type { Capability } from "../../capability.js";
import type { AdminCall, LogPage, Result } from "../../command-row.js";
import { type ControllerState, Settings } from "../../controller/controller-state.js";
import type { CapabilityModule, Device } from "../../device.js";
import type { DeviceEvents, Listeners } from "../../hooks.js";
import { count, savedField } from "../../saved/field.js";
import { RunningRecord } from "../../saved/running-record.js";
import { CommitAction } from "../../spec/firmware.js";
import { LogId, SanitizeStatus } from "../../spec/logs.js";
import {
  EventType,
  eventLogFields,
  firmwareCommitEvent,
  HardwareError,
  hardwareErrorEvent,
  resetEvent,
  sanitizeCompletionEvent,
} from "../../spec/persistent-events.js";
import { Status } from "../../spec/status.js";
import { runningRevision } from "../firmware/firmware.js";
import { eventsOf } from "./commands.js";
import { EVENTS, EventLog } from "./event-log.js";

const SNAPSHOT_INTERVAL_SECONDS = 24 * 3600;

interface Seen {
  readonly unsafeShutdowns: number;
  readonly revision: string;
}

/** As of the last power-on or reset, so that the next can tell what has changed. */
const SEEN = savedField<Seen>({
  key: "lastReset",
  schema: () => z.strictObject({ unsafeShutdowns: count, revision: z.string() }),
  initial: ({ identity }) => ({ unsafeShutdowns: 0, revision: identity.firmware }),
});

function typesOf({ nvme }: Profile): number[] {
  const absent: number[] = [
    ...(nvme.firmwareSlots > 0 ? [] : [EventType.FirmwareCommit]),
    ...(nvme.namespaceManagement ? [] : [EventType.NamespaceChange]),
    ...(nvme.sanitize ? [] : [EventType.SanitizeStart, EventType.SanitizeCompletion]),
  ];
  return Object.values(EventType).filter((type) => !absent.includes(type));
}

class PersistentEvents implements Capability {
  readonly logs: Record<number, LogPage>;
  readonly on: Listeners = {
    firmwareCommitted: (commit) => this.#noteCommit(commit),
    criticalWarning: ({ bits }) => this.#noteError(HardwareError.CriticalWarning, Buffer.of(bits)),
    controllerFailed: ({ controller }) => this.#noteError(HardwareError.FatalStatus, Buffer.alloc(0), controller),
    sanitizeEnded: ({ succeeded }) => {
      const status = succeeded ? SanitizeStatus.Completed : SanitizeStatus.Failed;
      void this.#log.add(EventType.SanitizeCompletion, sanitizeCompletionEvent.encode({ progress: 0xffff, status }));
    },
  };
  readonly #log: EventLog;
  readonly #seen: RunningRecord<Seen>;
  /** Those that have run a command since their last reset. A host resets several times in a row as it starts. */
  readonly #used = new WeakSet<ControllerState>();
  readonly #resetTimes = new WeakMap<ControllerState, number>();
  readonly #poweredAt: number;
  #cancelSnapshot: (() => void) | undefined;

  constructor(private readonly device: Device) {
    this.#log = new EventLog(device, typesOf(device.profile));
    this.#poweredAt = device.parts.clock.now();
    this.#seen = new RunningRecord(device.saved, SEEN);
    this.logs = { [LogId.PersistentEvents]: this.#log };
  }

  describeController(bytes: Buffer): void {
    eventLogFields.write(bytes, { persistentEvents: true, maxSize: 1 });
  }

  aroundAdmin(call: AdminCall, run: () => Result | Promise<Result>): Result | Promise<Result> {
    const { controller } = call;
    this.#used.add(controller);
    const outcome = eventsOf(call, this.#resetTimes.get(controller) ?? this.#poweredAt);
    if (!outcome) return run();
    return Promise.resolve(run()).then(async (result) => {
      await Promise.all(outcome(result).map(([type, body]) => this.#log.add(type, body, controller)));
      return result;
    });
  }

  controllerReset(controller: ControllerState): void {
    this.#resetTimes.set(controller, this.device.parts.clock.now());
    if (!this.#used.delete(controller)) return;
    this.#log.release();
    this.#noteReset(controller);
  }

  powerOn(): void {
    const { unsafeShutdowns, powerOnSeconds } = this.device.saved.counters;
    if (unsafeShutdowns > this.#seen.value.unsafeShutdowns) {
      const total = Buffer.alloc(16);
      total.writeBigUInt64LE(BigInt(unsafeShutdowns));
      this.#noteError(HardwareError.UnsafeShutdown, total);
    }
    this.#noteReset();
    this.#snapshotAfter(SNAPSHOT_INTERVAL_SECONDS - (powerOnSeconds % SNAPSHOT_INTERVAL_SECONDS));
  }

  powerOff(): void {
    this.#cancelSnapshot?.();
  }

  #noteReset(controller?: ControllerState): void {
    const { powerCycles, powerOnSeconds, unsafeShutdowns } = this.device.saved.counters;
    const revision = runningRevision(this.device);
    const body = resetEvent.encode({
      revision,
      controllerId: controller?.id,
      activatedFirmware: revision !== this.#seen.value.revision,
      powerCycles: powerCycles % 2 ** 32,
      powerOnMs: powerOnSeconds * 1000,
      timestamp: this.#log.timeAt(controller),
    });
    this.#seen.value = { unsafeShutdowns, revision };
    void this.#log.add(EventType.PowerOnOrReset, body, controller);
  }

  #noteCommit({ controller, needsReset, ...commit }: DeviceEvents["firmwareCommitted"]): void {
    const status = needsReset ? Status.ActivationNeedsReset : Status.Success;
    const body = firmwareCommitEvent.encode({ ...commit, statusType: status >> 8, statusCode: status & 0xff });
    if (commit.action === CommitAction.ActivateNow && !needsReset) {
      this.#seen.value = { ...this.#seen.value, revision: commit.newRevision };
    }
    void this.#log.add(EventType.FirmwareCommit, body, controller);
  }

  #noteError(code: number, details: Buffer, controller?: ControllerState): void {
    const body = Buffer.concat([hardwareErrorEvent.encode({ code }), details]);
    void this.#log.add(EventType.HardwareError, body, controller);
  }

  #snapshotAfter(seconds: number): void {
    const { health, saved, parts } = this.device;
    this.#cancelSnapshot = parts.clock.after(seconds * 1000, () => {
      void this.#log.add(EventType.Smart, health.smartLog(new Settings(saved.state.features, parts.clock).values));
      this.#snapshotAfter(SNAPSHOT_INTERVAL_SECONDS);
    });
  }
}

export const persistentEvents: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.persistentEventLog,
  saves: [EVENTS, SEEN],
  create: (device) => new PersistentEvents(device),
};
