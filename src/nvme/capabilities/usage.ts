// NUSE as the blocks that take space in the backing files.
import { MediaError } from "../../media/media.js";
import type { Capability } from "../capability.js";
import type { AdminCall, Result } from "../command-row.js";
import type { CapabilityModule } from "../device.js";
import type { Namespace } from "../namespace.js";
import { Cns, identifyNamespace } from "../spec/identify.js";
import { AdminOpcode } from "../spec/opcodes.js";

const DESCRIBING: readonly number[] = [Cns.Namespace, Cns.AllocatedNamespace];

/** What was counted for an Identify that is under way. */
const counted = new WeakMap<AdminCall, number>();

async function countThenRun(call: AdminCall, run: () => Result | Promise<Result>): Promise<Result> {
  const find = (): Namespace | undefined => call.device.inventory.find(call.command.nsid);
  while (find()?.gate.opening) await find()?.gate.opening;
  const namespace = find();
  if (!namespace) return run();
  const { blockSize, record } = namespace;
  try {
    const stretches = await namespace.gate.track(namespace.media.written());
    const bytes = stretches.reduce((sum, { start, end }) => sum + end - start, 0);
    if (find()?.record.media === record.media) counted.set(call, bytes / blockSize);
  } catch (error) {
    // A host drops a namespace that it cannot identify, so all of it is reported as used instead.
    if (!(error instanceof MediaError)) throw error;
  }
  return run();
}

const capability: Capability = {
  aroundAdmin(call, run) {
    const { opcode, cdw10 } = call.command;
    return opcode === AdminOpcode.Identify && DESCRIBING.includes(cdw10 & 0xff) ? countThenRun(call, run) : run();
  },
  describeNamespace(bytes, namespace, call): void {
    const used = counted.get(call);
    if (namespace && used !== undefined) identifyNamespace.write(bytes, { used: Math.min(used, namespace.blocks) });
  },
};

export const usage: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.reportUsage,
  create: () => capability,
};
