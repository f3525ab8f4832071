// The saved events, and the page through which a host reads them.
import { z } from "zod";
import { timestampOf } from "../../admin/feature-table.js";
import { logParameter } from "../../admin/logs.js";
import { type AdminCall, checkField, type LogPage } from "../../command-row.js";
import type { ControllerState } from "../../controller/controller-state.js";
import type { Device } from "../../device.js";
import { NvmeError } from "../../error.js";
import { savedField } from "../../saved/field.js";
import { RunningRecord } from "../../saved/running-record.js";
import { timestamp } from "../../spec/features.js";
import { LogId } from "../../spec/logs.js";
import { EVENT_LOG_SIZE_UNIT, EventLogAction, eventHeader, eventLogHeader } from "../../spec/persistent-events.js";

/** Every commit rewrites the state file, so the log has the least size that Identify can state. */
const ROOM = EVENT_LOG_SIZE_UNIT - eventLogHeader.size;
/** RCPIT. */
const THROUGH_A_PORT = 1;

const sizeOf = (event: string): number => Buffer.byteLength(event, "base64");
const totalSize = (events: readonly string[]): number => events.reduce((sum, event) => sum + sizeOf(event), 0);

function isWhole(event: string): boolean {
  const bytes = Buffer.from(event, "base64");
  return bytes.length >= eventHeader.size && bytes.length === eventHeader.size + eventHeader.decode(bytes).length;
}

/** Newest first, each as a host reads it. */
export const EVENTS = savedField<readonly string[]>({
  key: "persistentEvents",
  schema: () =>
    z
      .array(z.base64().refine(isWhole, "an event is cut short"))
      .refine((events) => totalSize(events) <= ROOM, "there are too many events"),
  initial: () => [],
});

export class EventLog implements LogPage {
  readonly #events: RunningRecord<readonly string[]>;
  readonly #poweredAt: number;
  /** The reporting context: the page as it was when a host established it. */
  #context: Buffer | undefined;
  /** What the command under way makes the context, unless it fails. */
  #nextContext: Buffer | undefined;
  #generation = 0;

  constructor(
    private readonly device: Device,
    private readonly types: readonly number[],
  ) {
    this.#events = new RunningRecord(device.saved, EVENTS);
    this.#poweredAt = device.parts.clock.now();
  }

  /** An event that is no controller's has the time that any host has set, or else the time since power-on. */
  timeAt(controller?: ControllerState): Buffer {
    const { clock } = this.device.parts;
    const source = controller ?? this.device.controllers().find(({ settings }) => settings.timestamp.setByHost);
    if (source) return timestampOf(source.settings, clock);
    return timestamp.encode({ milliseconds: Math.floor(clock.now() - this.#poweredAt) });
  }

  /** The oldest events make room. Settles once the event is saved, or has failed to be. */
  add(type: number, body: Buffer, controller?: ControllerState): Promise<void> {
    const header = eventHeader.encode({
      type,
      revision: 1,
      headerLength: eventHeader.size - 3,
      controllerId: controller?.id,
      timestamp: this.timeAt(controller),
      length: body.length,
    });
    const events = [Buffer.concat([header, body]).toString("base64"), ...this.#events.value];
    for (let size = totalSize(events); size > ROOM; ) size -= sizeOf(events.pop() as string);
    return this.#events.set(events);
  }

  release(): void {
    this.#context = undefined;
  }

  build({ device, controller, command }: AdminCall): Buffer {
    const action = logParameter(command) & 0x3;
    const existed = this.#context !== undefined;
    const known = action !== EventLogAction.ReadHeader || device.profile.nvme.version !== "1.4";
    checkField(known, "the action is a reserved one");
    if (action === (existed ? EventLogAction.Establish : EventLogAction.Read)) {
      throw new NvmeError("CommandSequenceError", `a reporting context ${existed ? "exists" : "must be established"}`);
    }
    this.#nextContext = action === EventLogAction.Release ? undefined : (this.#context ?? this.#snapshot(controller));
    const end = action === EventLogAction.ReadHeader ? eventLogHeader.size : undefined;
    const page = Buffer.from(this.#nextContext?.subarray(0, end) ?? []);
    if (existed && page.length > 0) {
      eventLogHeader.write(page, { contextExisted: true, contextPortType: THROUGH_A_PORT });
    }
    return page;
  }

  sent(): void {
    if (this.#nextContext && !this.#context) this.#generation++;
    this.#context = this.#nextContext;
  }

  #snapshot(controller: ControllerState): Buffer {
    const { profile, saved } = this.device;
    const { serial, model, nqn, pciVendorId, pciSubsystemVendorId } = profile.identity;
    const events = this.#events.value;
    // In whole dwords, or a host that asks for exactly this length would miss the last bytes.
    const length = Math.ceil((eventLogHeader.size + totalSize(events)) / 4) * 4;
    const header = eventLogHeader.encode({
      logId: LogId.PersistentEvents,
      events: events.length,
      length,
      revision: 1,
      headerLength: eventLogHeader.size - 20,
      timestamp: this.timeAt(controller),
      powerOnHours: saved.powerOnHours,
      powerCycles: saved.counters.powerCycles,
      vendorId: pciVendorId,
      subsystemVendorId: pciSubsystemVendorId,
      serial,
      model,
      nqn,
      generation: (this.#generation + 1) & 0xffff,
      supportedEvents: this.types.reduce((bits, type) => bits | (1 << type), 0),
    });
    return Buffer.concat([header, ...events.map((event) => Buffer.from(event, "base64"))], length);
  }
}
