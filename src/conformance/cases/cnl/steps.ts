// Assign, Deassign and the key count, as the CNL cases use them.
import { namedValues } from "../../../host/tcg/session.js";
import { asUid } from "../../../host/tcg/values.js";
import { nsidBytes } from "../../../tcg/spec/columns.js";
import type { Descriptor } from "../../../tcg/spec/level0.js";
import { nameOf } from "../../../tcg/spec/names.js";
import { Parameter } from "../../../tcg/spec/parameters.js";
import type { Encodable } from "../../../tcg/spec/tokens.js";
import type { Uid } from "../../../tcg/spec/uid.js";
import { lockingRange, Method, Table } from "../../../tcg/spec/uids.js";
import type { Actor, Cells } from "../../fixture/actor.js";
import { room } from "../../fixture/capabilities.js";
import type { Bounds } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import { type AllowedTcg, Departure, expectEqual, expectThat, Skip } from "../../fixture/verdict.js";
import { NO_LOCKS, READ_LOCKED, WRITE_LOCKED } from "../steps.js";

/** Keeps the number of commands within reason. */
const MOST_NAMESPACES = 64;
const MOST_OBJECTS = 256;

/** CNL 4.4.1.1.2 */
export const UNASSIGNED: Cells = { NamespaceID: nsidBytes(0), NamespaceGlobalRange: false };

export function assignParameters(nsid: number, bounds: Partial<Bounds> = {}): Encodable[] {
  const { RangeStart, RangeLength } = Parameter.Assign;
  return [nsidBytes(nsid), ...namedValues({ [RangeStart]: bounds.RangeStart, [RangeLength]: bounds.RangeLength })];
}

export function deassignParameters(object: Uid, keep?: boolean): Encodable[] {
  return [object, ...namedValues({ [Parameter.Deassign.KeepNamespaceGlobalRangeKey]: keep })];
}

/** Returns the object that the drive selected: any free one will do. */
export async function assign(actor: Actor, { nsid }: { nsid: number }, bounds?: Partial<Bounds>): Promise<Uid> {
  const [uid] = await actor.call(Table.Locking, Method.Assign, assignParameters(nsid, bounds));
  const object = asUid(uid, "result of Assign");
  expectThat("the object that Assign selected", nameOf(object), "a range", (lockingRange.indexOf(object) ?? 0) > 0);
  return object;
}

export async function deassign(actor: Actor, object: Uid, keep?: boolean): Promise<void> {
  await actor.call(Table.Locking, Method.Deassign, deassignParameters(object, keep));
}

export async function refuseAssign(
  t: Fixture,
  actor: Actor,
  { nsid }: { nsid: number },
  bounds: Partial<Bounds>,
  allowed: AllowedTcg,
): Promise<void> {
  await expectKeysTaken(t, 0, () => actor.call(Table.Locking, Method.Assign, assignParameters(nsid, bounds), allowed));
}

export async function refuseDeassign(
  t: Fixture,
  actor: Actor,
  object: Uid,
  keep: boolean | undefined,
  allowed: AllowedTcg,
): Promise<void> {
  const parameters = deassignParameters(object, keep);
  await expectKeysTaken(t, 0, () => actor.call(Table.Locking, Method.Deassign, parameters, allowed));
}

export async function descriptor(t: Fixture): Promise<Descriptor<"namespaceLocking">> {
  const { namespaceLocking } = await t.level0();
  if (!namespaceLocking) throw new Departure("descriptor 0403h", "present", "absent");
  return namespaceLocking;
}

/** `work` lowers the Unused Key Count by so many. */
export async function expectKeysTaken<T>(t: Fixture, keys: number, work: () => Promise<T>): Promise<T> {
  const { unusedKeys } = await descriptor(t);
  const result = await work();
  expectEqual("the Unused Key Count", (await descriptor(t)).unusedKeys, unusedKeys - keys);
  return result;
}

/** The first namespace has an object of its own. */
export async function withWhole(t: Fixture): Promise<{ admin: Actor; whole: Uid }> {
  const admin = await t.activate();
  return { admin, whole: await assign(admin, t.disk) };
}

/** The same, and a second object covers its zones 2 and 3. */
export async function withPart(t: Fixture): Promise<{ admin: Actor; whole: Uid; part: Uid }> {
  t.need("part");
  const { admin, whole } = await withWhole(t);
  return { admin, whole, part: await assign(admin, t.disk, t.disk.zones(2, 2)) };
}

/** Runs `work` with the object read-locked and then write-locked, and unlocks it. */
export async function underEachLock(admin: Actor, object: Uid, work: () => Promise<unknown>): Promise<void> {
  for (const lock of [READ_LOCKED, WRITE_LOCKED]) {
    await admin.set(object, lock);
    await work();
  }
  await admin.set(object, NO_LOCKS);
}

/** Creates namespaces, and assigns them and empty ranges in them, until there are so many of each. Returns the NSIDs. */
export async function populate(t: Fixture, admin: Actor, plan: Plan): Promise<number[]> {
  const nsids = [t.disk.nsid];
  while (nsids.length < plan.namespaces) nsids.push(await t.createNamespace());
  for (const nsid of nsids.slice(0, plan.wholes)) await assign(admin, { nsid });
  for (let part = 0; part < plan.parts; part++) await assign(admin, { nsid: nsids[(part + 1) % plan.wholes] ?? 0 });
  return nsids;
}

interface Plan {
  readonly namespaces: number;
  /** Namespace Global Range Locking objects, and the others. */
  readonly wholes: number;
  readonly parts: number;
}

interface Limits {
  readonly namespaces: number;
  readonly objects: number;
  readonly keys: number;
  readonly partsPerNamespace: number;
}

/** The plan of fewest namespaces that this drive can hold and that `suits`. Skips the case if there is none. */
export function findPlan(t: Fixture, goal: string, suits: (plan: Plan, limits: Limits) => boolean): Plan {
  const { maxKeys = 0, maxRangesPerNamespace = 0 } = t.can.features.namespaceLocking ?? {};
  const namespaces = t.has("secondNamespace") ? t.can.namespaces : 1;
  const limits = { namespaces, objects: t.can.ranges, keys: maxKeys, partsPerNamespace: maxRangesPerNamespace };
  for (let made = 1; made <= Math.min(namespaces, MOST_NAMESPACES); made++) {
    for (let wholes = 0; wholes <= made; wholes++) {
      const most = Math.min(wholes * maxRangesPerNamespace, limits.objects - wholes, maxKeys - made, MOST_OBJECTS);
      for (let parts = 0; parts <= most; parts++) {
        const plan = { namespaces: made, wholes, parts };
        if (suits(plan, limits)) return plan;
      }
    }
  }
  throw new Skip(`another limit of the drive is reached before ${goal}`);
}

/** A Locking object that is not this one, on a drive that has two. */
export function another(t: Fixture, object: Uid): Uid {
  t.need(room({ objects: 2 }));
  return lockingRange(object === lockingRange(1) ? 2 : 1);
}

/** NSID 0, and a valid one of no namespace. */
export function unallocated(t: Fixture): number[] {
  return [0, t.disk.nsid === 1 ? 2 : 1].filter((nsid) => nsid <= t.can.controller.maxNamespaceId);
}
