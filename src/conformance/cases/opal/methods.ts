import { randomBytes } from "node:crypto";
import { type Numbered, namedValues } from "../../../host/tcg/session.js";
import { asBytes, asList, asUid } from "../../../host/tcg/values.js";
import { Column, ResetType } from "../../../tcg/spec/columns.js";
import { CellBlock, MAX_PIN_SIZE, Parameter } from "../../../tcg/spec/parameters.js";
import { type Encodable, isNamed, named } from "../../../tcg/spec/tokens.js";
import { makeUid, type Uid } from "../../../tcg/spec/uid.js";
import { Ace, CPin, Method, NULL_UID, OnlyRow, Table, THIS_SP } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { type Actor, byteRange, setParameters } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { type AllowedTcg, ANY_FAILURE, expectAtLeast, expectEqual, expectThat } from "../../fixture/verdict.js";
import { anyRange, covering, FACTORY_RANGE, LOCKS_ENABLED, USER1 } from "../steps.js";

export const methodCases = group("opal/methods", "tcg");
const { check, choice } = methodCases;

const { Where, Values } = Parameter.Set;
const { ReadLockEnabled, WriteLockEnabled } = Column.Locking;

async function columnsReturned(actor: Actor, object: Uid, cellBlock: Numbered): Promise<unknown[]> {
  const [row] = await actor.call(object, Method.Get, [namedValues(cellBlock)]);
  return asList(row, "result of Get").map((cell) => (isNamed(cell) ? cell.name : cell));
}

async function next(actor: Actor, where: Uid | undefined, rows: number | undefined): Promise<string[]> {
  const parameters = namedValues({ [Parameter.Next.Where]: where, [Parameter.Next.Count]: rows });
  const [list] = await actor.call(Table.MethodID, Method.Next, parameters);
  return asList(list, "result of Next").map((uid) => asUid(uid, "result of Next"));
}

/** A Set of a range with these raw parameters must leave it as it was. */
async function expectSetHasNoEffect(t: Fixture, parameters: Encodable[], allowed: AllowedTcg): Promise<void> {
  const admin = await t.activate();
  await admin.call(anyRange(t), Method.Set, parameters, allowed);
  await admin.expect(anyRange(t), FACTORY_RANGE);
}

check("get-columns", "Core 5.3.3.6.2.2", "Get returns the columns asked for, in order", async (t) => {
  const admin = await t.activate();
  const { startColumn, endColumn } = CellBlock;
  expectEqual(
    "the columns",
    await columnsReturned(admin, anyRange(t), { [startColumn]: 4, [endColumn]: 7 }),
    [4, 5, 6, 7],
  );
  expectEqual("the columns", await columnsReturned(admin, anyRange(t), { [startColumn]: 9, [endColumn]: 9 }), [9]);
});

check("get-omits", "Core 5.3.4.2.2", "Get leaves out what may not be read", async (t) => {
  const admin = await t.activate();
  const cellBlock = { [CellBlock.startColumn]: Column.C_PIN.PIN, [CellBlock.endColumn]: Column.C_PIN.Tries };
  expectEqual("the columns", await columnsReturned(admin, CPin.admin(1), cellBlock), [4, 5, 6]);
});

check("get-rows-of-object", "Core 5.3.3.6.3", "Get on an object takes no rows", async (t) => {
  await t.visitor.call(OnlyRow.SPInfo, Method.Get, [byteRange(0, 1)], ANY_FAILURE);
});

check("get-out-of-bounds", "Core 5.3.3.6.3", "Get takes no column that the table lacks", async (t) => {
  const cellBlock = namedValues({ [CellBlock.startColumn]: 200, [CellBlock.endColumn]: 201 });
  await t.visitor.call(OnlyRow.SPInfo, Method.Get, [cellBlock], ANY_FAILURE);
});

check("no-such-row", "Core 5.1.5.2", "a call that AccessControl lacks is NOT_AUTHORIZED", async (t) => {
  await t.sid.call(makeUid(9, 0x7ffffff0), Method.Get, [[]], "NOT_AUTHORIZED");
  await t.sid.call(THIS_SP, makeUid(6, 0x7ffffff0), [], "NOT_AUTHORIZED");
  await t.sid.call(CPin.MSID, Method.GenKey, [], "NOT_AUTHORIZED");
});

check("set-any-order", "Core 5.3.4.2.6", "Set takes columns in any order", async (t) => {
  const admin = await t.activate();
  const cells = [named(WriteLockEnabled, true), named(ReadLockEnabled, true)];
  expectEqual("the result", await admin.call(anyRange(t), Method.Set, [named(Values, cells)]), []);
  await admin.expect(anyRange(t), LOCKS_ENABLED);
});

check("set-nothing", "Core 5.3.3.7.2", "Set without Values succeeds", async (t) => {
  await expectSetHasNoEffect(t, [], "SUCCESS");
});

check("set-nothing-elsewhere", "Core 5.3.3.7.2", "Set without Values succeeds on every kind of object", async (t) => {
  const admin = await t.activate();
  const mbrControl = t.has("mbr") ? [OnlyRow.MBRControl] : [];
  for (const object of [CPin.admin(1), USER1, Ace.rangeSetReadLocked(0), ...mbrControl]) {
    await admin.call(object, Method.Set);
  }
  await admin.signIn();
});

check("set-twice", "Core 5.3.4.2.6", "Set takes no column twice", async (t) => {
  const cell = named(ReadLockEnabled, true);
  await expectSetHasNoEffect(t, [named(Values, [cell, cell])], "INVALID_PARAMETER");
});

check("set-where", "Core 5.3.3.7.1", "Set on an object takes no Where", async (t) => {
  await expectSetHasNoEffect(t, [named(Where, anyRange(t)), ...setParameters(anyRange(t), LOCKS_ENABLED)], ANY_FAILURE);
});

check("set-bytes-on-object", "Core 5.3.3.7.2", "Set on an object takes no bytes", async (t) => {
  await expectSetHasNoEffect(t, [named(Values, Buffer.of(1))], ANY_FAILURE);
});

check("set-whole-or-not", "Core 5.3.4.2.6", "one forbidden column fails the whole Set", async (t) => {
  await expectSetHasNoEffect(
    t,
    setParameters(anyRange(t), { ...LOCKS_ENABLED, ActiveKey: NULL_UID }),
    "NOT_AUTHORIZED",
  );
});

check("set-too-large", "Core 5.1.5.11", "a boolean is 0 or 1", async (t) => {
  const parameters = setParameters(anyRange(t), { ReadLockEnabled: true, WriteLockEnabled: 2 });
  await expectSetHasNoEffect(t, parameters, "INVALID_PARAMETER");
});

check("set-wrong-type", "Core 5.1.5.11", "an integer column takes no bytes", async (t) => {
  await expectSetHasNoEffect(
    t,
    setParameters(anyRange(t), t.has("range") ? { RangeStart: Buffer.alloc(8) } : { ReadLocked: Buffer.of(1) }),
    "INVALID_PARAMETER",
  );
});

check("pin-size", "Core 5.1.5.11", "a PIN holds any 32 bytes, and no more", async (t) => {
  const admin = await t.activate();
  const pin = Buffer.concat([Buffer.of(0, 0xff), randomBytes(MAX_PIN_SIZE - 2)]);
  await admin.set(USER1, { Enabled: true });
  await admin.set(CPin.user(1), { PIN: Buffer.alloc(MAX_PIN_SIZE + 1) }, "INVALID_PARAMETER");
  await admin.set(CPin.user(1), { PIN: pin });
  await t.inLockingSp(USER1, pin).signIn();
  const lastByteWrong = Buffer.concat([pin.subarray(0, -1), Buffer.of(~pin.readUInt8(MAX_PIN_SIZE - 1) & 0xff)]);
  await t.inLockingSp(USER1, lastByteWrong).signIn("NOT_AUTHORIZED");
});

check("next", "Core 5.3.3.8, 5.3.4.2.7", "Next walks a table from Where, for Count rows", async (t) => {
  const all = await next(t.visitor, undefined, undefined);
  expectAtLeast("the distinct rows", new Set(all).size, Math.max(all.length, 4));
  expectEqual("the first two", await next(t.visitor, undefined, 2), all.slice(0, 2));
  expectEqual("two after the first", await next(t.visitor, all[0] as Uid, 2), all.slice(1, 3));
  expectEqual("all after the second", await next(t.visitor, all[1] as Uid, undefined), all.slice(2));
  expectEqual("all after the last", await next(t.visitor, all.at(-1) as Uid, undefined), []);
});

check("get-acl", "Core 5.1.5.2", "GetACL needs the AccessControl table and one of its rows", async (t) => {
  await t.visitor.call(Table.AccessControl, Method.GetACL, [CPin.MSID, Method.GenKey], "NOT_AUTHORIZED");
  await t.visitor.call(Table.C_PIN, Method.GetACL, [CPin.MSID, Method.Get], "NOT_AUTHORIZED");
});

check("random", "Opal 4.2.6.1, 4.3.4.1", "Random gives up to 32 new bytes, in both SPs", async (t) => {
  t.need("opal2");
  await t.activate();
  for (const actor of [t.visitor, t.anybody]) {
    const draw = async (size: number) => asBytes((await actor.call(THIS_SP, Method.Random, [size]))[0], "result");
    for (const size of [1, 32]) expectEqual("the number of bytes", (await draw(size)).length, size);
    const first = await draw(32);
    expectThat("a second draw", first, "other bytes", !first.equals(await draw(32)));
  }
});

check("random-parameter", "Opal 4.2.6.1", "Random takes no unknown parameter", async (t) => {
  t.need("opal2");
  await t.visitor.call(THIS_SP, Method.Random, [8, named(0x3e, 1)], "INVALID_PARAMETER");
});

check("parameter-order", "Core 3.2.4.1", "optional parameters come once, in order, and named", async (t) => {
  const { Where, Count } = Parameter.Next;
  const [where, count] = [named(Where, Method.Get), named(Count, 1)];
  for (const parameters of [[count, where], [count, count], [Method.Get], [named(0x3e, 1)]]) {
    await t.visitor.call(Table.MethodID, Method.Next, parameters, ANY_FAILURE);
  }
});

check("parameter-missing", "Core 3.2.4.1", "a required parameter cannot be left out, or named", async (t) => {
  for (const parameters of [[], [named(0, [])]])
    await t.visitor.call(OnlyRow.SPInfo, Method.Get, parameters, ANY_FAILURE);
});

check("parameter-types", "Core 5.1.5.11", "a parameter of the wrong type is INVALID_PARAMETER", async (t) => {
  const admin = await t.activate();
  const { startColumn } = CellBlock;
  const calls: [Uid, Uid, Encodable[]][] = [
    [OnlyRow.SPInfo, Method.Get, [1]],
    [OnlyRow.SPInfo, Method.Get, [[named(startColumn, Buffer.of(1))]]],
    [OnlyRow.SPInfo, Method.Get, [[named(startColumn, Buffer.alloc(0))]]],
    [Table.AccessControl, Method.GetACL, [Buffer.of(1), Method.Get]],
    [CPin.user(1), Method.Set, setParameters(CPin.user(1), { PIN: 1 })],
    [anyRange(t), Method.Set, [named(Values, [1])]],
    [anyRange(t), Method.Set, [named(Values, [named(0x3e, 1)])]],
  ];
  for (const [object, method, parameters] of calls) await admin.call(object, method, parameters, "INVALID_PARAMETER");
});

check("get-open-ends", "Core 5.1.4.2.3", "a column that Get leaves out is the first, or the last", async (t) => {
  const { startColumn, endColumn } = CellBlock;
  expectEqual("the columns up to 2", await columnsReturned(t.visitor, OnlyRow.SPInfo, { [endColumn]: 2 }), [0, 1, 2]);
  expectEqual("the columns from 6", await columnsReturned(t.visitor, OnlyRow.SPInfo, { [startColumn]: 6 }), [6]);
  const backwards = namedValues({ [startColumn]: 2, [endColumn]: 1 });
  await t.visitor.call(OnlyRow.SPInfo, Method.Get, [backwards], ANY_FAILURE);
});

check("set-one-column", "Core 5.3.4.2.6", "Set leaves the columns that it does not name", async (t) => {
  const admin = await t.activate();
  const resets = t.has("opal2") ? [{ LockOnReset: [ResetType.PowerCycle, ResetType.Programmatic] }] : [];
  const locks = [{ ReadLockEnabled: true }, { WriteLockEnabled: true }, { ReadLocked: true }, { WriteLocked: true }];
  let expected = FACTORY_RANGE;
  for (const cells of [covering(t, 1), ...resets, ...locks, covering(t, 2)]) {
    await admin.set(anyRange(t), cells);
    expected = { ...expected, ...cells };
    await admin.expect(anyRange(t), expected);
  }
});

choice("next-where", "Core 5.3.3.8.1", "Next starts at no row that the table lacks", async (t) => {
  await t.visitor.call(Table.MethodID, Method.Next, [named(Parameter.Next.Where, CPin.MSID)], "INVALID_PARAMETER");
});

choice("random-most", "Opal 4.2.6.1", "Random gives at most 1024 bytes", async (t) => {
  t.need("opal2");
  await t.visitor.call(THIS_SP, Method.Random, [1024]);
  await t.visitor.call(THIS_SP, Method.Random, [1025], "INVALID_PARAMETER");
});

choice("get-denied", "Core 5.1.5.2, 5.3.4.2.2", "Get of an object that no ACE opens is NOT_AUTHORIZED", async (t) => {
  await t.visitor.call(CPin.SID, Method.Get, [[]], "NOT_AUTHORIZED");
});
