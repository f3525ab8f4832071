// The checks that every I/O command passes.
import { crossingRefusal, extentIndex, readRefusal, writeRefusal } from "../../siis/lock-view.js";
import type { Footprint } from "../block-range.js";
import type { IoCommand } from "../command-row.js";
import type { ControllerState } from "../controller/controller-state.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import type { Namespace } from "../namespace.js";
import type { Request } from "../ports.js";
import { blockCount, startingLba } from "../spec/io.js";
import { footprintOf } from "./footprint.js";
import { firstMarked } from "./uncorrectable.js";

/** Call it before each step of a command. Its host takes an abandoned one for dead, and may write the same blocks anew. */
export function refuseIfAbandoned({ abandoned }: Request): void {
  if (abandoned) throw new NvmeError("AbortedQueueDeletion", "its queue is gone");
}

export function namespaceFor(
  nsid: number,
  device: Device,
  controller: ControllerState,
  row: IoCommand,
  request: Request,
): Namespace {
  refuseIfAbandoned(request);
  return device.namespaceFor(controller, nsid, row);
}

/** Throws unless the command may run. */
export function admit(
  device: Device,
  controller: ControllerState,
  namespace: Namespace,
  row: IoCommand,
  request: Request,
  listed: Footprint,
): void {
  const { command } = request;
  row.check?.(device, namespace, listed);
  if (row.access === "read") admitRead(namespace, row, startingLba(command), blockCount(command));
  else if (row.access === "write") admitWrite(namespace, startingLba(command), blockCount(command));
  else {
    for (const { lba, blocks } of listed.writes) admitWrite(namespace, lba, blocks);
    for (const { lba, blocks } of listed.reads) admitRead(namespace, row, lba, blocks);
  }
  if (device.hasIoChecks)
    device.admitIo({ controller, namespace, request, footprint: footprintOf(row, request, listed) });
}

function admitRead(namespace: Namespace, row: IoCommand, lba: number, blocks: number): void {
  const { view, record } = namespace;
  checkBounds(namespace, lba, blocks);
  denyIf(readRefusal(view, lba, blocks), lba);
  if (!row.getsZeros) {
    // CNL 2.5. A command that may read has one outcome for all its blocks, so the first tells.
    const first = view.extents[extentIndex(view, lba)];
    if (first?.read === "zeros") denyIf(`${first.owner} is read-locked`, lba);
  }
  refuseCrossing(namespace, lba, blocks);
  const marked = firstMarked(record.uncorrectable, lba, blocks);
  // A read of the shadow MBR does not reach the media.
  if (marked !== undefined && view.extents[extentIndex(view, marked)]?.read === "media") {
    throw new NvmeError("UnrecoveredReadError", `Write Uncorrectable marked block ${marked}`, { lba: marked });
  }
}

/** A write that is both locked and read-only reports the lock. */
function admitWrite(namespace: Namespace, lba: number, blocks: number): void {
  checkBounds(namespace, lba, blocks);
  denyIf(writeRefusal(namespace.view, lba, blocks), lba);
  refuseCrossing(namespace, lba, blocks);
  namespace.refuseIfReadOnly();
}

function refuseCrossing({ view }: Namespace, lba: number, blocks: number): void {
  const refusal = crossingRefusal(view, lba, blocks);
  if (refusal !== undefined) throw new NvmeError("InvalidField", refusal, { lba });
}

function checkBounds(namespace: Namespace, lba: number, blocks: number): void {
  if (lba + blocks <= namespace.blocks) return;
  const reason = `blocks ${lba}+${blocks} pass the end of namespace ${namespace.nsid}`;
  throw new NvmeError("LbaOutOfRange", reason, { lba: Math.min(lba, Number.MAX_SAFE_INTEGER) });
}

function denyIf(refusal: string | undefined, lba: number): void {
  if (refusal !== undefined) throw new NvmeError("AccessDenied", refusal, { lba });
}
