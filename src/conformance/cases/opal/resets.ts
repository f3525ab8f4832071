import { ResetType } from "../../../tcg/spec/columns.js";
import { ComIdRequest, comIdResponse, Protocol } from "../../../tcg/spec/protocols.js";
import { GLOBAL_RANGE, OnlyRow } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { OTHER_INVALID_COMMAND_PARAMETER } from "../../fixture/interface-errors.js";
import { expectEqual, expectFields, expectNvme, expectThat, Skip } from "../../fixture/verdict.js";
import {
  allowTperReset,
  anyRange,
  covering,
  expectEnded,
  expectLocking,
  HARMLESS_CALL,
  LOCKED,
  LOCKS_ENABLED,
  READ_LOCKED,
  SECTOR,
  tperReset,
  UNLOCKED,
  WRITE_LOCKED,
} from "../steps.js";

export const resetCases = group("opal/reset", "tcg");
const { check, choice } = resetCases;

const WITH_PROGRAMMATIC = [ResetType.PowerCycle, ResetType.Programmatic];

/** The reset ends the session, and drops the reply that was waiting. */
async function expectSessionDropped(t: Fixture, reset: () => Promise<void>): Promise<void> {
  const session = await t.visitor.session();
  await t.channel.send(session.id, HARMLESS_CALL);
  await reset();
  expectEqual("a reply after the reset", (await t.channel.receive())?.tokens, undefined);
  await expectEnded(t, session);
}

check("stack", "Core 3.3.4.7.5, Opal 3.2.2", "STACK_RESET aborts the session and its reply", async (t) => {
  t.need("opal2");
  await expectSessionDropped(t, () => t.channel.resetStack());
});

check("stack-no-response", "Core 3.3.4.7.3", "with no request outstanding, there is no response", async (t) => {
  t.need("opal2");
  // The response to an earlier VERIFY_COMID_VALID stays until the next request.
  await t.channel.resetStack();
  const address = { protocol: Protocol.Management, comId: t.channel.comId };
  const response = comIdResponse.decode(await t.nvme.securityReceive(address, SECTOR.length));
  expectFields("the response", response, { request: ComIdRequest.None, length: 0 });
  // Table 31 has the ComID there, and 3.3.4.7.5 zeros if no request was ever sent.
  expectThat("its ComID", response.comId, "its own, or 0", [0, t.channel.comId].includes(response.comId));
});

check("stack-locks-nothing", "Core 3.3.4.7.5", "STACK_RESET locks no range", async (t) => {
  t.need("opal2");
  const admin = await t.activate();
  await admin.set(GLOBAL_RANGE, { ...LOCKS_ENABLED, LockOnReset: WITH_PROGRAMMATIC });
  await t.channel.resetStack();
  await t.disk.expectAccess("open", 0);
});

check("tper-disabled", "Opal 3.2.3", "TPER_RESET is refused until it is enabled", async (t) => {
  t.need("opal2");
  await t.visitor.expect(OnlyRow.TPerInfo, { ProgrammaticResetEnable: false });
  await t.visitor.set(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true }, "NOT_AUTHORIZED");
  await expectNvme("TPER_RESET", tperReset(t), OTHER_INVALID_COMMAND_PARAMETER);
  await allowTperReset(t);
  await t.sid.set(OnlyRow.TPerInfo, {});
  await t.visitor.expect(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true });
  await t.sid.set(OnlyRow.TPerInfo, { ProgrammaticResetEnable: false });
  await expectNvme("TPER_RESET", tperReset(t), OTHER_INVALID_COMMAND_PARAMETER);
});

check("tper", "Opal 3.2.3", "TPER_RESET aborts the session and its reply", async (t) => {
  await allowTperReset(t);
  await expectSessionDropped(t, () => tperReset(t));
});

check("tper-locks", "Opal 3.2.3, 4.3.5.2.2", "TPER_RESET locks the ranges that ask for it", async (t) => {
  await allowTperReset(t);
  const admin = await t.activate();
  await admin.set(GLOBAL_RANGE, LOCKS_ENABLED);
  await admin.set(anyRange(t), { ...covering(t, 1), ...LOCKS_ENABLED, LockOnReset: WITH_PROGRAMMATIC });
  await tperReset(t);
  await t.disk.expectAccess("locked", 1);
  if (t.has("range")) await t.disk.expectAccess("open", 2);
  if (t.has("powerCycle")) await t.powerCycle();
  await t.admin().expect(anyRange(t), LOCKED);
});

check("tper-mbr", "Opal 3.2.3, 4.3.5.3.1", "TPER_RESET clears Done if DoneOnReset asks for it", async (t) => {
  t.need("mbr");
  await allowTperReset(t);
  await t.activate();
  for (const DoneOnReset of [[ResetType.PowerCycle], WITH_PROGRAMMATIC]) {
    await t.admin().set(OnlyRow.MBRControl, { Enable: true, Done: true, DoneOnReset });
    await t.sessions.close();
    await tperReset(t);
    await expectLocking(t, { mbrDone: DoneOnReset !== WITH_PROGRAMMATIC });
  }
});

check(
  "tper-done-stays",
  "Core 5.7.2.5.4, Opal 3.2.3",
  "a reset that locks a range clears no Done that does not ask for it",
  async (t) => {
    t.need("mbr");
    await allowTperReset(t);
    const admin = await t.activate();
    await admin.set(GLOBAL_RANGE, { ...LOCKS_ENABLED, LockOnReset: WITH_PROGRAMMATIC });
    await admin.set(OnlyRow.MBRControl, { Enable: true, Done: true });
    await t.sessions.close();
    await tperReset(t);
    await expectLocking(t, { locked: true, mbrDone: true });
  },
);

check("power", "Opal 3.3.5.1", "a power cycle aborts the session and its reply", async (t) => {
  t.need("powerCycle");
  await expectSessionDropped(t, () => t.powerCycle());
});

check("power-locks", "Core 5.7.2.2.10", "a power cycle locks what has locks enabled, and keeps data", async (t) => {
  t.need("powerCycle");
  const admin = await t.activate();
  if (t.has("range")) await admin.set(GLOBAL_RANGE, { WriteLockEnabled: true });
  await admin.set(anyRange(t), { ...covering(t, 1), ...LOCKS_ENABLED });
  await t.disk.fill(1, 2);
  await t.powerCycle();
  await t.disk.expectAccess("locked", 1);
  if (t.has("range")) await t.disk.expectAccess("write-locked", 2);
  await admin.expect(anyRange(t), { ...covering(t, 1), ...LOCKED });
  await admin.set(anyRange(t), UNLOCKED);
  await t.disk.expectIntact(1, 2);
});

check("power-half-locked", "Core 5.7.2.2.10", "a power cycle sets the lock that was not set", async (t) => {
  t.need("powerCycle");
  const admin = await t.activate();
  for (const half of [READ_LOCKED, WRITE_LOCKED]) {
    await admin.set(GLOBAL_RANGE, half);
    await t.powerCycle();
    await t.disk.expectAccess("locked", 0);
  }
});

check("power-one-lock", "Core 5.7.2.2.10", "a power cycle locks only the way that is enabled", async (t) => {
  t.need("powerCycle");
  const admin = await t.activate();
  for (const ReadLockEnabled of [true, false]) {
    await admin.set(GLOBAL_RANGE, { ...UNLOCKED, ReadLockEnabled, WriteLockEnabled: !ReadLockEnabled });
    await t.powerCycle();
    await t.disk.expectAccess(ReadLockEnabled ? "read-locked" : "write-locked", 0);
  }
});

check("controller", "SIIS Resets", "a controller reset locks no range", async (t) => {
  await (await t.activate()).set(GLOBAL_RANGE, LOCKS_ENABLED);
  await t.sessions.close();
  await t.resetController();
  await t.disk.expectAccess("open", 0);
});

check("hardware-offered", "Opal 3.1.1.3", "a Hardware reset is taken where Level 0 offers it", async (t) => {
  if (!t.can.features.locking?.hardwareReset) throw new Skip("Level 0 offers no Hardware reset in LockOnReset");
  const admin = await t.activate();
  const resets = [ResetType.PowerCycle, ResetType.Hardware];
  await admin.set(GLOBAL_RANGE, { LockOnReset: resets });
  if (t.has("mbr")) await admin.set(OnlyRow.MBRControl, { DoneOnReset: resets });
});

choice("types", "Opal 4.3.5.2.2", "LockOnReset takes any set of 0, 1 and 3, as Level 0 says if it can", async (t) => {
  t.need("opal2");
  const admin = await t.activate();
  for (const LockOnReset of [[2], [0, 0], [0, 32]]) await admin.set(GLOBAL_RANGE, { LockOnReset }, "INVALID_PARAMETER");
  for (const LockOnReset of [[], [1], [0, 1, 3]]) await admin.set(GLOBAL_RANGE, { LockOnReset });
  await expectLocking(t, { hardwareReset: (t.can.features.locking?.version ?? 0) >= 3 });
});
