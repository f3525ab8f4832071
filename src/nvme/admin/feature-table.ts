import { gather, scatter } from "../../media/data-buffer.js";
import type { Clock } from "../../support/clock.js";
import { type AdminCall, checkField, type Feature } from "../command-row.js";
import type { Settings } from "../controller/controller-state.js";
import { NvmeError } from "../error.js";
import type { FeatureValues } from "../saved/records.js";
import { AsyncEvent } from "../spec/completion.js";
import { FeatureId, FeatureSelect, NAMESPACE_NOTICES, timestamp } from "../spec/features.js";
import { CriticalWarning } from "../spec/logs.js";

const EXTENDED_HOST_ID = 0x1;
const COALESCING_DISABLED = 0x10000;
const DEALLOCATED_BLOCK_ERROR = 0x10000;
const ALL_SENSORS = 0xf;

/** A feature that is some bits of CDW11. The value holds while `accept` acts on it, and goes if that refuses it. */
function saveable(
  key: keyof FeatureValues,
  mask: number | ((call: AdminCall) => number),
  accept?: (call: AdminCall, value: number, before: number) => void | Promise<void>,
): Feature {
  return {
    savedAs: () => key,
    get: (_call, { values }) => values[key],
    async set(call): Promise<void> {
      const { values } = call.controller.settings;
      const before = values[key];
      values[key] = (call.command.cdw11 & (typeof mask === "number" ? mask : mask(call))) >>> 0;
      try {
        await accept?.(call, values[key], before);
      } catch (error) {
        values[key] = before;
        throw error;
      }
    },
  };
}

function onPcie(feature: Feature): Feature {
  return { ...feature, offered: ({ controller }) => !controller.isFabrics };
}

function threshold({ command }: AdminCall, setting: boolean): "overTemperature" | "underTemperature" {
  const sensor = (command.cdw11 >> 16) & 0xf;
  const kind = (command.cdw11 >> 20) & 0x3;
  checkField(sensor === 0 || (setting && sensor === ALL_SENSORS), "the composite temperature is the only one");
  checkField(kind < 2, "the kind of threshold is a reserved one");
  return kind === 0 ? "overTemperature" : "underTemperature";
}

const temperatureThreshold: Feature = {
  savedAs: (call) => threshold(call, true),
  get: (call, { values }) => values[threshold(call, false)],
  set(call): void {
    const { device, controller, command } = call;
    controller.settings.values[threshold(call, true)] = command.cdw11 & 0xffff;
    controller.warn(device.health.criticalWarning(controller.settings.values) & CriticalWarning.Temperature);
  },
};

function eventMask({ table }: AdminCall): number {
  return table.hooks.reduce((mask, { notices = 0 }) => mask | notices, 0xff | NAMESPACE_NOTICES);
}

/** A condition that is true when its event is enabled raises the event (NVMe 1.4, 5.21.1.11). */
const asyncEvents = saveable("asyncEvents", eventMask, ({ device, controller }, value, before) => {
  const enabled = value & ~before;
  controller.warn(device.health.criticalWarning(controller.settings.values) & enabled);
  if (enabled & NAMESPACE_NOTICES && controller.changedNamespaces.size > 0) {
    controller.events.raise(AsyncEvent.NamespaceChanged);
  }
});

const errorRecovery: Feature = {
  perNamespace: true,
  get: ({ device, controller, command }, { recoveryTimeLimits }) =>
    recoveryTimeLimits.get(device.inventory.active(command.nsid, controller)),
  set({ device, controller, command }): void {
    const namespaces = device.inventory.activeOrAll(command.nsid, controller);
    checkField(!(command.cdw11 & DEALLOCATED_BLOCK_ERROR), "reading a deallocated block cannot be made an error");
    for (const namespace of namespaces) controller.settings.recoveryTimeLimits.set(namespace, command.cdw11 & 0xffff);
  },
};

/** Every host is granted all the queues, so the grant cannot change between resets. */
function queueGrant({ device }: AdminCall): number {
  return (device.profile.nvme.ioQueues - 1) * 0x10001;
}

const numberOfQueues: Feature = {
  get: queueGrant,
  set(call): number {
    const { cdw11 } = call.command;
    if (call.controller.completionQueues.size > 0) throw new NvmeError("CommandSequenceError", "I/O queues exist");
    checkField((cdw11 & 0xffff) !== 0xffff && cdw11 >>> 16 !== 0xffff, "65,536 queues cannot be asked for");
    return queueGrant(call);
  },
};

function vectorOf({ controller, command }: AdminCall): number {
  const vector = command.cdw11 & 0xffff;
  checkField(vector < (controller.port.queues?.vectors ?? 1), `there is no vector ${vector}`);
  return vector;
}

const interruptVector: Feature = {
  get(call, { uncoalescedVectors }): number {
    const vector = vectorOf(call);
    return vector | (uncoalescedVectors.has(vector) ? COALESCING_DISABLED : 0);
  },
  set(call): void {
    const { uncoalescedVectors } = call.controller.settings;
    if (call.command.cdw11 & COALESCING_DISABLED) uncoalescedVectors.add(vectorOf(call));
    else uncoalescedVectors.delete(vectorOf(call));
  },
};

export function timestampOf({ timestamp: { base, setByHost } }: Settings, clock: Clock): Buffer {
  return timestamp.encode({ milliseconds: Math.floor(base + clock.now()) % 2 ** 48, origin: Number(setByHost) });
}

const timestampFeature: Feature = {
  get: ({ device, data }, settings) => scatter(data, timestampOf(settings, device.parts.clock)),
  set({ device, controller, data }): void {
    const { milliseconds } = timestamp.decode(gather(data, timestamp.size));
    controller.settings.timestamp = { base: milliseconds - device.parts.clock.now(), setByHost: true };
  },
};

const keepAliveTimer: Feature = {
  offered: ({ controller }) => controller.isFabrics,
  get: ({ controller }, _settings, select) => (select === FeatureSelect.Current ? controller.keepAlive.timeout : 0),
  set({ controller, command }): void {
    controller.keepAlive.timeout = command.cdw11;
  },
};

const hostIdentifier: Feature = {
  offered: ({ controller }) => controller.port.hostId !== undefined,
  get({ controller, command, data }): void {
    checkField((command.cdw11 & EXTENDED_HOST_ID) !== 0, "over a fabric the Host Identifier has 128 bits");
    scatter(data, controller.port.hostId as Buffer);
  },
};

export const FEATURES: Readonly<Record<number, Feature>> = {
  [FeatureId.Arbitration]: saveable("arbitration", 0xffffff07),
  [FeatureId.PowerManagement]: saveable("powerManagement", 0xff, (_call, value) => {
    checkField((value & 0x1f) === 0, "power state 0 is the only one");
  }),
  [FeatureId.TemperatureThreshold]: temperatureThreshold,
  [FeatureId.ErrorRecovery]: errorRecovery,
  [FeatureId.VolatileWriteCache]: saveable("writeCache", 0x1, ({ device }, enabled) =>
    enabled ? undefined : device.flushAll(),
  ),
  [FeatureId.NumberOfQueues]: numberOfQueues,
  [FeatureId.InterruptCoalescing]: onPcie(saveable("interruptCoalescing", 0xffff)),
  [FeatureId.InterruptVector]: onPcie(interruptVector),
  [FeatureId.WriteAtomicity]: saveable("writeAtomicity", 0x1),
  [FeatureId.AsyncEventConfiguration]: asyncEvents,
  [FeatureId.Timestamp]: timestampFeature,
  [FeatureId.KeepAliveTimer]: keepAliveTimer,
  [FeatureId.HostIdentifier]: hostIdentifier,
};
