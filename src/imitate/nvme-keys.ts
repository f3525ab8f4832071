// The identity, the controller and the namespaces.
import { SANITIZE_ACTIONS } from "../profile/keys/nvme.js";
import { GiB, KiB, MiB } from "../support/size.js";
import type { FeatureValues } from "../tcg/spec/level0.js";
import { type Draft, inHex } from "./draft.js";
import type { Evidence, NamespaceEvidence } from "./evidence.js";
import { decodeRegisters, type Registers } from "./registers.js";

const BLOCK_SIZES = [512, 4096];
const PAGE_SIZE = 4 * KiB;
const TRANSFER_SIZE = { least: 128 * KiB, most: 4 * MiB };
const RPMB_UNIT = 128 * KiB;
const MOST_NAMESPACES = 1024;

/** Ours that is nearest to a drive's, which may count metadata: 520 gives 512. */
export function nearestBlockSize(size: number): number {
  return size < 2048 ? 512 : 4096;
}

export function draftIdentity(draft: Draft, { model, firmware, registers = {}, pci, namespaces = [] }: Evidence): void {
  draft.setEach("identity", {
    model,
    firmware,
    pciVendorId: inHex(registers.vid, 4),
    pciSubsystemVendorId: inHex(registers.ssvid, 4),
    pciDeviceId: inHex(pci?.deviceId, 4),
    pciSubsystemId: inHex(pci?.subsystemId, 4),
    oui: inHex(registers.ieee, 6),
    eui64: namespaces.some(({ hasEui64 }) => hasEui64) || undefined,
  });
  if (registers.vid !== undefined && !pci) {
    draft.guesses.push("the PCI device ID, by which Linux chooses its quirks, is opaldrive's; add lspci -nn");
  }
}

export function draftController(draft: Draft, { registers = {} }: Evidence): void {
  const { mdts, oacs, fna, sanicap } = registers;
  if (registers.nn === undefined && oacs === undefined) {
    draft.guesses.push("the controller is a plain one with one namespace; add the output of nvme id-ctrl");
  }
  const fields = decodeRegisters(registers);
  const transfer = mdts === 0 ? TRANSFER_SIZE.most : PAGE_SIZE * 2 ** (mdts ?? 0);
  const offered = [fields.sanitizeCryptoErase, fields.sanitizeBlockErase, fields.sanitizeOverwrite];
  const sanitizeActions = SANITIZE_ACTIONS.filter((_, index) => offered[index]);
  const scope = (all: boolean): string => (all ? "all" : "namespace");
  draft.setEach("nvme", {
    ...(mdts !== undefined && {
      maxTransferSize: Math.min(Math.max(transfer, TRANSFER_SIZE.least), TRANSFER_SIZE.most),
    }),
    ...(oacs !== undefined && { namespaceManagement: fields.namespaceManagement }),
    ...(sanicap !== undefined && (sanitizeActions.length > 0 ? { sanitizeActions } : { sanitize: false })),
    ...(fna !== undefined && {
      formatScope: scope(fields.formatAffectsAll),
      eraseScope: scope(fields.eraseAffectsAll),
      broadcastFormat: !fields.noBroadcastFormat,
      formatCryptoErase: fields.formatCryptoErase,
    }),
  });
  draftProtection(draft, registers);
}

function draftProtection(draft: Draft, registers: Registers): void {
  const fields = decodeRegisters(registers);
  const { rpmbTargets, writeProtectUntilPowerCycle: forNow, writeProtectPermanently: forGood } = fields;
  if (rpmbTargets > 0) draft.set({ nvme: { rpmbTargets, rpmbSize: (fields.rpmbSize0Based + 1) * RPMB_UNIT } });
  if (!fields.writeProtect) return;
  draft.set({ nvme: { writeProtection: "basic" } });
  if (forNow || forGood) {
    draft.set({ nvme: { writeProtection: forNow && forGood ? "all" : forNow ? "until-power-cycle" : "permanent" } });
  }
}

function blockSizeOf({ formats, formatIndex = 0 }: NamespaceEvidence): number | undefined {
  const size = formats[formatIndex]?.blockSize;
  return size && nearestBlockSize(size);
}

/** After the TCG keys, since CNL's keys bound the number of namespaces. */
export function draftNamespaces(draft: Draft, evidence: Evidence, { geometry }: FeatureValues): void {
  const { registers = {}, namespaces = [] } = evidence;
  const attached = namespaces.filter(({ blocks }) => blocks);
  const { namespaceLocking, keys } = draft.profile.opal;
  const highest = Math.min(Math.max(registers.nn ?? 1, attached.length), MOST_NAMESPACES);
  const most = Math.min(registers.mnan || highest, highest, namespaceLocking ? keys : highest);
  draft.set({
    nvme: { maxNamespaces: most, maxNamespaceId: highest > most ? highest : undefined },
    opal: { keys: most > keys ? most : undefined },
  });

  const reported = geometry?.logicalBlockSize && nearestBlockSize(geometry.logicalBlockSize);
  const inUse = attached.map((namespace) => blockSizeOf(namespace) ?? (reported || 512));
  const stale = reported && attached.some(blockSizeOf) && !inUse.includes(reported);
  const listed = namespaces.flatMap(({ formats }) => formats).filter(({ metadataSize }) => metadataSize === 0);
  const sizes = [...listed.map(({ blockSize }) => blockSize), ...inUse, reported].filter((size) =>
    BLOCK_SIZES.includes(size ?? 0),
  );
  if (listed.length > 0) draft.set({ nvme: { blockSizes: [...new Set(sizes)] } });

  const made = attached.map(({ blocks = 0 }, index) => ({
    size: blocks * (inUse[index] ?? 0),
    blockSize: inUse[index] ?? 0,
  }));
  if (
    stale &&
    draft.set({
      namespaces: made.map(({ size }) => ({ size: size - (size % reported), blockSize: reported })),
      quirks: ["stale-geometry"],
    })
  ) {
    draft.guesses.push(
      `quirk stale-geometry, since Level 0 and id-ns differ; a Format to ${inUse[0]} bytes gets there`,
    );
  } else if (made.length === 0 || !draft.set({ namespaces: made.slice(0, most) })) {
    if (reported) draft.set({ namespaces: [{ size: GiB, blockSize: reported }] });
    if (made.length === 0) draft.guesses.push("one namespace of 1 GiB; add the output of nvme id-ns");
  }
  if (registers.tnvmcap) draft.set({ nvme: { capacity: registers.tnvmcap } });
}
