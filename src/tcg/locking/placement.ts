// Where a range may lie.
import type { Profile } from "../../profile/schema.js";
import type { NamespaceFacts, NamespaceGeometry } from "../../siis/interface.js";
import { checkParameter, MethodError } from "../error.js";
import type { Descriptor } from "../spec/level0.js";
import { rangeName } from "../spec/names.js";
import { type Range, rangeOf, type TcgState } from "../state.js";
import { objectsOf, spansOf } from "./ranges.js";

export type Bounds = Pick<Range, "start" | "length">;
type Geometry = Omit<Descriptor<"geometry">, "code" | "version" | "minorVersion" | "length">;

/** With no namespace, that of the first LBA format. */
export function geometryOf({ opal, nvme }: Profile, namespace: NamespaceGeometry | undefined): Geometry {
  const logicalBlockSize = namespace?.blockSize ?? nvme.blockSizes[0] ?? 512;
  const grid = opal.namespaceAlignment.find(({ nsid }) => nsid === namespace?.nsid) ?? opal;
  return {
    align: grid.alignmentRequired,
    logicalBlockSize,
    alignmentGranularity: Math.ceil(grid.alignmentSize / logicalBlockSize),
    lowestAlignedLba: grid.lowestAlignedLba,
  };
}

export function checkFits(profile: Profile, namespace: NamespaceGeometry, { start, length }: Bounds): void {
  const { nsid, blocks } = namespace;
  checkParameter(length === 0 || start + length <= blocks, `namespace ${nsid} has ${blocks} blocks (Core 5.7.3.3)`);
  const { align, alignmentGranularity: step, lowestAlignedLba: lowest } = geometryOf(profile, namespace);
  if (!align) return;
  const grid = `the grid of ${step} blocks from LBA ${lowest}`;
  checkParameter(start === 0 || start % step === lowest, `the start is off ${grid} (Opal 4.3.5.2.1.1)`);
  const remainder = start === 0 ? lowest : 0;
  checkParameter(length === 0 || length % step === remainder, `the end is off ${grid} (Opal 4.3.5.2.1.2)`);
}

/** `index` is the object that is to lie there. A length of 0 overlaps nothing (Core 5.7.3.4). */
export function checkNoOverlap(state: TcgState, nsid: number, bounds: Bounds, clause: string, index?: number): void {
  const other = objectsOf(state, nsid).parts.find((part) => {
    const { start, length } = rangeOf(state, part);
    return part !== index && Math.max(start, bounds.start) < Math.min(start + length, bounds.start + bounds.length);
  });
  if (other !== undefined) throw new MethodError("INVALID_PARAMETER", `overlaps ${rangeName(other)} (${clause})`);
}

/** Our choice, where the specifications are silent: no method changes the key over a write-protected block. */
export function checkWriteProtection(before: TcgState, after: TcgState, namespaces: readonly NamespaceFacts[]): void {
  const keying = (state: TcgState, namespace: NamespaceGeometry): string =>
    spansOf(state, namespace)
      .map(({ end, key }) => `${end} ${key?.id}`)
      .join();
  const harmed = namespaces.find((one) => one.writeProtected && keying(before, one) !== keying(after, one));
  if (harmed) {
    const reason = `it would change the key over blocks of namespace ${harmed.nsid}, which is write protected`;
    throw new MethodError("FAIL", `${reason} (NVMe 1.4 8.19)`);
  }
}
