import { existsSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Command } from "commander";
import { UserError } from "../support/errors.js";
import { showProgress } from "../support/progress.js";
import { formatSize } from "../support/size.js";
import { examples, nsidOption } from "./options.js";
import { remark } from "./output.js";

const BLOCK_SIZE = 512;

export function register(program: Command): void {
  program
    .command("import")
    .description("overwrite the start of a namespace with a disk image")
    .argument("<dir>", "the drive's folder, served or not; if there is none, a drive of the image's size is made")
    .argument("<image>", "a raw image, or any that qemu-img reads")
    .option("--nsid <n>", "the namespace, if there are several", nsidOption)
    .option("--format <format>", "the image's format, such as raw or qcow2 (default: detected)")
    .addHelpText("after", examples("opaldrive import my-drive debian.qcow2"))
    .action(importImage);
}

async function importImage(dir: string, image: string, flags: { nsid?: number; format?: string }): Promise<void> {
  const found = statSync(image, { throwIfNoEntry: false });
  if (!found?.isFile() || found.size === 0)
    throw new UserError(`${image} is missing, empty or no file; name a disk image`);
  if (!existsSync(dir) && (flags.nsid ?? 1) !== 1)
    throw new UserError(`${dir} does not exist, and a new drive has namespace 1 alone; drop --nsid`);
  const { imageFormats, withNamespace } = await import("./image-target.js");
  const { importRaw } = await import("../image/transfer.js");
  const format = flags.format ?? (await imageFormats.detect(image));
  await imageFormats.readAsRaw(image, format, nearestExisting(resolve(dir)), async (raw) => {
    const { size } = statSync(raw);
    if (!existsSync(dir)) await createToFit(dir, size);
    await withNamespace(dir, flags.nsid, async ({ nvme, namespace }) => {
      const progress = showProgress("Importing");
      await importRaw(nvme, namespace, raw, progress).finally(() => progress.finish());
      remark(`Imported ${formatSize(size)} (${format}) into namespace ${namespace.nsid} of ${dir}.`);
    });
  });
}

async function createToFit(dir: string, size: number): Promise<void> {
  const { createDirectory } = await import("../drive/directory.js");
  const { resolveProfile } = await import("../profile/resolve.js");
  const profile = resolveProfile({ namespaces: [{ size: Math.ceil(size / BLOCK_SIZE) * BLOCK_SIZE }] });
  (await createDirectory(dir, profile)).release();
}

/** A converted image goes on the drive's own disk, which must have room for its data anyway. */
function nearestExisting(path: string): string {
  return existsSync(path) ? path : nearestExisting(dirname(path));
}
