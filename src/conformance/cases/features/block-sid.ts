import type { Decoded } from "../../../support/layout.js";
import type { Descriptor } from "../../../tcg/spec/level0.js";
import { blockSidRequest, ComId, Protocol } from "../../../tcg/spec/protocols.js";
import { Authority, CPin, Method, Sp } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { OTHER_INVALID_COMMAND_PARAMETER } from "../../fixture/interface-errors.js";
import { SUITE_PIN, WRONG_PIN } from "../../fixture/pins.js";
import { Departure, expectFields, expectNvme, OUR_CHOICE, restingOn, Skip } from "../../fixture/verdict.js";
import { allowTperReset, asPsid, authenticate, expectEnded, SECTOR, tperReset } from "../steps.js";

export const blockSidCases = group("block-sid", "tcg", "blockSid");
const { check, choice } = blockSidCases;

const COMMAND = "BlockSID Command";
const FREEZES: Condition = [(c) => c.features.blockSid?.freezeSupported, "the Locking SP cannot be frozen"];
/** Opal Table 40 */
const MANUFACTURED_FROZEN = 11;

function sendBlockSid(t: Fixture, fields: Partial<Decoded<typeof blockSidRequest>> = {}): Promise<void> {
  // Nothing else is sure to lift the block.
  t.need("powerCycle");
  t.sessions.isUnsettled = true;
  const request = Buffer.concat([blockSidRequest.encode(fields)], SECTOR.length);
  return t.nvme.securitySend({ protocol: Protocol.Management, comId: ComId.BlockSid }, request);
}

async function expectState(t: Fixture, fields: Partial<Descriptor<"blockSid">>): Promise<void> {
  expectFields("the Block SID descriptor", (await t.level0()).blockSid, fields);
}

function needMsid(t: Fixture): void {
  if (t.can.features.blockSid?.sidChanged) throw new Skip("the SID's factory PIN is not the MSID");
}

/** A BIOS may send the command at every power-on. Then the block is back after a Revert and a power cycle, too. */
async function skipIfBlockedAtPowerOn(t: Fixture): Promise<void> {
  await asPsid(t).call(Sp.Admin, Method.Revert);
  await t.powerCycle();
  if ((await t.level0()).blockSid?.blocked) throw new Skip("the SID is blocked at every power-on");
  throw new Departure("the Block SID descriptor after a power cycle, blocked", "false", "true");
}

/** Returns Admin1, whose session the command ends. */
async function freeze(t: Fixture): Promise<Actor> {
  t.need(FREEZES, "powerCycle");
  const admin = await t.activate();
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  const session = await admin.session();
  await sendBlockSid(t, { freezeLockingSp: true });
  await expectEnded(t, session);
  return admin;
}

check("sid-value", "BlockSID Level 0", "the descriptor says whether the SID's PIN is the MSID", async (t) => {
  needMsid(t);
  await expectState(t, { length: 0x0c, blocked: false });
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await expectState(t, { sidChanged: true });
  await t.sid.set(CPin.SID, { PIN: t.factoryPin });
  await expectState(t, { sidChanged: false });
});

check("blocks", COMMAND, "the SID is refused until a power cycle", async (t) => {
  needMsid(t);
  await sendBlockSid(t);
  await expectState(t, { blocked: true, clearOnHardwareReset: false });
  await t.sid.signIn("NOT_AUTHORIZED");
  if (t.has("opal2")) await authenticate(t.visitor, Authority.SID, t.factoryPin, false);
  await t.powerCycle();
  if ((await t.level0()).blockSid?.blocked && t.has("psid")) await skipIfBlockedAtPowerOn(t);
  await expectState(t, { blocked: false });
  await t.sid.signIn();
});

check("again", COMMAND, "a second command is refused, and changes nothing", async (t) => {
  needMsid(t);
  await sendBlockSid(t, { clearOnHardwareReset: true });
  await expectNvme("the second command", sendBlockSid(t), OTHER_INVALID_COMMAND_PARAMETER);
  await expectState(t, { blocked: true, clearOnHardwareReset: true });
});

choice("one-byte", COMMAND, "a command of one byte is taken", async (t) => {
  t.need("powerCycle");
  needMsid(t);
  t.sessions.isUnsettled = true;
  const sending = t.nvme.securitySend({ protocol: Protocol.Management, comId: ComId.BlockSid }, Buffer.alloc(1));
  await expectNvme("the command", sending, "Success");
  await expectState(t, { blocked: true });
});

check("stack-reset", COMMAND, "STACK_RESET does not lift the block", async (t) => {
  t.need("opal2");
  needMsid(t);
  await sendBlockSid(t);
  await t.channel.resetStack();
  await t.sid.signIn("NOT_AUTHORIZED");
});

check("owned", COMMAND, "a SID that has its own PIN is not blocked", async (t) => {
  t.need("powerCycle");
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await t.sessions.close();
  await expectNvme("the command", sendBlockSid(t), "Success");
  await expectState(t, { blocked: false });
  await t.inAdminSp(Authority.SID, SUITE_PIN).signIn();
});

check("tper-reset", COMMAND, "TPER_RESET does not lift the block", async (t) => {
  needMsid(t);
  await allowTperReset(t);
  await sendBlockSid(t, { clearOnHardwareReset: true });
  await tperReset(t);
  await expectState(t, { blocked: true });
});

check("no-tries", COMMAND, "a refusal costs the SID no try", async (t) => {
  t.need("opal2");
  needMsid(t);
  await t.sid.session();
  await sendBlockSid(t);
  await authenticate(t.sid, Authority.SID, WRONG_PIN, false);
  await t.sid.expect(CPin.SID, { Tries: 0 });
});

check("others", COMMAND, "the block touches nothing but the SID's authentication", async (t) => {
  needMsid(t);
  const admin = await t.activate();
  await t.sessions.close();
  await sendBlockSid(t);
  await admin.signIn();
  await t.disk.expectAccess("open", 0);
  if (t.has("format")) await expectNvme("Format NVM", t.nvme.format(t.disk.nsid), "Success");
});

check("revert", COMMAND, "Revert of the TPer lifts the block, and Revert of the Locking SP does not", async (t) => {
  t.need("revertTper");
  needMsid(t);
  await t.sid.session();
  await sendBlockSid(t, { clearOnHardwareReset: true });
  await t.sid.call(Sp.Locking, Method.Revert);
  await expectState(t, { blocked: true });
  await t.sid.call(Sp.Admin, Method.Revert);
  await expectState(t, { blocked: false, clearOnHardwareReset: false });
});

check("no-freeze", COMMAND, "a drive that cannot freeze refuses to", async (t) => {
  const { freezeSupported, version = 0 } = t.can.features.blockSid ?? {};
  if (freezeSupported) throw new Skip("the Locking SP can be frozen");
  // Version 1 has the bit reserved, and may ignore it.
  const refusal = () =>
    expectNvme("the command", sendBlockSid(t, { freezeLockingSp: true }), OTHER_INVALID_COMMAND_PARAMETER);
  await (version > 1 ? refusal() : restingOn(OUR_CHOICE, refusal));
  await expectState(t, { blocked: false, frozen: false });
});

check("freeze", COMMAND, "a frozen Locking SP opens no session until a power cycle", async (t) => {
  const admin = await freeze(t);
  await expectState(t, { frozen: true, blocked: false });
  await t.visitor.expect(Sp.Locking, { Frozen: true, LifeCycleState: MANUFACTURED_FROZEN });
  await t.visitor.expect(Sp.Admin, { Frozen: false });
  await admin.signIn("SP_FROZEN");
  await expectNvme("a second command", sendBlockSid(t), OTHER_INVALID_COMMAND_PARAMETER);
  await t.powerCycle();
  await expectState(t, { frozen: false });
  await admin.signIn();
});

check("freeze-revert", COMMAND, "Revert of the Locking SP thaws it", async (t) => {
  await freeze(t);
  await t.inAdminSp(Authority.SID, SUITE_PIN).call(Sp.Locking, Method.Revert);
  await expectState(t, { frozen: false });
  await t.visitor.expect(Sp.Locking, { Frozen: false });
});

check("freeze-unasked", COMMAND, "an SP that is inactive, or not named, is not frozen", async (t) => {
  t.need(FREEZES, "inactiveSp");
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await sendBlockSid(t, { freezeLockingSp: true });
  await expectState(t, { frozen: false });
  await t.activate();
  await sendBlockSid(t);
  await expectState(t, { frozen: false });
});
