// Puts a drive's namespaces into a given state.
import { setTimeout as sleep } from "node:timers/promises";
import type { NvmeClient } from "../../host/nvme/client.js";
import { NamespaceAction } from "../../nvme/spec/admin.js";
import { Cns, identifyNamespace } from "../../nvme/spec/identify.js";
import { LogId, SanitizeStatus, sanitizeLog } from "../../nvme/spec/logs.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { UserError } from "../../support/errors.js";
import type { Decoded } from "../../support/layout.js";

const SANITIZE_POLL_MS = 100;
const SANITIZE_TIMEOUT_MS = 3_600_000;

type Identity = Decoded<typeof identifyNamespace>;

export interface NamespaceShape {
  readonly nsid: number;
  readonly attached: boolean;
  readonly blockSize: number;
  /** What Namespace Management needs to make it again. */
  readonly fields: Pick<
    Identity,
    "size" | "capacity" | "formatIndex" | "formatIndexHigh" | "protectionType" | "shared"
  >;
}

export async function readShapes(nvme: NvmeClient, managed: boolean): Promise<NamespaceShape[]> {
  const attached = await nvme.namespaceIds("attached");
  const shapes: NamespaceShape[] = [];
  for (const nsid of managed ? await nvme.namespaceIds("allocated") : attached) {
    const identity = identifyNamespace.decode(
      await nvme.identify(managed ? Cns.AllocatedNamespace : Cns.Namespace, nsid),
    );
    const { size, capacity, formatIndex, formatIndexHigh, protectionType, shared, formats } = identity;
    const fields = { size, capacity, formatIndex, formatIndexHigh, protectionType, shared };
    const blockSize = 2 ** (formats[formatIndex]?.blockSizeLog2 ?? 0);
    shapes.push({ nsid, attached: attached.includes(nsid), blockSize, fields });
  }
  return shapes;
}

/** Deletes and creates what differs, and spares `kept`. A namespace that is made anew has the NSID that the drive picks. */
export async function reshape(
  nvme: NvmeClient,
  wanted: readonly NamespaceShape[],
  kept: readonly number[],
): Promise<NamespaceShape[]> {
  const isSame = (a: NamespaceShape, b: NamespaceShape): boolean =>
    a.nsid === b.nsid && JSON.stringify(a.fields) === JSON.stringify(b.fields);
  const present = await readShapes(nvme, true);
  for (const shape of present) {
    if (kept.includes(shape.nsid) || wanted.some((other) => isSame(shape, other))) continue;
    await nvme.deleteNamespace(shape.nsid);
  }
  const made: NamespaceShape[] = [];
  for (const shape of wanted) {
    const now = present.find((other) => isSame(shape, other)) ?? { nsid: await create(nvme, shape), attached: false };
    if (shape.attached && !now.attached) await nvme.attachNamespace(now.nsid);
    if (!shape.attached && now.attached) await nvme.detachNamespace(now.nsid);
    made.push({ ...shape, nsid: now.nsid });
  }
  return made;
}

async function create(nvme: NvmeClient, { fields }: NamespaceShape): Promise<number> {
  const data = identifyNamespace.encode(fields);
  return (await nvme.admin({ opcode: AdminOpcode.NamespaceManagement, cdw10: NamespaceAction.Create, data })).result;
}

export async function isSanitizing(nvme: NvmeClient): Promise<boolean> {
  return sanitizeLog.decode(await nvme.getLog(LogId.Sanitize, sanitizeLog.size)).status === SanitizeStatus.InProgress;
}

export async function awaitSanitize(nvme: NvmeClient): Promise<void> {
  const deadline = performance.now() + SANITIZE_TIMEOUT_MS;
  while (await isSanitizing(nvme)) {
    if (performance.now() > deadline) throw new UserError("the drive has been sanitizing for an hour");
    await sleep(SANITIZE_POLL_MS);
  }
}
