import { readLevel0 } from "../../../host/tcg/discovery.js";
import { asBytes, asInteger, asList } from "../../../host/tcg/values.js";
import { MiB } from "../../../support/size.js";
import { AuthMethod, Column, EncryptSupport, LifeCycle, TableKind } from "../../../tcg/spec/columns.js";
import { nameOf } from "../../../tcg/spec/names.js";
import { descriptorOf, makeUid, rowNumber, tableOf, type Uid } from "../../../tcg/spec/uid.js";
import {
  Authority,
  CPin,
  GLOBAL_RANGE,
  lockingRange,
  Method,
  NULL_UID,
  OnlyRow,
  Sp,
  Table,
  Template,
} from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor, Cells } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { sscsOf } from "../../fixture/ssc.js";
import { expectAtLeast, expectEqual, expectFields, expectThat, OUR_CHOICE, restingOn } from "../../fixture/verdict.js";
import { bothEnds, expectAce, expectAcl, expectMethods, expectRows, FACTORY_RANGE, upTo } from "../steps.js";
import { adminSp, lockingSp, type Preconfiguration } from "./preconfiguration.js";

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
const text = (name: string): Buffer => Buffer.from(name);

function baseMethods(t: Fixture): (keyof typeof Method)[] {
  return ["Next", "GetACL", "Get", "Set", ...(t.has("opal2") ? (["Authenticate", "Random"] as const) : [])];
}

async function lockingPreconfiguration(t: Fixture, admin: Actor): Promise<Preconfiguration> {
  return lockingSp(t, t.has("encryption") ? await admin.keyOf(GLOBAL_RANGE) : undefined);
}

async function expectAcls(actor: Actor, { acls }: Preconfiguration): Promise<void> {
  for (const [object, method, ...aces] of acls) await expectAcl(actor, object, method, aces);
}

async function expectAces(actor: Actor, { aces }: Preconfiguration): Promise<void> {
  await expectRows(
    actor,
    Table.ACE,
    aces.map(([ace]) => ace),
  );
  for (const [ace, authorities, columns = []] of aces) await expectAce(actor, ace, authorities, columns);
}

/** An authority that takes a PIN is no class; without `Credential`, it takes none. */
function expectAuthority(actor: Actor, authority: Uid, cells: Cells): Promise<void> {
  const plain = {
    IsClass: false,
    Class: NULL_UID,
    Enabled: true,
    Secure: 0,
    HashAndSign: 0,
    PresentCertificate: false,
  };
  const Operation = cells.Credential ? AuthMethod.Password : AuthMethod.None;
  const unsigned = { Operation, Credential: NULL_UID, ResponseSign: NULL_UID, ResponseExch: NULL_UID };
  return actor.expect(authority, { ...plain, ...unsigned, ...cells });
}

async function expectObjectTables(t: Fixture, actor: Actor, names: readonly (keyof typeof Table)[]): Promise<void> {
  const granularity = t.has("opal2") ? { MandatoryWriteGranularity: 0, RecommendedAccessGranularity: 0 } : {};
  await expectRows(
    actor,
    Table.Table,
    names.map((name) => descriptorOf(Table[name])),
  );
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
  await expectObjectTables(t, t.visitor, [...BASE_TABLES, "TPerInfo", "Template", "SP"]);
});

check("admin-methods", "Opal 4.2.1.4", "the Admin SP lists its methods", async (t) => {
  await expectMethods(t.visitor, baseMethods(t));
  if (t.has("opal2")) await expectMethods(t.visitor, ["Revert"]);
  if (t.has("inactiveSp")) await expectMethods(t.visitor, ["Activate"]);
});

check("admin-acl", "Opal 4.2.1.5", "the Admin SP's ACLs are the factory's", async (t) => {
  await expectAcls(t.visitor, adminSp(t));
});

check("admin-ace", "Opal 4.2.1.6", "the Admin SP's ACEs are the factory's", async (t) => {
  await expectAces(t.visitor, adminSp(t));
});

check("admin-authority", "Opal 4.2.1.7", "the Admin SP's authorities are the factory's", async (t) => {
  await expectAuthority(t.visitor, Authority.Anybody, { Name: text("Anybody") });
  await expectAuthority(t.visitor, Authority.SID, { Name: text("SID"), Credential: CPin.SID });
  await expectRows(t.visitor, Table.C_PIN, [CPin.SID, CPin.MSID]);
  if (!t.has("adminSpAuthorities")) return;
  for (const kind of [Authority.Admins, Authority.Makers]) await expectAuthority(t.visitor, kind, { IsClass: true });
  const admin1 = { Name: text("Admin1"), Enabled: false, Class: Authority.Admins, Credential: CPin.adminSpAdmin(1) };
  await expectAuthority(t.visitor, Authority.adminSpAdmin(1), admin1);
});

check("admin-c-pin", "Opal 4.2.1.8", "anybody may read the MSID, and nobody the SID's PIN", async (t) => {
  expectThat("the MSID", undefined, "bytes", Buffer.isBuffer((await t.visitor.get(CPin.MSID)).PIN));
  await t.visitor.expectUnreadable(CPin.SID, "PIN", "Tries");
  await t.sid.expect(CPin.SID, { UID: CPin.SID, Tries: 0 });
  await t.sid.expectUnreadable(CPin.SID, "PIN");
  await t.sid.set(CPin.MSID, { PIN: t.factoryPin }, "NOT_AUTHORIZED");
});

check("tper-info", "Opal 4.2.3.1", "TPerInfo names the SSC", async (t) => {
  const { SSC, ProtocolVersion, GUDID } = await t.visitor.get(OnlyRow.TPerInfo);
  const names = asList(SSC, "SSC column").map(String);
  const titles = sscsOf(await readLevel0(t.nvme)).map(({ title }) => title);
  expectThat(
    "TPerInfo.SSC",
    names,
    `a list with ${titles.join(" or ")}`,
    titles.some((title) => names.includes(title)),
  );
  expectAtLeast("TPerInfo.ProtocolVersion", ProtocolVersion, 1);
  expectEqual("the length of TPerInfo.GUDID", asBytes(GUDID, "GUDID").length, 12);
  await restingOn(OUR_CHOICE, async () => expectEqual("TPerInfo.ProtocolVersion", ProtocolVersion, 1));
});

check("templates", "Opal 4.2.3.2", "the Base, Admin and Locking templates exist", async (t) => {
  await t.visitor.expect(Template.Base, { Name: text("Base"), RevisionNumber: 1 });
  await t.visitor.expect(Template.Admin, { Name: text("Admin"), RevisionNumber: 1, Instances: 1, MaxInstances: 1 });
  await t.visitor.expect(Template.Locking, { Name: text("Locking"), RevisionNumber: 1, Instances: 1, MaxInstances: 1 });
  await restingOn(OUR_CHOICE, () => t.visitor.expect(Template.Base, { Instances: 2, MaxInstances: 2 }));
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
    await t.anybody.expect(makeUid(3, 2), { TemplateID: Template.Locking, Name: text("Locking") });
    await expectObjectTables(t, t.anybody, [...BASE_TABLES, "LockingInfo", "Locking"]);
    await expectMethods(t.anybody, [...baseMethods(t), "RevertSP"]);
    if (t.has("mbr")) await expectObjectTables(t, t.anybody, ["MBRControl"]);
    if (t.has("encryption")) await expectMethods(t.anybody, ["GenKey"]);
    if (t.has("encryption", "opal2")) await expectObjectTables(t, t.anybody, ["SecretProtect"]);
  },
);

check("locking-acl", "Opal 4.3.1.6", "the Locking SP's ACLs are the factory's", async (t) => {
  await expectAcls(t.anybody, await lockingPreconfiguration(t, await t.activate()));
});

check("locking-ace", "Opal 4.3.1.7", "the Locking SP's ACEs are the factory's", async (t) => {
  const admin = await t.activate();
  await expectAces(admin, await lockingPreconfiguration(t, admin));
});

check("locking-authority", "Opal 4.3.1.8, 4.3.1.9", "of admins and users, Admin1 alone is enabled", async (t) => {
  const admin = await t.activate();
  const [admins, users] = [upTo(Math.min(4, t.can.admins)), upTo(Math.min(8, t.can.users))];
  for (const kind of [Authority.Admins, Authority.Users]) await expectAuthority(admin, kind, { IsClass: true });
  for (const n of admins) {
    await expectAuthority(admin, Authority.admin(n), {
      Enabled: n === 1,
      Class: Authority.Admins,
      Credential: CPin.admin(n),
    });
  }
  for (const n of users) {
    await expectAuthority(admin, Authority.user(n), {
      Enabled: false,
      Class: Authority.Users,
      Credential: CPin.user(n),
    });
  }
  await expectRows(admin, Table.C_PIN, [...admins.map(CPin.admin), ...users.map(CPin.user)]);
  await admin.expect(CPin.user(1), { CharSet: NULL_UID, Tries: 0 });
});

check("rows", "Core 5.3.3.8", "each C_PIN row and each table that Next lists is there", async (t) => {
  const admin = await t.activate();
  for (const actor of [t.visitor, admin]) {
    for (const table of [Table.C_PIN, Table.Table]) {
      const rows = await actor.rows(table);
      for (const row of [...rows.slice(0, 8), ...rows.slice(-2)]) await expectAcl(actor, row, Method.Get, []);
    }
  }
});

check("locking-info", "Opal 4.3.5.1", "LockingInfo counts the ranges, and cannot be set", async (t) => {
  const admin = await t.activate();
  expectAtLeast("LockingInfo.MaxRanges", (await admin.get(OnlyRow.LockingInfo)).MaxRanges, t.ssc.least.ranges);
  expectEqual("the rows of Locking", (await admin.rows(Table.Locking)).length, t.can.ranges + 1);
  const support = t.has("encryption") ? EncryptSupport.MediaEncryption : EncryptSupport.None;
  await admin.expect(OnlyRow.LockingInfo, { UID: OnlyRow.LockingInfo, EncryptSupport: support });
  await admin.set(OnlyRow.LockingInfo, { MaxRanges: 1 }, "NOT_AUTHORIZED");
});

check("locking", "Opal 4.3.5.2", "ranges start empty and unlocked, each with its own key", async (t) => {
  const admin = await t.activate();
  for (const range of [0, ...bothEnds(t.can.ranges)].map(lockingRange)) {
    await admin.expect(range, FACTORY_RANGE);
    const row = t.has("encryption") ? rowNumber(range) : rowNumber(NULL_UID);
    expectEqual(`the row of ${nameOf(range)}'s key`, rowNumber(await admin.keyOf(range)), row);
  }
});

check("keys", "Opal 4.3.5.5, 4.3.1.10", "a key shows its mode and never its value", async (t) => {
  t.need("encryption");
  const admin = await t.activate();
  const key = await admin.keyOf(GLOBAL_RANGE);
  expectAtLeast("the key's Mode", (await admin.get(key)).Mode, 0);
  await admin.expectUnreadable(key, "Key");
  await admin.set(key, { Key: Buffer.alloc(32) }, "NOT_AUTHORIZED");
  if (!t.has("opal2")) return;
  const protection = makeUid(0x1d, tableOf(key) === Table.K_AES_128 ? 0x1d : 0x1e);
  await admin.expect(protection, { Table: descriptorOf(tableOf(key)), ColumnNumber: Column.K_AES_256.Key });
});

check(
  "shadow-mbr",
  "Opal 4.3.5.4, 3.1.1.3",
  "there is a shadow MBR, unless the SSC allows and Level 0 says otherwise",
  async (t) => {
    const tables = await (await t.activate()).rows(Table.Table);
    const isPresent = tables.includes(descriptorOf(Table.MBR));
    expectEqual("MBR Shadowing Not Supported", t.can.features.locking?.mbrAbsent, !isPresent);
    if (t.ssc.parts.includes("shadowMbr")) expectEqual("the MBR table is there", isPresent, true);
  },
);

check("byte-tables", "Opal 4.3.5.4, 4.3.8.1, 5.3.1.1.2", "the MBR and the DataStore are large enough", async (t) => {
  await t.activate();
  const sizes = new Map([[Table.DataStore, t.ssc.least.dataStore]]);
  if (t.has("mbr")) sizes.set(Table.MBR, 128 * MiB);
  for (const [table, size] of sizes) {
    const row = await t.anybody.get(descriptorOf(table));
    expectFields(nameOf(table), row, { Kind: TableKind.Byte });
    expectAtLeast(`${nameOf(table)}'s Rows`, row.Rows, size);
    if (!t.has("opal2")) continue;
    const mandatory = asInteger(row.MandatoryWriteGranularity, "MandatoryWriteGranularity");
    expectThat("MandatoryWriteGranularity", mandatory, "1 to 8192", mandatory >= 1 && mandatory <= 8192);
    expectAtLeast("RecommendedAccessGranularity", row.RecommendedAccessGranularity, mandatory);
  }
});
