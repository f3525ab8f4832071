import { asInteger, asList } from "../../../host/tcg/values.js";
import { MiB } from "../../../support/size.js";
import { AuthMethod, Column, EncryptSupport, LifeCycle, TableKind } from "../../../tcg/spec/columns.js";
import { nameOf } from "../../../tcg/spec/names.js";
import { descriptorOf, makeUid, rowNumber, tableOf, type Uid } from "../../../tcg/spec/uid.js";
import {
  Ace,
  Authority,
  CPin,
  GLOBAL_RANGE,
  lockingRange,
  Method,
  OnlyRow,
  Sp,
  Table,
  Template,
  THIS_SP,
} from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import { expectAtLeast, expectEqual, expectFields, expectThat } from "../../fixture/verdict.js";
import { expectAce, expectAcl, expectMethods, expectRows, FACTORY_RANGE, RANGE1 } from "../steps.js";

export const tableCases = group("opal/tables", "tcg");
const { check } = tableCases;

const BASE_TABLES = [
  "Table",
  "SPInfo",
  "SPTemplates",
  "MethodID",
  "AccessControl",
  "ACE",
  "Authority",
  "C_PIN",
] as const;
const BASE_METHODS = ["Next", "GetACL", "Get", "Set", "Authenticate", "Random"] as const;

const text = (name: string): Buffer => Buffer.from(name);
const upTo = (last: number): number[] => Array.from({ length: last }, (_, index) => index + 1);

async function expectObjectTables(actor: Actor, names: readonly (keyof typeof Table)[]): Promise<void> {
  const granularity = { MandatoryWriteGranularity: 0, RecommendedAccessGranularity: 0 };
  for (const name of names) {
    await actor.expect(descriptorOf(Table[name]), { Name: text(name), Kind: TableKind.Object, ...granularity });
  }
}

check("admin-sp-info", "Opal 4.2.1.1, 4.2.1.2", "the Admin SP names itself and its templates", async (t) => {
  await t.visitor.expect(OnlyRow.SPInfo, { SPID: Sp.Admin, Name: text("Admin"), Enabled: true });
  await t.visitor.expect(makeUid(3, 1), { TemplateID: Template.Base, Name: text("Base") });
  await t.visitor.expect(makeUid(3, 2), { TemplateID: Template.Admin, Name: text("Admin") });
});

check("admin-table", "Opal 4.2.1.3, 5.3.1.1.1", "the Admin SP describes its tables", async (t) => {
  await expectObjectTables(t.visitor, [...BASE_TABLES, "TPerInfo", "Template", "SP"]);
});

check("admin-methods", "Opal 4.2.1.4", "the Admin SP lists its methods", async (t) => {
  await expectMethods(t.visitor, [...BASE_METHODS, "Revert", "Activate"]);
});

check("admin-acl", "Opal 4.2.1.5", "the Admin SP's ACLs are the factory's", async (t) => {
  await expectAcl(t.visitor, CPin.MSID, Method.Get, [Ace.C_PIN_MSID_Get_PIN]);
  await expectAcl(t.visitor, CPin.SID, Method.Get, [Ace.C_PIN_SID_Get_NOPIN]);
  await expectAcl(t.visitor, CPin.SID, Method.Set, [Ace.C_PIN_SID_Set_PIN]);
  await expectAcl(t.visitor, Sp.Admin, Method.Revert, [Ace.SP_SID, Ace.Admin]);
  await expectAcl(t.visitor, Sp.Locking, Method.Activate, [Ace.SP_SID]);
});

check("admin-ace", "Opal 4.2.1.6", "the Admin SP's ACEs are the factory's", async (t) => {
  for (const ace of [Ace.Anybody, Ace.C_PIN_MSID_Get_PIN]) await expectAce(t.visitor, ace, [Authority.Anybody]);
  for (const ace of [Ace.SP_SID, Ace.Set_Enabled, Ace.C_PIN_SID_Set_PIN, Ace.TPerInfo_Set_ProgrammaticResetEnable]) {
    await expectAce(t.visitor, ace, [Authority.SID]);
  }
  for (const ace of [Ace.C_PIN_SID_Get_NOPIN, Ace.C_PIN_Admins_Set_PIN]) {
    await expectAce(t.visitor, ace, [Authority.Admins, Authority.SID]);
  }
});

check("admin-authority", "Opal 4.2.1.7", "the Admin SP's authorities are the factory's", async (t) => {
  const byPassword = { IsClass: false, Operation: AuthMethod.Password };
  await t.visitor.expect(Authority.Anybody, { IsClass: false, Enabled: true });
  for (const kind of [Authority.Admins, Authority.Makers]) await t.visitor.expect(kind, { IsClass: true });
  await t.visitor.expect(Authority.SID, { ...byPassword, Enabled: true, Credential: CPin.SID });
  await t.visitor.expect(Authority.adminSpAdmin(1), { ...byPassword, Enabled: false, Class: Authority.Admins });
});

check("admin-c-pin", "Opal 4.2.1.8", "anybody may read the MSID, and nobody the SID's PIN", async (t) => {
  expectThat("the MSID", undefined, "bytes", Buffer.isBuffer((await t.visitor.get(CPin.MSID)).PIN));
  await t.visitor.expectUnreadable(CPin.SID, "PIN", "Tries");
  await t.sid.expect(CPin.SID, { UID: CPin.SID, Tries: 0 });
  await t.sid.expectUnreadable(CPin.SID, "PIN");
  await t.sid.set(CPin.MSID, { PIN: t.factoryPin }, "NOT_AUTHORIZED");
});

check("tper-info", "Opal 4.2.3.1", "TPerInfo names Opal", async (t) => {
  const { SSC, ProtocolVersion } = await t.visitor.get(OnlyRow.TPerInfo);
  const names = asList(SSC, "SSC column").map(String);
  expectThat("TPerInfo.SSC", names, "a list with Opal", names.includes("Opal"));
  expectAtLeast("TPerInfo.ProtocolVersion", ProtocolVersion, 1);
});

check("templates", "Opal 4.2.3.2", "the Base, Admin and Locking templates exist", async (t) => {
  await t.visitor.expect(Template.Base, { Name: text("Base") });
  await t.visitor.expect(Template.Admin, { Name: text("Admin"), Instances: 1, MaxInstances: 1 });
  await t.visitor.expect(Template.Locking, { Name: text("Locking"), Instances: 1, MaxInstances: 1 });
});

check("sp", "Opal 4.2.3.3", "the SP table shows the life cycle", async (t) => {
  const locking = t.has("inactiveSp") ? LifeCycle.ManufacturedInactive : LifeCycle.Manufactured;
  await t.visitor.expect(Sp.Admin, { Name: text("Admin"), LifeCycleState: LifeCycle.Manufactured, Frozen: false });
  await t.visitor.expect(Sp.Locking, { Name: text("Locking"), LifeCycleState: locking, Frozen: false });
});

check(
  "locking-table",
  "Opal 4.3.1.3, 4.3.1.1, 4.3.1.5",
  "the Locking SP describes its tables and methods",
  async (t) => {
    await t.activate();
    await t.anybody.expect(OnlyRow.SPInfo, { SPID: Sp.Locking, Name: text("Locking"), Enabled: true });
    await expectObjectTables(t.anybody, [...BASE_TABLES, "SecretProtect", "LockingInfo", "Locking", "MBRControl"]);
    await expectMethods(t.anybody, [...BASE_METHODS, "GenKey", "RevertSP"]);
  },
);

check("locking-acl", "Opal 4.3.1.6", "the Locking SP's ACLs are the factory's", async (t) => {
  await t.activate();
  const locks = (range: number): Uid[] => [Ace.rangeSetReadLocked(range), Ace.rangeSetWriteLocked(range)];
  await expectAcl(t.anybody, GLOBAL_RANGE, Method.Set, [Ace.Locking_GlblRng_Admins_Set, ...locks(0)]);
  await expectAcl(t.anybody, RANGE1, Method.Set, [Ace.Locking_Admins_RangeStartToLOR, ...locks(1)]);
  await expectAcl(t.anybody, RANGE1, Method.Get, [Ace.rangeGet(1), Ace.Anybody_Get_CommonName]);
  await expectAcl(t.anybody, CPin.user(1), Method.Set, [Ace.userSetPin(1)]);
  await expectAcl(t.anybody, Table.MBR, Method.Set, [Ace.Admin]);
  await expectAcl(t.anybody, THIS_SP, Method.RevertSP, [Ace.Admin]);
});

check("locking-ace", "Opal 4.3.1.7", "the Locking SP's ACEs are the factory's", async (t) => {
  const admin = await t.activate();
  const ofRanges = [0, 1, 8].flatMap((n) => [Ace.rangeGet(n), Ace.rangeSetReadLocked(n), Ace.rangeSetWriteLocked(n)]);
  const others = [Ace.Admin, Ace.MBRControl_Set_DoneToDOR, Ace.dataStoreGet(1), Ace.dataStoreSet(1)];
  for (const ace of [...ofRanges, ...others]) await expectAce(admin, ace, [Authority.Admins]);
  await expectAce(admin, Ace.userSetPin(8), [Authority.Admins, Authority.user(8)]);
});

check("locking-authority", "Opal 4.3.1.8, 4.3.1.9", "of admins and users, Admin1 alone is enabled", async (t) => {
  const admin = await t.activate();
  for (const n of upTo(4)) {
    await admin.expect(Authority.admin(n), { Enabled: n === 1, Class: Authority.Admins, Credential: CPin.admin(n) });
  }
  for (const n of upTo(8)) {
    await admin.expect(Authority.user(n), { Enabled: false, Class: Authority.Users, Credential: CPin.user(n) });
  }
  await expectRows(admin, Table.C_PIN, [...upTo(4).map(CPin.admin), ...upTo(8).map(CPin.user)]);
});

check("locking-info", "Opal 4.3.5.1", "LockingInfo counts the ranges, and cannot be set", async (t) => {
  const admin = await t.activate();
  expectAtLeast("LockingInfo.MaxRanges", (await admin.get(OnlyRow.LockingInfo)).MaxRanges, 8);
  expectEqual("the rows of Locking", (await admin.rows(Table.Locking)).length, t.can.ranges + 1);
  await admin.expect(OnlyRow.LockingInfo, { EncryptSupport: EncryptSupport.MediaEncryption });
  await admin.set(OnlyRow.LockingInfo, { AlignmentRequired: true }, "NOT_AUTHORIZED");
});

check("locking", "Opal 4.3.5.2", "ranges start empty and unlocked, each with its own key", async (t) => {
  const admin = await t.activate();
  for (const range of [GLOBAL_RANGE, RANGE1, lockingRange(t.can.ranges)]) {
    await admin.expect(range, FACTORY_RANGE);
    expectEqual(`the row of ${nameOf(range)}'s key`, rowNumber(await admin.keyOf(range)), rowNumber(range));
  }
});

check("keys", "Opal 4.3.5.5, 4.3.1.10", "a key shows its mode and never its value", async (t) => {
  const admin = await t.activate();
  const key = await admin.keyOf(GLOBAL_RANGE);
  expectAtLeast("the key's Mode", (await admin.get(key)).Mode, 0);
  await admin.expectUnreadable(key, "Key");
  await admin.set(key, { Key: Buffer.alloc(32) }, "NOT_AUTHORIZED");
  const protection = makeUid(0x1d, tableOf(key) === Table.K_AES_128 ? 0x1d : 0x1e);
  await admin.expect(protection, { Table: descriptorOf(tableOf(key)), ColumnNumber: Column.K_AES_256.Key });
});

check("byte-tables", "Opal 4.3.5.4, 4.3.8.1, 5.3.1.1.2", "the MBR and the DataStore are large enough", async (t) => {
  await t.activate();
  for (const [table, size] of [[Table.MBR, 128 * MiB] as const, [Table.DataStore, 10 * MiB] as const]) {
    const row = await t.anybody.get(descriptorOf(table));
    expectFields(nameOf(table), row, { Kind: TableKind.Byte });
    expectAtLeast(`${nameOf(table)}'s Rows`, row.Rows, size);
    const mandatory = asInteger(row.MandatoryWriteGranularity, "MandatoryWriteGranularity");
    expectThat("MandatoryWriteGranularity", mandatory, "1 to 8192", mandatory >= 1 && mandatory <= 8192);
    expectAtLeast("RecommendedAccessGranularity", row.RecommendedAccessGranularity, mandatory);
  }
});
