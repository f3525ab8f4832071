// What the smaller members of the family leave out. A drive may have more than its SSC asks, and then it differs.
import { Column } from "../../../tcg/spec/columns.js";
import { nameOf } from "../../../tcg/spec/names.js";
import { CellBlock } from "../../../tcg/spec/parameters.js";
import { named } from "../../../tcg/spec/tokens.js";
import { descriptorOf, type Uid } from "../../../tcg/spec/uid.js";
import { Ace, Authority, CPin, GLOBAL_RANGE, Method, OnlyRow, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import type { Need } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, Skip } from "../../fixture/verdict.js";
import { anyRange, bothEnds, USER1 } from "../steps.js";

export const omissionCases = group("opal/without", "tcg");
const { choice } = omissionCases;

function lacking(t: Fixture, need: Need, what: string): void {
  if (t.has(need)) throw new Skip(`the drive's SSC has ${what}`);
}

async function expectNoRows(actor: Actor, table: Uid, ...absent: Uid[]): Promise<void> {
  const found = (await actor.rows(table)).filter((row) => absent.includes(row));
  expectEqual(`the rows of ${nameOf(table)} that the SSC leaves out`, found.map(nameOf), []);
}

async function expectNoAcl(actor: Actor, object: Uid, method: Uid): Promise<void> {
  await actor.call(Table.AccessControl, Method.GetACL, [object, method], "NOT_AUTHORIZED");
}

choice("common-names", "Opal 4.3.1.7", "without Opal 2's ACEs, no CommonName is set", async (t) => {
  lacking(t, "commonNames", "CommonName columns that can be set");
  const admin = await t.activate();
  for (const object of [USER1, GLOBAL_RANGE]) await admin.set(object, { CommonName: Buffer.of(1) }, "NOT_AUTHORIZED");
  await expectNoRows(admin, Table.ACE, Ace.Anybody_Get_CommonName, Ace.Admins_Set_CommonName, Ace.userSetCommonName(1));
  await expectNoAcl(admin, Authority.admin(1), Method.Set);
});

choice("keys", "Opal 4.3.5.5", "a drive that does not encrypt has no keys, GenKey or ACEs for them", async (t) => {
  lacking(t, "encryption", "encryption");
  const admin = await t.activate();
  await expectNoRows(admin, Table.MethodID, Method.GenKey);
  await expectNoRows(admin, Table.ACE, Ace.K_AES_Mode, Ace.rangeGenKey(0));
  await expectNoAcl(admin, descriptorOf(Table.K_AES_256), Method.Get);
});

choice("mbr", "Opal 4.3.5.3, 4.3.5.4", "a drive with no shadow MBR has no trace of its tables", async (t) => {
  lacking(t, "mbr", "a shadow MBR");
  const admin = await t.activate();
  for (const table of [Table.MBR, Table.MBRControl]) await expectNoAcl(admin, descriptorOf(table), Method.Get);
});

choice("opal2", "Opal 4.2.1.4, 4.3.1.7", "Opal 1.00 alone has nothing that came with Opal 2.00", async (t) => {
  lacking(t, "opal2", "what Opal 2.00 added");
  await expectNoRows(t.visitor, Table.MethodID, Method.Authenticate, Method.Random);
  await expectNoRows(t.visitor, Table.Authority, Authority.adminSpAdmin(1));
  await expectNoRows(t.visitor, Table.ACE, Ace.TPerInfo_Set_ProgrammaticResetEnable);
  await expectNoAcl(t.visitor, CPin.adminSpAdmin(1), Method.Get);
  await t.visitor.expectUnreadable(OnlyRow.TPerInfo, "ProgrammaticResetEnable");
  const admin = await t.activate();
  await expectNoRows(admin, Table.Table, descriptorOf(Table.SecretProtect));
  await admin.expectUnreadable(OnlyRow.LockingInfo, "AlignmentRequired");
  for (const range of [GLOBAL_RANGE, anyRange(t)]) await admin.set(range, { LockOnReset: [0] }, "NOT_AUTHORIZED");
  for (const user of bothEnds(t.can.users)) await expectNoAcl(admin, Ace.userSetPin(user), Method.Set);
});

choice("ace-names", "Opal 4.2.1.6, 4.3.1.7", "Opal 1.00 has its own names for three ACEs", async (t) => {
  lacking(t, "opal2", "what Opal 2.00 added");
  await t.visitor.expect(Ace.Set_Enabled, { Name: Buffer.from("ACE_Makers_Set_Enabled") });
  const admin = await t.activate();
  await admin.expect(Ace.MBRControl_Set_DoneToDOR, { Name: Buffer.from("ACE_MBRControl_Set_Done") });
  await admin.expect(Ace.Locking_Admins_RangeStartToLOR, {
    Name: Buffer.from("ACE_Locking_Admins_RangeStartToLocked"),
  });
  await admin.expect(Ace.Anybody, { Name: Buffer.from("ACE_Anybody") });
});

choice(
  "columns",
  "Opal 4.2.1.3, 4.2.3.1",
  "Opal 1.00's tables end before the columns that Opal 2.00 added",
  async (t) => {
    lacking(t, "opal2", "what Opal 2.00 added");
    const beyond = [
      [descriptorOf(Table.SPInfo), Column.Table.MandatoryWriteGranularity],
      [OnlyRow.TPerInfo, Column.TPerInfo.ProgrammaticResetEnable],
    ] as const;
    for (const [object, column] of beyond) {
      await t.visitor.call(object, Method.Get, [[named(CellBlock.endColumn, column)]], "INVALID_PARAMETER");
    }
  },
);

choice("ranges", "Opal 4.3.1.7", "a drive with the Global Range alone has no ACE for other ranges", async (t) => {
  if (t.can.ranges > 0) throw new Skip("the drive has ranges");
  await expectNoRows(await t.activate(), Table.ACE, Ace.Locking_Admins_RangeStartToLOR);
});
