// The checks that every I/O command passes. The common case makes no promise and no closure.
import type { Pending } from "../../media/media.js";
import { extentIndex, readRefusal, writeRefusal } from "../../siis/lock-view.js";
import { checkTransferSize, type Footprint, type IoCall, type IoCommand } from "../command-row.js";
import type { ControllerState } from "../controller/controller-state.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import { MAX_UNCORRECTABLE_BLOCKS } from "../limits.js";
import type { Namespace } from "../namespace.js";
import type { Request } from "../ports.js";
import type { BlockRange } from "../scratch.js";
import { FORCE_UNIT_ACCESS } from "../spec/io.js";
import { ALL_NAMESPACES } from "../spec/opcodes.js";
import { countMarked, firstMarked, marked, unmarked } from "./uncorrectable.js";

export function runIo(device: Device, controller: ControllerState, row: IoCommand, request: Request): Pending {
  const { nsid } = request.command;
  if (row.broadcasts && nsid === ALL_NAMESPACES) return runOnAll(device, controller, row, request);
  return runOn(nsid, device, controller, row, request);
}

async function runOnAll(device: Device, controller: ControllerState, row: IoCommand, request: Request): Promise<void> {
  device.sanitizer.restrict();
  const runs = device.inventory.attached().map(async ({ nsid }) => runOn(nsid, device, controller, row, request));
  await Promise.allSettled(runs);
  await Promise.all(runs);
}

function runOn(nsid: number, device: Device, controller: ControllerState, row: IoCommand, request: Request): Pending {
  const opening = device.inventory.find(nsid)?.gate.opening;
  if (opening) return runAfter(opening, nsid, device, controller, row, request);
  const namespace = namespaceFor(nsid, device, request);
  const call = admit(device, namespace, row, request, row.footprint(request));
  if (call.writes.length > 0) {
    if (device.ledger.state.erased) return runAfter(noteFirstWrite(device), nsid, device, controller, row, request);
    if (row.spoils || mendsMarks(call)) return runChangingMarks(row, call);
  }
  const durable =
    (request.command.cdw12 & FORCE_UNIT_ACCESS) !== 0 ||
    (call.writes.length > 0 && controller.settings.values.writeCache === 0);
  const pending = durable ? runDurably(row, call) : row.run(call);
  return pending && namespace.gate.track(pending);
}

/** Anything may have changed during the wait, so every check is made again. */
async function runAfter(wait: Promise<void>, ...again: Parameters<typeof runOn>): Promise<void> {
  await wait;
  await runOn(...again);
}

async function runDurably(row: IoCommand, call: IoCall): Promise<void> {
  await row.run(call);
  await call.namespace.media.flush();
}

function namespaceFor(nsid: number, device: Device, request: Request): Namespace {
  if (request.abandoned) throw new NvmeError("AbortedQueueDeletion", "its queue is gone");
  device.sanitizer.restrict();
  return device.inventory.active(nsid);
}

function admit(device: Device, namespace: Namespace, row: IoCommand, request: Request, footprint: Footprint): IoCall {
  const { reads, writes } = footprint;
  const call = { device, namespace, request, reads, writes };
  row.check?.(call);
  for (const range of reads) checkBounds(call, row, range);
  for (const range of writes) checkBounds(call, row, range);
  for (const { lba, blocks } of reads) denyIf(readRefusal(namespace.view, lba, blocks), lba);
  for (const { lba, blocks } of writes) denyIf(writeRefusal(namespace.view, lba, blocks), lba);
  // After the locks: a write that is both locked and protected reports the lock.
  if (writes.length > 0) namespace.refuseIfProtected();
  for (const range of reads) checkReadable(namespace, range);
  return call;
}

function checkBounds({ device, namespace }: IoCall, row: IoCommand, { lba, blocks }: BlockRange): void {
  if (row.transfers) checkTransferSize(device, blocks * namespace.blockSize);
  if (lba + blocks > namespace.blocks) {
    const reason = `blocks ${lba}+${blocks} pass the end of namespace ${namespace.nsid}`;
    throw new NvmeError("LbaOutOfRange", reason, Math.min(lba, Number.MAX_SAFE_INTEGER));
  }
}

function denyIf(refusal: string | undefined, lba: number): void {
  if (refusal !== undefined) throw new NvmeError("AccessDenied", refusal, lba);
}

function checkReadable({ record, view }: Namespace, range: BlockRange): void {
  const lba = firstMarked(record.uncorrectable, range);
  // A read of the shadow MBR does not reach the media.
  if (lba !== undefined && view.extents[extentIndex(view, lba)]?.read === "media") {
    throw new NvmeError("UnrecoveredReadError", `Write Uncorrectable marked block ${lba}`, lba);
  }
}

function mendsMarks({ namespace, writes }: IoCall): boolean {
  for (const range of writes) {
    if (firstMarked(namespace.record.uncorrectable, range) !== undefined) return true;
  }
  return false;
}

/** Global Data Erased must never be found set over written data, so it is cleared first. */
function noteFirstWrite({ inventory, ledger }: Device): Promise<void> {
  return inventory.update((change) => {
    if (ledger.state.erased) ledger.put(change, { erased: false });
  });
}

/** Marks are saved state, so the whole command is one update. New data is durable before its marks go. */
function runChangingMarks(row: IoCommand, planned: IoCall): Promise<void> {
  const { device, request } = planned;
  const { inventory } = device;
  return inventory.update(async (change) => {
    const namespace = namespaceFor(planned.namespace.nsid, device, request);
    const call = admit(device, namespace, row, request, planned);
    const uncorrectable = call.writes.reduce(row.spoils ? marked : unmarked, namespace.record.uncorrectable);
    const namespaces = inventory.edited([namespace], () => ({ uncorrectable }));
    if (namespaces.reduce((sum, record) => sum + countMarked(record.uncorrectable), 0) > MAX_UNCORRECTABLE_BLOCKS) {
      throw new NvmeError("CapacityExceeded", `at most ${MAX_UNCORRECTABLE_BLOCKS} blocks can be uncorrectable`);
    }
    await namespace.gate.track(runDurably(row, call));
    inventory.put(change, { namespaces });
  });
}
