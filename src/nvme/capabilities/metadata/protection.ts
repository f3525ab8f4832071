// Generates and checks protection information, as PRINFO asks. Without it in the format, PRINFO means nothing.
import { hex } from "../../../support/text.js";
import { NvmeError } from "../../error.js";
import type { Command } from "../../spec/command.js";
import { PROTECTION_SHIFT, ProtectionFlag } from "../../spec/metadata.js";
import { UNCHECKED_TAG } from "../../spec/protection.js";
import type { StatusName } from "../../spec/status.js";
import type { Blocks, Target } from "./blocks.js";

/** What a command says of the protection information of one range of blocks. */
export interface Expectation {
  readonly lba: number;
  /** PRINFO. */
  readonly flags: number;
  /** Of the first block. */
  readonly referenceTag: number;
  readonly applicationTag: number;
  readonly applicationMask: number;
}

export function expectationOf({ cdw3 = 0, cdw12, cdw14, cdw15 }: Command, lba: number, target: Target): Expectation {
  const upperBits = target.settings.guardBits === 64 ? cdw3 & 0xffff : 0;
  return {
    lba,
    flags: target.protection ? (cdw12 >>> PROTECTION_SHIFT) & 0xf : 0,
    referenceTag: upperBits * 2 ** 32 + cdw14,
    applicationTag: cdw15 & 0xffff,
    applicationMask: cdw15 >>> 16,
  };
}

/** For a host that knows nothing of metadata: the drive generates it, with the LBA as the reference tag. */
export function standInExpectation(lba: number, { protection }: Target, checks: number): Expectation {
  const flags = protection ? ProtectionFlag.Action | checks : 0;
  return { lba, flags, referenceTag: lba % (protection?.referenceLimit ?? 1), applicationTag: 0, applicationMask: 0 };
}

export function asksAction({ flags }: Expectation): boolean {
  return (flags & ProtectionFlag.Action) !== 0;
}

export function refuseProtection(reason: string): never {
  throw new NvmeError("InvalidProtectionInfo", reason);
}

/** Refuses a check of the reference tag that the namespace's type rules out. */
export function validate({ protection, settings }: Target, { lba, flags, referenceTag }: Expectation): void {
  if (!protection || !(flags & ProtectionFlag.CheckReference)) return;
  if (settings.protectionType === 3) refuseProtection("type 3 has no reference tag to check");
  if (settings.protectionType === 1 && referenceTag !== lba % protection.referenceLimit) {
    refuseProtection(`under type 1 the reference tag, ${referenceTag}, must be that of the first block, ${lba}`);
  }
}

/** For the blocks that follow the first `done`. */
export function advanced(target: Target, expected: Expectation, done: number): Expectation {
  return { ...expected, lba: expected.lba + done, referenceTag: referenceTagAt(target, expected, done) };
}

export function generate(blocks: Blocks, expected: Expectation): void {
  const { target } = blocks;
  for (let index = 0; target.protection && index < blocks.count; index++) {
    const referenceTag = referenceTagAt(target, expected, index);
    target.protection.write(blocks.dataOf(index), blocks.metadataOf(index), expected.applicationTag, referenceTag);
  }
}

/** Throws for the first block that fails. The reason names no stored value, since those are the user's data. */
export function check(blocks: Blocks, expected: Expectation): void {
  const { target } = blocks;
  const { protection, settings } = target;
  const { flags, applicationTag, applicationMask } = expected;
  for (let index = 0; protection && index < blocks.count; index++) {
    const metadata = blocks.metadataOf(index);
    const found = { application: protection.applicationTag(metadata), reference: protection.referenceTag(metadata) };
    const mayBeUnchecked = settings.protectionType !== 3 || found.reference === protection.referenceLimit - 1;
    if (found.application === UNCHECKED_TAG && mayBeUnchecked) continue;
    const lba = expected.lba + index;
    if (flags & ProtectionFlag.CheckGuard && !protection.guardHolds(blocks.dataOf(index), metadata)) {
      fail("GuardCheckError", lba, "guard does not match its data");
    }
    if (flags & ProtectionFlag.CheckApplication && (found.application ^ applicationTag) & applicationMask) {
      const wanted = `${hex(applicationTag, 4)}h under the mask ${hex(applicationMask, 4)}h`;
      fail("ApplicationTagCheckError", lba, `application tag is not ${wanted}`);
    }
    const referenceTag = referenceTagAt(target, expected, index);
    if (flags & ProtectionFlag.CheckReference && found.reference !== referenceTag) {
      fail("ReferenceTagCheckError", lba, `reference tag is not ${referenceTag}`);
    }
  }
}

function referenceTagAt({ protection, settings }: Target, { referenceTag }: Expectation, index: number): number {
  return !protection || settings.protectionType === 3
    ? referenceTag
    : (referenceTag + index) % protection.referenceLimit;
}

function fail(status: StatusName, lba: number, what: string): never {
  throw new NvmeError(status, `block ${lba}'s ${what}`, { lba });
}
