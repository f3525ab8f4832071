// Get LBA Status, its log and its alert. The blocks that cannot be read are those that Write Uncorrectable has marked.
import { scatter } from "../../media/data-buffer.js";
import type { Capability } from "../capability.js";
import {
  type AdminCall,
  type AdminCommand,
  checkField,
  checkTransferSize,
  type Feature,
  type LogPage,
} from "../command-row.js";
import type { ControllerState, Settings } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import { NvmeError } from "../error.js";
import type { Listeners } from "../hooks.js";
import type { Namespace } from "../namespace.js";
import { AsyncEvent } from "../spec/completion.js";
import { FeatureId, LBA_STATUS_NOTICES } from "../spec/features.js";
import { startingLba } from "../spec/io.js";
import {
  LbaStatusAction,
  LbaStatusCondition,
  lbaStatusDescriptor,
  lbaStatusElement,
  lbaStatusFields,
  lbaStatusHeader,
  lbaStatusLogHeader,
  REPORT_INTERVAL_UNIT_MS,
} from "../spec/lba-status.js";
import { LogId } from "../spec/logs.js";
import { AdminOpcode } from "../spec/opcodes.js";

const MAX_DWORD = 0xffffffff;

interface MarkedRange {
  readonly lba: number;
  readonly blocks0Based: number;
}

/** The marked blocks from `start` up to `end`, in ranges whose lengths fit a descriptor. */
function markedIn({ record }: Namespace, start = 0, end = Infinity): MarkedRange[] {
  const ranges: MarkedRange[] = [];
  for (const [first, after] of record.uncorrectable) {
    const stop = Math.min(after, end);
    for (let lba = Math.max(first, start); lba < stop; lba += MAX_DWORD + 1) {
      ranges.push({ lba, blocks0Based: Math.min(stop - lba - 1, MAX_DWORD) });
    }
  }
  return ranges;
}

const getLbaStatus: AdminCommand = {
  opcode: AdminOpcode.GetLbaStatus,
  run({ device, controller, command, data }): void {
    const namespace = device.inventory.active(command.nsid, controller);
    const action = command.cdw13 >>> 24;
    const length = (command.cdw12 + 1) * 4;
    const start = startingLba(command);
    // A range length of 0 reaches to the end of the namespace.
    const end = start + (command.cdw13 & 0xffff || Infinity);
    checkField(action === LbaStatusAction.Scan || action === LbaStatusAction.Tracked, "the action is not 10h or 11h");
    checkTransferSize(device, length);
    if (start >= namespace.blocks) throw new NvmeError("LbaOutOfRange", "the range starts past the namespace's end");
    const ranges = markedIn(namespace, start, end);
    const room = Math.max(0, Math.floor((length - lbaStatusHeader.size) / lbaStatusDescriptor.size));
    const descriptors = ranges
      .slice(0, room)
      .map((range) => lbaStatusDescriptor.encode({ ...range, unreadable: true, byWriteUncorrectable: true }));
    const condition = ranges.length > room ? LbaStatusCondition.MoreRemain : LbaStatusCondition.Complete;
    const header = lbaStatusHeader.encode({ descriptors: descriptors.length, condition });
    scatter(data, Buffer.concat([header, ...descriptors], length));
  },
};

/** One controller's, until its next reset. */
interface Alerts {
  /** The least time between two, as the feature gives it. */
  interval: number;
  lastAt: number;
  /** Set while one waits for the interval to pass. */
  cancel?: (() => void) | undefined;
}

class LbaStatus implements Capability {
  readonly notices = LBA_STATUS_NOTICES;
  readonly adminCommands = [getLbaStatus];
  readonly logs: Record<number, LogPage> = { [LogId.LbaStatus]: { build: (call) => this.#log(call) } };
  readonly features: Record<number, Feature> = {
    [FeatureId.LbaStatusIntervals]: {
      get: (_call, settings) => this.#alertsOf(settings).interval,
      set: ({ controller, command }) => {
        this.#alertsOf(controller.settings).interval = command.cdw11 & 0xffff;
        return command.cdw11 & 0xffff;
      },
    },
  };
  readonly on: Listeners = {
    marksChanged: ({ nsid, spoiled }) => {
      if (spoiled) for (const controller of this.device.controllers()) this.#alert(controller, nsid);
    },
  };
  readonly #alerts = new WeakMap<Settings, Alerts>();
  /** What each controller's log last held after its header. */
  readonly #lastLogs = new WeakMap<ControllerState, { readonly body: Buffer; readonly generation: number }>();

  constructor(private readonly device: Device) {}

  describeController(bytes: Buffer): void {
    lbaStatusFields.write(bytes, { getLbaStatus: true, alerts: true });
  }

  powerOff(): void {
    for (const { settings } of this.device.controllers()) this.#alerts.get(settings)?.cancel?.();
  }

  #alertsOf(settings: Settings): Alerts {
    const alerts = this.#alerts.get(settings) ?? { interval: 0, lastAt: -Infinity };
    this.#alerts.set(settings, alerts);
    return alerts;
  }

  #alert(controller: ControllerState, nsid: number): void {
    const { settings, events } = controller;
    const { clock } = this.device.parts;
    const alerts = this.#alertsOf(settings);
    if (alerts.cancel || !this.device.inventory.findActive(nsid, controller)) return;
    const raise = (): void => {
      alerts.cancel = undefined;
      if (!(settings.values.asyncEvents & LBA_STATUS_NOTICES)) return;
      alerts.lastAt = clock.now();
      events.raise(AsyncEvent.LbaStatusAlert);
    };
    const wait = alerts.lastAt + alerts.interval * REPORT_INTERVAL_UNIT_MS - clock.now();
    if (wait > 0) alerts.cancel = clock.after(wait, raise);
    else raise();
  }

  #log({ device, controller }: AdminCall): Buffer {
    const marked = device.inventory
      .attached(controller)
      .map((namespace) => ({ nsid: namespace.nsid, ranges: markedIn(namespace) }))
      .filter(({ ranges }) => ranges.length > 0);
    const body = Buffer.concat(
      marked.flatMap(({ nsid, ranges }) => [
        lbaStatusElement.encode({ nsid, ranges: ranges.length, action: LbaStatusAction.Tracked }),
        ...ranges.map((range) => lbaStatusDescriptor.encode(range)),
      ]),
    );
    const last = this.#lastLogs.get(controller) ?? { body: Buffer.alloc(0), generation: 0 };
    const generation = (last.generation + Number(!body.equals(last.body))) & 0xffff;
    this.#lastLogs.set(controller, { body, generation });
    const blocks = marked.flatMap(({ ranges }) => ranges).reduce((sum, range) => sum + range.blocks0Based + 1, 0);
    const header = lbaStatusLogHeader.encode({
      length: lbaStatusLogHeader.size + body.length,
      namespaces: marked.length,
      unrecoverableBlocks: Math.min(blocks, MAX_DWORD),
      generation,
    });
    return Buffer.concat([header, body]);
  }
}

export const lbaStatus: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.lbaStatus,
  create: (device) => new LbaStatus(device),
};
