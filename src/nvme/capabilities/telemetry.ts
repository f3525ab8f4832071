// The telemetry logs. Data area 1 is the SMART log at the moment of the capture; areas 2 and 3 add the error log.
import { z } from "zod";
import { hex } from "../../support/text.js";
import { logParameter, logRange } from "../admin/logs.js";
import type { Capability } from "../capability.js";
import { type AdminCall, checkField, type LogPage } from "../command-row.js";
import { type ControllerState, Settings } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import type { Listeners } from "../hooks.js";
import { ERROR_LOG_ENTRIES } from "../limits.js";
import { count, savedField } from "../saved/field.js";
import { RunningRecord } from "../saved/running-record.js";
import { AsyncEvent } from "../spec/completion.js";
import { TELEMETRY_NOTICES } from "../spec/features.js";
import { errorLogEntry, LogId, smartLog } from "../spec/logs.js";
import { CREATE_TELEMETRY, TELEMETRY_BLOCK_SIZE, telemetryField, telemetryHeader } from "../spec/telemetry.js";

const DATA_SIZE = smartLog.size + ERROR_LOG_ENTRIES * errorLogEntry.size;
const LAST_BLOCKS = [smartLog.size, DATA_SIZE, DATA_SIZE].map((size) => size / TELEMETRY_BLOCK_SIZE);

const captureSchema = z.strictObject({
  reason: z.string(),
  data: z.base64().refine((data) => Buffer.byteLength(data, "base64") === DATA_SIZE, "a capture has another size"),
});
const capturesSchema = z.strictObject({ generation: count.max(0xff), latest: captureSchema.nullable() });

type Captures = z.output<typeof capturesSchema>;

const NONE: Captures = { generation: 0, latest: null };

/** The controller's own capture is saved, since a power cycle is how a host gets a failed drive back. */
const CONTROLLER_CAPTURES = savedField<Captures>({
  key: "telemetry",
  schema: () => capturesSchema,
  initial: () => NONE,
});

function checkWholeBlocks(call: AdminCall): void {
  const { offset, length } = logRange(call.command);
  const whole = offset % TELEMETRY_BLOCK_SIZE === 0 && length % TELEMETRY_BLOCK_SIZE === 0;
  checkField(whole, `telemetry is read in blocks of ${TELEMETRY_BLOCK_SIZE} bytes`);
}

class Telemetry implements Capability {
  readonly notices = TELEMETRY_NOTICES;
  readonly logs: Record<number, LogPage> = {
    [LogId.HostTelemetry]: {
      build: (call) => {
        checkWholeBlocks(call);
        if (logParameter(call.command) & CREATE_TELEMETRY) {
          this.#byHost = this.#next(this.#byHost, "the host asked", call.controller);
        }
        return this.#page(LogId.HostTelemetry, this.#byHost);
      },
    },
    [LogId.ControllerTelemetry]: {
      build: (call) => {
        checkWholeBlocks(call);
        return this.#page(LogId.ControllerTelemetry, this.#byController.value);
      },
      acknowledge: () => this.#release(),
    },
  };
  readonly on: Listeners = {
    controllerFailed: ({ controller, reason }) => this.#capture(`fatal status: ${reason}`, controller),
    criticalWarning: ({ bits }) => this.#capture(`critical warning ${hex(bits, 2)}h`),
  };
  #byHost = NONE;
  readonly #byController: RunningRecord<Captures>;

  constructor(private readonly device: Device) {
    this.#byController = new RunningRecord(device.saved, CONTROLLER_CAPTURES);
  }

  describeController(bytes: Buffer): void {
    telemetryField.write(bytes, { telemetry: true });
  }

  #next({ generation }: Captures, reason: string, controller?: ControllerState): Captures {
    const { health, saved, parts } = this.device;
    const { values } = controller?.settings ?? new Settings(saved.state.features, parts.clock);
    const data = Buffer.concat([health.smartLog(values), health.errorLog(false)]).toString("base64");
    return { generation: (generation + 1) & 0xff, latest: { reason, data } };
  }

  /** A capture stays until a host has read it, since the first failure is the one that explains the others. */
  #capture(reason: string, controller?: ControllerState): void {
    if (this.#byController.value.latest) return;
    void this.#byController.set(this.#next(this.#byController.value, reason, controller));
    for (const { settings, events } of this.device.controllers()) {
      if (settings.values.asyncEvents & TELEMETRY_NOTICES) events.raise(AsyncEvent.TelemetryChanged);
    }
  }

  #release(): void {
    const { generation, latest } = this.#byController.value;
    if (latest) void this.#byController.set({ generation, latest: null });
  }

  #page(logId: number, { generation, latest }: Captures): Buffer {
    const byController = this.#byController.value;
    const header = telemetryHeader.encode({
      logId,
      oui: this.device.profile.identity.oui,
      hostGeneration: logId === LogId.HostTelemetry ? generation : 0,
      controllerDataAvailable: byController.latest !== null,
      controllerGeneration: byController.generation,
      ...(latest && { lastBlocks: LAST_BLOCKS, reason: latest.reason }),
    });
    return Buffer.concat([header, Buffer.from(latest?.data ?? "", "base64")]);
  }
}

export const telemetry: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.telemetry,
  saves: [CONTROLLER_CAPTURES],
  create: (device) => new Telemetry(device),
};
