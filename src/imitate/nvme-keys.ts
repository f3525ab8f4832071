// The identity, the controller and the namespaces.
import { SANITIZE_ACTIONS } from "../profile/keys/nvme.js";
import { GiB, KiB, MiB } from "../support/size.js";
import type { FeatureValues } from "../tcg/spec/level0.js";
import { type Draft, inHex } from "./draft.js";
import type { Evidence, LbaFormat, NamespaceEvidence } from "./evidence.js";
import { decodeRegisters, type Registers } from "./registers.js";

const BLOCK_SIZES = [512, 4096];
const METADATA_SIZES = [8, 16, 64];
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

/** Offers the formats with metadata that opaldrive has. Gives the keys of a namespace that uses one. */
function draftMetadata(draft: Draft, namespaces: readonly NamespaceEvidence[]): (of: NamespaceEvidence) => object {
  const nameOf = (format: LbaFormat | undefined): string => `${format?.blockSize}+${format?.metadataSize}`;
  const listed = namespaces
    .flatMap(({ formats }) => formats)
    .filter((format) => BLOCK_SIZES.includes(format.blockSize) && METADATA_SIZES.includes(format.metadataSize));
  const metadataFormats = [...new Map(listed.map((format) => [nameOf(format), format])).values()];
  if (metadataFormats.length > 0) draft.set({ nvme: { metadataFormats } });
  return ({ formats, formatIndex = 0, inlineMetadata, protectionType }) => {
    const format = metadataFormats.find((each) => nameOf(each) === nameOf(formats[formatIndex]));
    if (!format) return {};
    return {
      metadataSize: format.metadataSize,
      ...(inlineMetadata && { inlineMetadata }),
      ...(protectionType && { protectionType }),
    };
  };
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
  const metadataOf = draftMetadata(draft, namespaces);
  const plain = attached.map((namespace, index) => ("metadataSize" in metadataOf(namespace) ? 0 : inUse[index]));
  const wanted = [...listed.map(({ blockSize }) => blockSize), ...plain, (stale || attached.length === 0) && reported];
  const sizes = wanted.filter((size) => BLOCK_SIZES.includes(size || 0));
  if (listed.length > 0) draft.set({ nvme: { blockSizes: [...new Set(sizes)] } });

  const made = attached.map((namespace, index) => ({
    size: (namespace.blocks ?? 0) * (inUse[index] ?? 0),
    blockSize: inUse[index] ?? 0,
    ...metadataOf(namespace),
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
