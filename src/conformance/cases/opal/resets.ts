import { ResetType } from "../../../tcg/spec/columns.js";
import { ComIdRequest, comIdResponse, Protocol } from "../../../tcg/spec/protocols.js";
import { GLOBAL_RANGE, OnlyRow } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectFields, expectNvme } from "../../fixture/verdict.js";
import {
  expectEnded,
  expectLocking,
  HARMLESS_CALL,
  LOCKED,
  LOCKS_ENABLED,
  RANGE1,
  RANGE2,
  SECTOR,
  tperReset,
  UNLOCKED,
} from "../steps.js";

export const resetCases = group("opal/reset", "tcg");
const { check } = resetCases;

const WITH_PROGRAMMATIC = [ResetType.PowerCycle, ResetType.Programmatic];

const allowTperReset = (t: Fixture): Promise<void> => t.sid.set(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true });

/** The reset ends the session, and drops the reply that was waiting. */
async function expectSessionDropped(t: Fixture, reset: () => Promise<void>): Promise<void> {
  const session = await t.visitor.session();
  await t.channel.send(session.id, HARMLESS_CALL);
  await reset();
  expectEqual("a reply after the reset", (await t.channel.receive())?.tokens, undefined);
  await expectEnded(t, session);
}

check("stack", "Core 3.3.4.7.5, Opal 3.2.2", "STACK_RESET aborts the session and its reply", async (t) => {
  await expectSessionDropped(t, () => t.channel.resetStack());
});

check("stack-no-response", "Core 3.3.4.7.3", "with no request, there is no response", async (t) => {
  const address = { protocol: Protocol.Management, comId: t.channel.comId };
  const response = comIdResponse.decode(await t.nvme.securityReceive(address, SECTOR.length));
  expectFields("the response", response, { comId: t.channel.comId, request: ComIdRequest.None, length: 0 });
});

check("stack-locks-nothing", "Core 3.3.4.7.5", "STACK_RESET locks no range", async (t) => {
  const admin = await t.activate();
  await admin.set(GLOBAL_RANGE, { ...LOCKS_ENABLED, LockOnReset: WITH_PROGRAMMATIC });
  await t.channel.resetStack();
  await t.disk.expectAccess("open", 0);
});

check("tper-disabled", "Opal 3.2.3", "TPER_RESET is refused until it is enabled", async (t) => {
  await t.visitor.expect(OnlyRow.TPerInfo, { ProgrammaticResetEnable: false });
  await t.visitor.set(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true }, "NOT_AUTHORIZED");
  await expectNvme("TPER_RESET", tperReset(t), "InvalidField");
});

check("tper", "Opal 3.2.3", "TPER_RESET aborts the session and its reply", async (t) => {
  await allowTperReset(t);
  await expectSessionDropped(t, () => tperReset(t));
});

check("tper-locks", "Opal 3.2.3, 4.3.5.2.2", "TPER_RESET locks the ranges that ask for it", async (t) => {
  await allowTperReset(t);
  const admin = await t.activate();
  await admin.set(RANGE1, { ...t.disk.zones(1), ...LOCKS_ENABLED, LockOnReset: WITH_PROGRAMMATIC });
  await admin.set(RANGE2, { ...t.disk.zones(2), ...LOCKS_ENABLED });
  await tperReset(t);
  await t.disk.expectAccess("locked", 1);
  await t.disk.expectAccess("open", 2);
});

check("tper-mbr", "Opal 3.2.3, 4.3.5.3.1", "TPER_RESET clears Done if DoneOnReset asks for it", async (t) => {
  await allowTperReset(t);
  await t.activate();
  for (const DoneOnReset of [[ResetType.PowerCycle], WITH_PROGRAMMATIC]) {
    await t.admin().set(OnlyRow.MBRControl, { Enable: true, Done: true, DoneOnReset });
    await t.sessions.close();
    await tperReset(t);
    await expectLocking(t, { mbrDone: DoneOnReset !== WITH_PROGRAMMATIC });
  }
});

check("power", "Opal 3.3.5.1", "a power cycle aborts the session and its reply", async (t) => {
  t.need("powerCycle");
  await expectSessionDropped(t, () => t.powerCycle());
});

check("power-locks", "Core 5.7.2.2.10", "a power cycle locks what has locks enabled, and keeps data", async (t) => {
  t.need("powerCycle");
  const admin = await t.activate();
  await admin.set(RANGE1, { ...t.disk.zones(1), ...LOCKS_ENABLED });
  await admin.set(RANGE2, { ...t.disk.zones(2), WriteLockEnabled: true });
  await t.disk.fill(0, 1, 2);
  await t.nvme.flush(t.disk.nsid);
  await t.powerCycle();
  await t.disk.expectAccess("locked", 1);
  await t.disk.expectAccess("write-locked", 2);
  await admin.expect(RANGE1, { ...t.disk.zones(1), ...LOCKED });
  await admin.set(RANGE1, UNLOCKED);
  await t.disk.expectIntact(0, 1, 2);
});
