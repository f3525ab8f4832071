// The Admin SP's preconfiguration (Opal 4.2).
import { createHash } from "node:crypto";
import { asBoolean, given } from "../engine/arguments.js";
import type { Catalog } from "../engine/catalog.js";
import { SSCS } from "../family/sscs.js";
import { anyOf } from "../spec/boolean-expr.js";
import { Column, LifeCycle } from "../spec/columns.js";
import { Ace, Authority, CPin, Method, OnlyRow, Sp, Table, Template } from "../spec/uids.js";
import { member } from "./authorities.js";
import { ALL_BUT_PIN, ANYBODY, addBaseTemplate, allowGetOnRows, allowNext } from "./base.js";
import { activate, revert } from "./life-cycle.js";

const SID = anyOf(Authority.SID);
const ADMINS_OR_SID = anyOf(Authority.Admins, Authority.SID);

/** An NAA 5 identifier with no company, drawn from the serial number (Core Table 212). */
function gudidOf(serial: string): Buffer {
  return Buffer.from(`022300085000000${createHash("sha256").update(serial).digest("hex").slice(0, 9)}`, "hex");
}

/** Tables 22 to 24 */
function addTables(sp: Catalog): void {
  sp.table("TPerInfo", {
    rows: () => [OnlyRow.TPerInfo],
    read: ({ profile, state }) => ({
      GUDID: gudidOf(profile.identity.serial),
      ProtocolVersion: 1,
      SSC: [...new Set(profile.opal.ssc.map((ssc) => SSCS[ssc].name))].map((name) => Buffer.from(name)),
      ProgrammaticResetEnable: state.programmaticReset,
    }),
    write(call, cells) {
      const programmaticReset = given(cells, "ProgrammaticResetEnable", asBoolean) ?? call.state.programmaticReset;
      call.state = { ...call.state, programmaticReset };
    },
  });

  sp.fixedTable("Template", {
    [Template.Base]: { Name: Buffer.from("Base"), RevisionNumber: 1, Instances: 2, MaxInstances: 2 },
    [Template.Admin]: { Name: Buffer.from("Admin"), RevisionNumber: 1, Instances: 1, MaxInstances: 1 },
    [Template.Locking]: { Name: Buffer.from("Locking"), RevisionNumber: 1, Instances: 1, MaxInstances: 1 },
  });

  sp.table("SP", {
    rows: () => [Sp.Admin, Sp.Locking],
    read: ({ state }, row) => ({
      Name: Buffer.from(row === Sp.Admin ? "Admin" : "Locking"),
      LifeCycleState: row === Sp.Admin || state.locking ? LifeCycle.Manufactured : LifeCycle.ManufacturedInactive,
      Frozen: false,
    }),
  });
}

/** Table 19 */
function addAuthorities({ authorities, profile }: Catalog): void {
  authorities.set(Authority.Makers, { isClass: true, enabled: true });
  authorities.set(Authority.SID, { enabled: true, factoryPin: Buffer.from(profile.identity.msid) });
  authorities.set(Authority.adminSpAdmin(1), member(Authority.Admins));
}

/** Table 18 */
function addAces(sp: Catalog): void {
  const { UID, PIN } = Column.C_PIN;
  sp.ace(Ace.Set_Enabled, SID, [Column.Authority.Enabled]);
  sp.ace(Ace.C_PIN_SID_Get_NOPIN, ADMINS_OR_SID, ALL_BUT_PIN);
  sp.ace(Ace.C_PIN_SID_Set_PIN, SID, [PIN]);
  sp.ace(Ace.C_PIN_MSID_Get_PIN, ANYBODY, [UID, PIN]);
  sp.ace(Ace.C_PIN_Admins_Set_PIN, ADMINS_OR_SID, [PIN]);
  sp.ace(Ace.TPerInfo_Set_ProgrammaticResetEnable, SID, [Column.TPerInfo.ProgrammaticResetEnable]);
  sp.ace(Ace.SP_SID, SID);
}

/** Table 17 */
function addAccessControl(sp: Catalog): void {
  allowNext(sp, Table.Template, Table.SP);
  allowGetOnRows(sp, [Table.ACE, Table.Authority, Table.TPerInfo, Table.Template, Table.SP], Ace.Anybody);
  sp.allow(Authority.Makers, Method.Set, Ace.Set_Enabled);
  sp.allow(Authority.adminSpAdmin(1), Method.Set, Ace.Set_Enabled);
  sp.allow(CPin.SID, Method.Get, Ace.C_PIN_SID_Get_NOPIN);
  sp.allow(CPin.SID, Method.Set, Ace.C_PIN_SID_Set_PIN);
  sp.allow(CPin.MSID, Method.Get, Ace.C_PIN_MSID_Get_PIN);
  sp.allow(CPin.adminSpAdmin(1), Method.Get, Ace.C_PIN_SID_Get_NOPIN);
  sp.allow(CPin.adminSpAdmin(1), Method.Set, Ace.C_PIN_Admins_Set_PIN);
  sp.allow(OnlyRow.TPerInfo, Method.Set, Ace.TPerInfo_Set_ProgrammaticResetEnable);
  for (const object of [Sp.Admin, Sp.Locking]) {
    sp.allow(object, Method.Revert, Ace.SP_SID, Ace.Admin);
    sp.allow(object, Method.Activate, Ace.SP_SID);
  }
}

export function preconfigureAdminSp(sp: Catalog): void {
  addBaseTemplate(sp, "Admin");
  addTables(sp);
  addAuthorities(sp);
  addAces(sp);
  addAccessControl(sp);
  sp.methods.set(Method.Revert, revert);
  sp.methods.set(Method.Activate, activate);
}
