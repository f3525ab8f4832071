// Steps that the cases of several groups share.

import { randomBytes } from "node:crypto";
import { messagesOf } from "../../host/tcg/channel.js";
import { namedValues, type Session } from "../../host/tcg/session.js";
import { asList } from "../../host/tcg/values.js";
import { decodeBooleanExpr } from "../../tcg/spec/boolean-expr.js";
import type { Descriptor } from "../../tcg/spec/level0.js";
import { encodeCall } from "../../tcg/spec/messages.js";
import { nameOf } from "../../tcg/spec/names.js";
import type { Frame } from "../../tcg/spec/packets.js";
import { Parameter } from "../../tcg/spec/parameters.js";
import { ComId, Protocol } from "../../tcg/spec/protocols.js";
import type { Encodable } from "../../tcg/spec/tokens.js";
import { type Uid, uidFrom } from "../../tcg/spec/uid.js";
import { Authority, CPin, GLOBAL_RANGE, lockingRange, Method, OnlyRow, Table, THIS_SP } from "../../tcg/spec/uids.js";
import type { Actor, Cells } from "../fixture/actor.js";
import type { Fixture } from "../fixture/fixture.js";
import { EMPTY_PIN } from "../fixture/pins.js";
import { type AllowedTcg, Departure, expectEqual, expectFields, expectTcgStatus } from "../fixture/verdict.js";

export const RANGE1: Uid = lockingRange(1);
export const RANGE2: Uid = lockingRange(2);
export const USER1: Uid = Authority.user(1);
export const USER2: Uid = Authority.user(2);

export const LOCKS_ENABLED: Cells = { ReadLockEnabled: true, WriteLockEnabled: true };
export const LOCKED: Cells = { ...LOCKS_ENABLED, ReadLocked: true, WriteLocked: true };
export const UNLOCKED: Cells = { ReadLocked: false, WriteLocked: false };
export const READ_LOCKED: Cells = { ...LOCKED, WriteLocked: false };
export const WRITE_LOCKED: Cells = { ...LOCKED, ReadLocked: false };
export const NO_LOCKS: Cells = { ...UNLOCKED, ReadLockEnabled: false, WriteLockEnabled: false };
/** Opal 4.3.5.2 */
export const FACTORY_RANGE: Cells = { ...NO_LOCKS, RangeStart: 0, RangeLength: 0, LockOnReset: [0] };

/** A call that any session may make. */
export const HARMLESS_CALL: Buffer = encodeCall(OnlyRow.SPInfo, Method.Get, [[]]);
export const SECTOR: Buffer = Buffer.alloc(512);

/** The session serves no method, and has made room for another. */
export async function expectEnded(t: Fixture, session: Session): Promise<void> {
  // The TPer may have left a CloseSession to be fetched.
  await t.channel.receive();
  const frame = await t.channel.exchange(session.id, HARMLESS_CALL);
  if (frame && messagesOf(frame).some((reply) => reply.kind === "result" && reply.status === 0)) {
    throw new Departure("a method in the old session", "no result", "SUCCESS");
  }
  t.sessions.forget();
  await t.visitor.signIn();
}

/** For a case that any Locking object will serve. */
export function anyRange(t: Fixture): Uid {
  return t.has("range") ? RANGE1 : GLOBAL_RANGE;
}

/** The cells that make `anyRange` cover these zones. */
export function covering(t: Fixture, zone: number, count = 1): Cells {
  return t.has("range") ? t.disk.zones(zone, count) : {};
}

/** A wrong PIN is tried only if the SID has a try to spare, and the right one then gives that back. */
export async function expectSidPin(t: Fixture, right: Buffer, wrong: Buffer): Promise<void> {
  const sid = t.inAdminSp(Authority.SID, right);
  await sid.signIn();
  if ((await sid.get(CPin.SID)).TryLimit === 1) return;
  await t.inAdminSp(Authority.SID, wrong).signIn("NOT_AUTHORIZED");
  await sid.signIn();
}

export async function authenticate(actor: Actor, authority: Uid, pin: Buffer, expected: boolean): Promise<void> {
  const proof = namedValues({ [Parameter.Authenticate.Proof]: pin });
  const result = await actor.call(THIS_SP, Method.Authenticate, [authority, ...proof]);
  expectEqual(`the result of Authenticate(${nameOf(authority)})`, result, [Number(expected)]);
}

export const upTo = (last: number): number[] => Array.from({ length: last }, (_, index) => index + 1);

/** The first and the last of so many, for tables too long to try in full. */
export const bothEnds = (last: number): number[] => [...new Set([1, last])].filter((n) => n >= 1 && n <= last);

export async function genKey(actor: Actor, range: Uid, allowed?: AllowedTcg): Promise<void> {
  await actor.call(await actor.keyOf(range), Method.GenKey, [], allowed);
}

export async function revertSp(admin: Actor, keep?: boolean, allowed?: AllowedTcg): Promise<void> {
  await admin.call(THIS_SP, Method.RevertSP, namedValues({ [Parameter.RevertSP.KeepGlobalRangeKey]: keep }), allowed);
}

export function allowTperReset(t: Fixture): Promise<void> {
  t.need("opal2");
  return t.sid.set(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true });
}

export function tperReset(t: Fixture): Promise<void> {
  return t.nvme.securitySend({ protocol: Protocol.Management, comId: ComId.TperReset }, SECTOR);
}

/** The parameters of Activate and Reactivate that put Locking objects, or the whole table, into Single User Mode. */
export function singleUser(selection: Uid | readonly Uid[], policy?: number): Encodable[] {
  const { SingleUserModeSelectionList, RangeStartLengthPolicy } = Parameter.Activate;
  return namedValues({ [SingleUserModeSelectionList]: selection, [RangeStartLengthPolicy]: policy });
}

/** Returns Admin1 again, since the TPer ends the session. */
export async function reactivate(t: Fixture, admin: Actor, parameters: readonly Encodable[] = []): Promise<Actor> {
  await admin.call(THIS_SP, Method.Reactivate, parameters);
  return t.admin();
}

/** Returns Admin1. An SP that leaves the factory active enters the mode by Reactivate. */
export async function inSingleUserMode(t: Fixture, parameters: readonly Encodable[]): Promise<Actor> {
  return t.has("inactiveSp") ? t.activate(parameters) : reactivate(t, t.admin(), parameters);
}

/** In Single User Mode, range n belongs to User n+1. */
export function ownerOf(range: Uid): Uid {
  return Authority.user((lockingRange.indexOf(range) ?? 0) + 1);
}

/** A range's owner, who starts with the empty PIN. */
export function asOwner(t: Fixture, range: Uid): Actor {
  return t.inLockingSp(ownerOf(range), EMPTY_PIN);
}

export function expectSuccess(step: string, frame: Frame | undefined): void {
  const [reply] = frame ? messagesOf(frame) : [];
  if (reply?.kind !== "result") throw new Departure(step, "a result", reply?.kind ?? "no reply");
  expectTcgStatus(step, reply.status, "SUCCESS");
}

export async function expectLocking(t: Fixture, fields: Partial<Descriptor<"locking">>): Promise<void> {
  expectFields("the Locking descriptor", (await t.level0()).locking, fields);
}

/** Runs `work` in a transaction, which the drive must end as it is asked to. */
export async function inTransaction(
  actor: Actor,
  end: "commit" | "abort",
  work: () => Promise<unknown>,
): Promise<void> {
  const session = await actor.session();
  expectEqual("the status of Start Transaction", await session.startTransaction(), 0);
  await work();
  const status = await session.endTransaction(end === "commit");
  expectEqual("the status of End Transaction", status === 0 ? "commit" : "abort", end);
}

/** Writes new bytes into a byte table, and returns them. */
export async function writeChunk(actor: Actor, table: Uid, offset: number, allowed?: AllowedTcg): Promise<Buffer> {
  const bytes = randomBytes(await actor.chunkSize(table));
  await actor.writeBytes(table, offset, bytes, allowed);
  return bytes;
}

export async function expectRows(actor: Actor, table: Uid, wanted: readonly Uid[]): Promise<void> {
  const rows = await actor.rows(table);
  const missing = wanted.filter((uid) => !rows.includes(uid));
  expectEqual(`the rows missing from ${nameOf(table)}`, missing.map(nameOf), []);
}

export async function expectAce(
  actor: Actor,
  ace: Uid,
  authorities: readonly Uid[],
  columns?: readonly number[],
): Promise<void> {
  const { BooleanExpr, Columns } = await actor.get(ace);
  if (columns) {
    const listed = asList(Columns, "Columns").toSorted((a, b) => Number(a) - Number(b));
    expectEqual(`the columns of ${nameOf(ace)}`, listed, columns);
  }
  const terms = decodeBooleanExpr(BooleanExpr);
  const admitted = terms?.filter((term) => typeof term !== "number");
  expectEqual(`those in ${nameOf(ace)}`, admitted?.map(nameOf).sort(), authorities.map(nameOf).sort());
}

/** A feature set may add ACEs, so the ACL need only hold these. */
export async function expectAcl(actor: Actor, object: Uid, method: Uid, aces: readonly Uid[]): Promise<void> {
  const [list] = await actor.call(Table.AccessControl, Method.GetACL, [object, method]);
  const acl = asList(list, "result of GetACL").map(uidFrom);
  const missing = aces.filter((ace) => !acl.includes(ace));
  expectEqual(`the ACEs missing for ${nameOf(object)}.${nameOf(method)}`, missing.map(nameOf), []);
}

export async function expectMethods(actor: Actor, names: readonly (keyof typeof Method)[]): Promise<void> {
  const methods = names.map((name) => Method[name]);
  await expectRows(actor, Table.MethodID, methods);
  for (const name of names) await actor.expect(Method[name], { Name: Buffer.from(name) });
}

export const psidOf = (t: Fixture): Buffer => t.subject.psid ?? t.subject.labelPsid ?? EMPTY_PIN;
export const asPsid = (t: Fixture): Actor => t.inAdminSp(Authority.PSID, psidOf(t));
