import { z } from "zod";
import { KiB, MiB } from "../../support/size.js";
import { controllerKeys } from "./controller.js";
import { metadataKeys } from "./metadata.js";
import { pathKeys } from "./paths.js";
import { blockSize, count, integer, MAX_CAPACITY, oneOf, setOf, size, toggle } from "./values.js";

export const SANITIZE_ACTIONS = ["crypto-erase", "block-erase", "overwrite"] as const;

const scope = z.enum(["namespace", "all"]).default("namespace");

export const nvme = z.strictObject({
  capacity: size(512, MAX_CAPACITY, 512)
    .optional()
    .describe("Bytes that all namespaces may take together; if left out, 1 TiB or the first namespaces' sum if larger"),
  maxNamespaces: count(1, 1024, 16, "Most namespaces"),
  maxNamespaceId: integer(1, 1024).optional().describe("The highest valid NSID (NN); maxNamespaces if left out"),
  blockSizes: z.array(blockSize).min(1).max(2).prefault([512, 4096]).describe("The LBA formats, in order"),
  ioQueues: count(2, 64, 16, "Most I/O queue pairs per controller"),
  queueEntries: oneOf(64, 128, 256, 512, 1024, 2048, 4096).prefault(1024).describe("Most entries per queue"),
  maxTransferSize: size(128 * KiB, 4 * MiB, 128 * KiB)
    .default(MiB)
    .describe("Most bytes per command, a power of two"),
  namespaceManagement: toggle(true, "Namespace Management and Attachment"),
  writeProtection: z
    .enum(["none", "basic", "until-power-cycle", "permanent", "all"])
    .default("all")
    .describe("Namespace Write Protection: none, states 0 and 1, those and one guarded state, or all four"),
  rpmbTargets: count(0, 7, 1, "RPMB targets"),
  rpmbSize: size(128 * KiB, 32 * MiB, 128 * KiB)
    .default(128 * KiB)
    .describe("Bytes per RPMB target"),
  sanitize: toggle(true, "Sanitize"),
  sanitizeActions: setOf(SANITIZE_ACTIONS).prefault(SANITIZE_ACTIONS).describe("The sanitize actions that exist"),
  formatScope: scope.describe("What a Format reaches; with all, the namespaces share one LBA format"),
  eraseScope: scope.describe("What a Format with a secure erase reaches"),
  broadcastFormat: toggle(true, "Whether Format takes NSID FFFFFFFFh"),
  formatCryptoErase: toggle(true, "Whether Format offers a cryptographic erase"),
  cacheLoss: z
    .union([z.enum(["none", "all"]), z.number().gt(0).lt(1)], 'expected "none", "all" or a share between 0 and 1')
    .default("none")
    .describe("The unflushed blocks that a power cycle drops: none, all, or a seeded share"),
  ...pathKeys,
  ...metadataKeys,
  ...controllerKeys,
});
