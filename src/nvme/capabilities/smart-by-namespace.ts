// The SMART log of one namespace: its own data units and commands, and the drive's figures for the rest.
import { z } from "zod";
import type { Capability } from "../capability.js";
import type { AdminCall } from "../command-row.js";
import type { CapabilityModule, Device } from "../device.js";
import { count, savedField } from "../saved/field.js";
import type { Traffic } from "../saved/records.js";
import { LogId, smartByNamespaceField } from "../spec/logs.js";
import { ALL_NAMESPACES } from "../spec/opcodes.js";

const traffic = z.strictObject({
  sectorsRead: count,
  sectorsWritten: count,
  readCommands: count,
  writeCommands: count,
});

/** By UUID, since an NSID passes from one namespace to another. */
const TRAFFIC = savedField<Record<string, Traffic>>({
  key: "traffic",
  schema: () => z.record(z.uuid(), traffic),
  initial: () => ({}),
});

function build({ device, controller, command: { nsid } }: AdminCall): Buffer {
  const namespace = nsid === 0 || nsid === ALL_NAMESPACES ? undefined : device.inventory.active(nsid, controller);
  return device.health.smartLog(controller.settings.values, namespace?.traffic);
}

function create({ saved, inventory }: Device): Capability {
  for (const { record, traffic } of inventory.all()) Object.assign(traffic, saved.get(TRAFFIC)[record.uuid]);
  saved.supply(TRAFFIC, () =>
    Object.fromEntries(inventory.all().map(({ record, traffic }) => [record.uuid, { ...traffic }])),
  );
  return {
    logs: { [LogId.Smart]: { build } },
    describeController: (bytes) => smartByNamespaceField.write(bytes, { smartByNamespace: true }),
  };
}

export const smartByNamespace: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.smartByNamespace,
  saves: [TRAFFIC],
  create,
};
