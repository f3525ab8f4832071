import { existsSync, statSync } from "node:fs";
import { rename } from "node:fs/promises";
import { dirname } from "node:path";
import type { Command } from "commander";
import type { DriveStatus } from "../drive/status.js";
import { UserError } from "../support/errors.js";
import { showProgress } from "../support/progress.js";
import { examples, nsidOption } from "./options.js";
import { remark } from "./output.js";

interface ExportFlags {
  nsid?: number;
  format: string;
  replace?: boolean;
}

export function register(program: Command): void {
  program
    .command("export")
    .description("write a namespace's plaintext to a sparse disk image")
    .argument("<dir>", "the drive's folder, served or not")
    .argument("<image>", "the file to make")
    .option("--nsid <n>", "the namespace, if there are several", nsidOption)
    .option("--format <format>", "raw, or any that qemu-img writes", "raw")
    .option("--replace", "overwrite the file if it exists")
    .addHelpText("after", examples("opaldrive export my-drive disk.qcow2 --format qcow2"))
    .action(exportImage);
}

async function exportImage(dir: string, image: string, flags: ExportFlags): Promise<void> {
  checkDestination(image, flags);
  const { imageFormats, lockedError, withNamespace } = await import("./image-target.js");
  const { exportRaw } = await import("../image/transfer.js");
  await withNamespace(dir, flags.nsid, async ({ drive, status, nvme, namespace }) => {
    const { nsid } = namespace;
    const checkReadable = (now: DriveStatus): void => {
      if (hidesData(now, nsid)) throw lockedError(dir, nsid);
    };
    const fill = async (raw: string): Promise<void> => {
      const progress = showProgress("Exporting");
      await exportRaw(nvme, namespace, await drive.writtenBytes(nsid), raw, progress).finally(() => progress.finish());
      checkReadable(await drive.status());
    };
    checkReadable(status);
    await imageFormats.writeFromRaw(flags.format, dirname(image), fill, (finished) => rename(finished, image));
    remark(`Exported namespace ${nsid} of ${dir} to ${image} (${flags.format}).`);
  });
}

function checkDestination(image: string, { replace }: ExportFlags): void {
  if (!existsSync(dirname(image))) throw new UserError(`the folder ${dirname(image)} does not exist; make it first`);
  const found = statSync(image, { throwIfNoEntry: false });
  if (found && !found.isFile()) throw new UserError(`${image} is not a regular file; name one`);
  if (found && !replace) throw new UserError(`${image} exists; add --replace, or name another file`);
}

/** Under the shadow MBR reads succeed with other data, so their status alone would let a wrong image through. */
function hidesData({ locking: { mbr, ranges } }: DriveStatus, nsid: number): boolean {
  const covering = ranges.filter(
    ({ namespaces, namespaceGlobal, length }) => namespaces.includes(nsid) && (namespaceGlobal || length > 0),
  );
  return (mbr.enabled && !mbr.done) || covering.some((range) => range.readLockEnabled && range.readLocked);
}
