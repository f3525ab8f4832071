// Host Behavior Support, and the retry delays that a host enables with it.
import { gather, scatter } from "../../media/data-buffer.js";
import type { Capability } from "../capability.js";
import { checkField, type Feature } from "../command-row.js";
import type { ControllerState } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import { FeatureId, FeatureSelect, hostBehaviorData } from "../spec/features.js";
import { RETRY_DELAYS } from "../spec/identify.js";
import type { StatusName } from "../spec/status.js";

interface HostBehavior {
  readonly retryDelays: boolean;
  readonly extendedFormats: boolean;
}

/** Which of the profile's delays each refusal asks for, if there are so many. */
const DELAY_OF: Partial<Record<StatusName, number>> = { NamespaceNotReady: 1, SanitizeInProgress: 2 };

const DEFAULT: HostBehavior = { retryDelays: false, extendedFormats: false };

/** By link, so that it outlasts a power cycle that the host does not notice. */
const behaviors = new WeakMap<object, HostBehavior>();

export function hostBehaviorOf(controller: ControllerState): HostBehavior {
  return behaviors.get(controller.link) ?? DEFAULT;
}

const feature: Feature = {
  get({ controller, data }, _settings, select): void {
    const { retryDelays, extendedFormats } = select === FeatureSelect.Current ? hostBehaviorOf(controller) : DEFAULT;
    scatter(data, hostBehaviorData.encode({ retryDelays: +retryDelays, extendedFormats: +extendedFormats }));
  },
  set({ controller, data }): void {
    const { retryDelays, extendedFormats } = hostBehaviorData.decode(gather(data, hostBehaviorData.size));
    checkField(retryDelays <= 1 && extendedFormats <= 1, "ACRE and LBAFEE are 0 or 1");
    behaviors.set(controller.link, { retryDelays: retryDelays === 1, extendedFormats: extendedFormats === 1 });
  },
};

function create({ profile: { nvme } }: Device): Capability {
  return {
    features: { [FeatureId.HostBehavior]: feature },
    describeController(bytes): void {
      for (const [index, delay] of nvme.retryDelaysMs.entries()) {
        bytes.writeUInt16LE(Math.ceil(delay / RETRY_DELAYS.unitMs), RETRY_DELAYS.offset + 2 * index);
      }
    },
    retryDelay: ({ status }, controller) =>
      hostBehaviorOf(controller).retryDelays ? Math.min(DELAY_OF[status] ?? 0, nvme.retryDelaysMs.length) : 0,
  };
}

export const hostBehavior: CapabilityModule<Capability> = {
  offered: ({ nvme }) =>
    nvme.version === "2.1" ||
    nvme.retryDelaysMs.length > 0 ||
    nvme.metadataFormats.some(({ guardBits }) => guardBits === 64),
  create,
};
