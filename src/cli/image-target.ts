import { type ReachedDrive, reachFolder } from "../drive/reach.js";
import type { DriveStatus } from "../drive/status.js";
import { NvmeClient } from "../host/nvme/client.js";
import { NvmeStatusError } from "../host/nvme/error.js";
import { ImageFormats } from "../image/formats.js";
import type { BoundedNamespace } from "../image/transfer.js";
import { Status } from "../nvme/spec/status.js";
import { UserError } from "../support/errors.js";

export const imageFormats: ImageFormats = new ImageFormats("qemu-img");

interface ImageTarget {
  readonly drive: ReachedDrive;
  readonly status: DriveStatus;
  readonly nvme: NvmeClient;
  readonly namespace: BoundedNamespace;
}

/** Runs an import or an export on a namespace of a folder: `nsid`, or the only one. */
export async function withNamespace(
  dir: string,
  nsid: number | undefined,
  work: (target: ImageTarget) => Promise<void>,
): Promise<void> {
  const drive = await reachFolder(dir);
  try {
    const status = await drive.status();
    const namespace = chooseNamespace(status, nsid);
    await work({ drive, status, nvme: new NvmeClient(drive.initiator), namespace }).catch((error: unknown) => {
      throw error instanceof NvmeStatusError ? explain(error, dir, namespace.nsid) : error;
    });
  } finally {
    await drive.close();
  }
}

export function lockedError(dir: string, nsid: number): UserError {
  return new UserError(
    `namespace ${nsid} is locked, or behind the shadow MBR; serve the drive, run "opaldrive tcg ${dir} unlock", and try again`,
  );
}

function chooseNamespace({ namespaces, locking }: DriveStatus, nsid: number | undefined): BoundedNamespace {
  const attached = namespaces.filter((namespace) => namespace.attached);
  const [chosen, ...others] = attached.filter((namespace) => namespace.nsid === (nsid ?? namespace.nsid));
  if (chosen && others.length === 0) {
    const placed = locking.ranges.filter((range) => range.namespaces.includes(chosen.nsid) && range.length > 0);
    return { ...chosen, boundaries: placed.flatMap(({ start, length }) => [start, start + length]) };
  }
  if (attached.length === 0) throw new UserError("the drive has no attached namespace; create and attach one first");
  const problem = nsid === undefined ? "the drive has several namespaces" : `namespace ${nsid} is not attached`;
  throw new UserError(`${problem}; give --nsid one of ${attached.map((namespace) => namespace.nsid).join(", ")}`);
}

function explain(error: NvmeStatusError, dir: string, nsid: number): Error {
  if (error.code === Status.AccessDenied) return lockedError(dir, nsid);
  if (error.code !== Status.NamespaceWriteProtected) return error;
  return new UserError(`namespace ${nsid} is write protected; lift the protection, or use another namespace`);
}
