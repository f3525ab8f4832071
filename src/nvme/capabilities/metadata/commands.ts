// The commands that move blocks, on a namespace with metadata. None writes, or gives the host, anything before all of its
// blocks have passed their checks.
import { gather } from "../../../media/data-buffer.js";
import type { Pending } from "../../../media/media.js";
import { type BlockRange, chunksOf, type Footprint } from "../../block-range.js";
import { checkField, type IoCommand, type Site } from "../../command-row.js";
import type { ControllerState } from "../../controller/controller-state.js";
import { NvmeError } from "../../error.js";
import { refuseIfAbandoned } from "../../io/admission.js";
import * as plain from "../../io/commands.js";
import { namedRange } from "../../io/footprint.js";
import type { Namespace } from "../../namespace.js";
import type { Request } from "../../ports.js";
import type { Command } from "../../spec/command.js";
import { startingLba, WRITE_ZEROES_DEALLOCATE } from "../../spec/io.js";
import { COPY_READ_PROTECTION_SHIFT, PROTECTION_CHECKS, taggedCopyRanges } from "../../spec/metadata.js";
import type { ProtectionField } from "../../spec/protection.js";
import { Blocks, type Target, targetOf } from "./blocks.js";
import { HostTransfer } from "./host-transfer.js";
import {
  advanced,
  asksAction,
  check,
  type Expectation,
  expectationOf,
  generate,
  refuseProtection,
  validate,
} from "./protection.js";

/** A field to spoil in those of a command's blocks that lie in `range`, or else in its first. */
export interface Spoiling {
  readonly field: ProtectionField;
  readonly range: BlockRange | undefined;
}

declare module "../../ports.js" {
  interface InjectedFaults {
    spoilings(command: Command): readonly Spoiling[];
  }
}

interface IoCall extends Site {
  readonly namespace: Namespace;
  readonly target: Target;
  readonly request: Request;
  readonly listed: Footprint;
}

/** The core's row, which still runs on a namespace without metadata. */
function extending(row: IoCommand, run: (call: IoCall) => Pending): IoCommand {
  return {
    ...row,
    run(device, namespace, request, listed, controller: ControllerState): Pending {
      const { metadata } = namespace.record;
      if (!metadata) return row.run(device, namespace, request, listed, controller);
      return run({ device, controller, namespace, target: targetOf(namespace, metadata), request, listed });
    },
  };
}

/** For work that holds `Blocks`. */
function inTurn({ device, request }: IoCall, work: () => Pending): Promise<void> {
  return device.bufferTurns.run(async () => {
    refuseIfAbandoned(request);
    await work();
  });
}

async function loadChecked(blocks: Blocks, expected: Expectation): Promise<Blocks> {
  await blocks.load(expected.lba);
  check(blocks, expected);
  return blocks;
}

/** An injected fault strikes after the drive's own checks, so that it is for the host's, or a later read's, to find. */
function spoil({ device, request }: IoCall, blocks: Blocks, lba: number): void {
  const first = { lba: startingLba(request.command), blocks: 1 };
  for (const { field, range = first } of device.parts.faults().spoilings(request.command)) {
    const end = Math.min(lba + blocks.count, range.lba + range.blocks);
    for (let at = Math.max(lba, range.lba); at < end; at++) {
      blocks.target.protection?.spoil(blocks.metadataOf(at - lba), field);
    }
  }
}

function protectAndStore(call: IoCall, blocks: Blocks, expected: Expectation): Pending {
  if (asksAction(expected)) generate(blocks, expected);
  else check(blocks, expected);
  spoil(call, blocks, expected.lba);
  return blocks.store(expected.lba);
}

const read = extending(plain.read, (call) => {
  const { device, namespace, target, request } = call;
  const transfer = new HostTransfer(call, target, request);
  const { lba, blocks: count } = namedRange(request);
  device.health.countRead(namespace, 1, count * target.blockSize);
  return inTurn(call, async () => {
    const blocks = await loadChecked(Blocks.blank(target, count), transfer.expected);
    spoil(call, blocks, lba);
    transfer.send(blocks);
  });
});

const write = extending(plain.write, (call) => {
  const { device, namespace, target, request } = call;
  const transfer = new HostTransfer(call, target, request);
  device.health.countWrite(namespace, 1, namedRange(request).blocks * target.blockSize);
  return inTurn(call, () => protectAndStore(call, transfer.receive(), transfer.expected));
});

/** The protection information on each side is checked, and not compared. */
const compare = extending(plain.compare, (call) => {
  const { device, namespace, target, request } = call;
  const transfer = new HostTransfer(call, target, request);
  const { expected } = transfer;
  if (asksAction(expected) && !transfer.blocksOnly) refuseProtection("Compare takes no PRACT");
  const { lba, blocks: count } = namedRange(request);
  device.health.countRead(namespace, 1, count * target.blockSize);
  return inTurn(call, async () => {
    const stored = await loadChecked(Blocks.blank(target, count), expected);
    const sent = transfer.receive();
    check(sent, expected);
    for (const side of [stored, sent]) {
      for (let index = 0; index < count; index++) target.protection?.fill(side.metadataOf(index), 0);
    }
    if (stored.data.equals(sent.data) && (transfer.blocksOnly || stored.metadata.equals(sent.metadata))) return;
    throw new NvmeError("CompareFailure", "the blocks or their metadata differ from those sent", { lba });
  });
});

const verify = extending(plain.verify, async (call) => {
  const { device, namespace, target, request } = call;
  const range = namedRange(request);
  const expected = expectationOf(request.command, range.lba, target);
  validate(target, expected);
  if (asksAction(expected)) refuseProtection("Verify takes no PRACT");
  device.health.countRead(namespace, 0, range.blocks * target.blockSize);
  for await (const { lba, blocks } of chunksOf(range, target.blockSize)) {
    await inTurn(call, async () => {
      await loadChecked(Blocks.blank(target, blocks), advanced(target, expected, lba - range.lba));
    });
  }
});

/** It deallocates, unless there is protection information to generate and keep. */
const writeZeroes = extending(plain.writeZeroes, async (call) => {
  const { target, request } = call;
  const range = namedRange(request);
  const expected = expectationOf(request.command, range.lba, target);
  if (expected.flags & PROTECTION_CHECKS) refuseProtection("Write Zeroes has nothing to check");
  if (!asksAction(expected) || request.command.cdw12 & WRITE_ZEROES_DEALLOCATE) {
    return target.media.deallocate(range.lba, range.blocks);
  }
  for await (const { lba, blocks } of chunksOf(range, target.blockSize)) {
    await inTurn(call, () =>
      protectAndStore(call, Blocks.blank(target, blocks), advanced(target, expected, lba - range.lba)),
    );
  }
});

type CopySource = BlockRange & Omit<Expectation, "flags">;

/** What Copy's `list` gives. */
interface CopyFootprint extends Footprint {
  readonly sources: readonly CopySource[];
}

const rangeFormatOf = ({ cdw12 }: Command): number => (cdw12 >> 8) & 0xf;

const copy = extending(plain.copy, (call) => {
  const { device, namespace, target, request, listed } = call;
  const { command } = request;
  const written = expectationOf(command, startingLba(command), target);
  const flags = target.protection ? (command.cdw12 >> COPY_READ_PROTECTION_SHIFT) & 0xf : 0;
  const sources = (listed as CopyFootprint).sources.map((source) => ({ ...source, flags }));
  const rangeFormat = target.settings.guardBits === 16 ? 0 : 1;
  if (target.protection && rangeFormatOf(command) !== rangeFormat) {
    throw new NvmeError("InvalidFormat", `this namespace's tags need source ranges of format ${rangeFormat}`);
  }
  checkField(
    sources.every((source) => asksAction(source) === asksAction(written)),
    "PRACT must be the same for the read and the write",
  );
  for (const expected of [...sources, written]) validate(target, expected);
  device.health.countRead(namespace, 1, 0);
  device.health.countWrite(namespace, 1, 0);
  return inTurn(call, async () => {
    const blocks = Blocks.blank(target, plain.totalBlocks(sources));
    let done = 0;
    for (const source of sources) {
      await loadChecked(blocks.part(done, source.blocks), source);
      done += source.blocks;
    }
    refuseIfAbandoned(request);
    await protectAndStore(call, blocks, written);
  });
});

/** `rangeFormats` is the number of formats that Copy's source ranges may have. */
export function metadataCommands(rangeFormats: 1 | 2): IoCommand[] {
  const list = ({ command, data }: Request): CopyFootprint => {
    const entry = taggedCopyRanges.slice(0, rangeFormats)[rangeFormatOf(command)];
    checkField(entry !== undefined, `there are no source ranges of format ${rangeFormatOf(command)}`);
    const count = (command.cdw12 & 0xff) + 1;
    const bytes = gather(data, count * entry.size);
    const sources = Array.from({ length: count }, (_, index): CopySource => {
      const { blocks0Based, ...source } = entry.decode(bytes, index * entry.size);
      return { ...source, blocks: blocks0Based + 1 };
    });
    const reads = sources.map(({ lba, blocks }) => ({ lba, blocks }));
    return { sources, reads, writes: [{ lba: startingLba(command), blocks: plain.totalBlocks(reads) }] };
  };
  return [read, write, compare, verify, writeZeroes, { ...copy, list }];
}
