// Takes an I/O command from its checks to its end. A Read or a Write that need not wait allocates nothing here.
import type { Pending } from "../../media/media.js";
import type { BlockRange, Footprint } from "../block-range.js";
import { checkTransferSize, type IoCommand } from "../command-row.js";
import type { ControllerState } from "../controller/controller-state.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import { MAX_UNCORRECTABLE_RUNS } from "../limits.js";
import type { Namespace } from "../namespace.js";
import type { Request } from "../ports.js";
import { blockCount, FORCE_UNIT_ACCESS } from "../spec/io.js";
import { ALL_NAMESPACES } from "../spec/opcodes.js";
import { admit, namespaceFor } from "./admission.js";
import { footprintOf, listedBlocks } from "./footprint.js";
import { firstMarked, marked, unmarked } from "./uncorrectable.js";

export function runIo(device: Device, controller: ControllerState, row: IoCommand, request: Request): Pending {
  const { nsid } = request.command;
  if (row.broadcasts && nsid === ALL_NAMESPACES) return runOnAll(device, controller, row, request);
  return runOn(nsid, device, controller, row, request);
}

async function runOnAll(device: Device, controller: ControllerState, row: IoCommand, request: Request): Promise<void> {
  device.refuseIfBusy();
  const runs = device.inventory.attached(controller).map(async ({ nsid, gate }) => {
    while (gate.opening) await gate.opening;
    // One that was detached or deleted meanwhile is no longer among "all".
    if (device.inventory.findActive(nsid, controller)) await runOn(nsid, device, controller, row, request);
  });
  await Promise.allSettled(runs);
  await Promise.all(runs);
}

function runOn(nsid: number, device: Device, controller: ControllerState, row: IoCommand, request: Request): Pending {
  const opening = device.inventory.find(nsid)?.gate.opening;
  if (opening) return runAfter(opening, nsid, device, controller, row, request);
  const namespace = namespaceFor(nsid, device, controller, row, request);
  // A virtio host knows no MDTS, and were its request split, one part might move data before the next met a lock.
  if (row.transfers && controller.port.door !== "vhost-user") {
    checkTransferSize(device, blockCount(request.command) * namespace.blockSize);
  }
  const listed = listedBlocks(row, request);
  admit(device, controller, namespace, row, request, listed);
  const writes = row.access === "write" || listed.writes.length > 0;
  if (writes) {
    const preparing = device.beforeWrite();
    if (preparing) return runAfter(preparing, nsid, device, controller, row, request);
    const mends =
      namespace.record.uncorrectable.length > 0 && anyMarked(namespace, footprintOf(row, request, listed).writes);
    if (row.spoils || mends) return runChangingMarks(device, controller, row, request, listed);
  }
  const durable =
    (request.command.cdw12 & FORCE_UNIT_ACCESS) !== 0 || (writes && controller.settings.values.writeCache === 0);
  const pending = durable
    ? runDurably(device, controller, namespace, row, request, listed)
    : row.run(device, namespace, request, listed, controller);
  return pending && namespace.gate.track(pending);
}

/** Anything may have changed during the wait, so every check is made again. */
async function runAfter(wait: Promise<void>, ...again: Parameters<typeof runOn>): Promise<void> {
  await wait;
  await runOn(...again);
}

async function runDurably(
  device: Device,
  controller: ControllerState,
  namespace: Namespace,
  row: IoCommand,
  request: Request,
  listed: Footprint,
): Promise<void> {
  await row.run(device, namespace, request, listed, controller);
  // Force Unit Access covers the command's own blocks: a Copy's destination, or what a read reads.
  const { reads, writes } = footprintOf(row, request, listed);
  await namespace.media.flushBlocks(writes.length > 0 ? writes : reads);
}

function anyMarked({ record }: Namespace, ranges: readonly BlockRange[]): boolean {
  return ranges.some(({ lba, blocks }) => firstMarked(record.uncorrectable, lba, blocks) !== undefined);
}

/** Marks are saved state, so the whole command is one update. New data is durable before its marks go. */
function runChangingMarks(
  device: Device,
  controller: ControllerState,
  row: IoCommand,
  request: Request,
  listed: Footprint,
): Promise<void> {
  const { inventory } = device;
  return inventory.update(async (change, quiesce) => {
    const namespace = namespaceFor(request.command.nsid, device, controller, row, request);
    admit(device, controller, namespace, row, request, listed);
    // A write that came during the commit would find no marks to take away.
    if (row.spoils) await quiesce([namespace]);
    const { writes } = footprintOf(row, request, listed);
    const uncorrectable = writes.reduce(row.spoils ? marked : unmarked, namespace.record.uncorrectable);
    const namespaces = inventory.edited([namespace], () => ({ uncorrectable }));
    if (namespaces.reduce((sum, record) => sum + record.uncorrectable.length, 0) > MAX_UNCORRECTABLE_RUNS) {
      throw new NvmeError("CapacityExceeded", `at most ${MAX_UNCORRECTABLE_RUNS} runs of blocks can be uncorrectable`);
    }
    await namespace.gate.track(runDurably(device, controller, namespace, row, request, listed));
    inventory.put(change, { namespaces });
    change.onCommit(() => device.emit("marksChanged", { nsid: namespace.nsid, spoiled: row.spoils === true }));
  });
}
