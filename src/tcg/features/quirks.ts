// The quirks that change a method or Level 0. Those of the protocol are in comms/, and that of Format in tper.ts.
import type { Quirk } from "../../profile/quirks.js";
import type { Profile } from "../../profile/schema.js";
import type { Catalog, Invocation, Scene } from "../engine/catalog.js";
import type { Feature } from "../engine/feature.js";
import { MethodError } from "../error.js";
import { geometryOf } from "../locking/placement.js";
import { withNewKeys } from "../locking/ranges.js";
import { MINIMUM_PROPERTIES } from "../spec/parameters.js";
import { Method, Sp, Table } from "../spec/uids.js";

function eraseAll(call: Invocation, quirk: Quirk): void {
  call.state = withNewKeys(call.state, call.random, () => true);
  call.noteQuirk(quirk);
}

/** The block size that the drive was made with, whatever has been formatted since. Ranges count real blocks. */
function staleBlockSize({ profile, namespaces, noteQuirk }: Scene): number {
  const { logicalBlockSize } = geometryOf(profile, namespaces[0]);
  const stale = profile.namespaces[0]?.blockSize ?? geometryOf(profile, undefined).logicalBlockSize;
  if (stale !== logicalBlockSize) noteQuirk("stale-geometry");
  return stale;
}

const staleGeometry: Feature = {
  level0: (scene) => ({
    geometry: { ...geometryOf(scene.profile, scene.namespaces[0]), logicalBlockSize: staleBlockSize(scene) },
  }),
  lockingSp: (sp) => sp.override("LockingInfo", (scene) => ({ LogicalBlockSize: staleBlockSize(scene) })),
};

function refuseAuthenticate(sp: Catalog): void {
  const row = sp.methods.get(Method.Authenticate);
  if (!row) return;
  const run = (call: Invocation): never => {
    call.noteQuirk("authenticate-refused");
    throw new MethodError("NOT_AUTHORIZED", "this drive authenticates only in StartSession");
  };
  sp.methods.set(Method.Authenticate, { ...row, run });
}

function refuseLargeMbrWrite(call: Invocation): void {
  const most = MINIMUM_PROPERTIES.MaxIndTokenSize;
  if (call.object !== Table.MBR || call.byteEdits.every(({ write }) => !write || write.bytes.length <= most)) return;
  call.noteQuirk("large-mbr-write-refused");
  throw new MethodError("INVALID_PARAMETER", `this drive takes at most ${most} bytes of shadow MBR at a time`);
}

function ignoreKeep(call: Invocation): void {
  if (call.args.KeepGlobalRangeKey === 1) eraseAll(call, "revert-ignores-keep");
}

function eraseThoughInactive(call: Invocation): void {
  if (call.object === Sp.Admin && !call.before.locking) eraseAll(call, "revert-erases-inactive");
}

const BY_QUIRK: Partial<Record<Quirk, Feature>> = {
  "stale-geometry": staleGeometry,
  "revert-ignores-keep": { lockingSp: (sp) => sp.amend(Method.RevertSP, { after: ignoreKeep }) },
  "revert-erases-inactive": { adminSp: (sp) => sp.amend(Method.Revert, { after: eraseThoughInactive }) },
  "authenticate-refused": { adminSp: refuseAuthenticate, lockingSp: refuseAuthenticate },
  "large-mbr-write-refused": { lockingSp: (sp) => sp.amend(Method.Set, { after: refuseLargeMbrWrite }) },
};

export function quirksOf({ quirks }: Profile): Feature[] {
  return quirks.flatMap((quirk) => BY_QUIRK[quirk] ?? []);
}
