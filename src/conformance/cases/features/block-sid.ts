import type { Descriptor } from "../../../tcg/spec/level0.js";
import { Parameter } from "../../../tcg/spec/parameters.js";
import { blockSidRequest, ComId, Protocol } from "../../../tcg/spec/protocols.js";
import { named } from "../../../tcg/spec/tokens.js";
import { Authority, CPin, Method, THIS_SP } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { SUITE_PIN } from "../../fixture/pins.js";
import { expectFields, expectNvme, expectThat, Skip } from "../../fixture/verdict.js";
import { SECTOR } from "../steps.js";

export const blockSidCases = group("block-sid", "tcg", "blockSid");
const { check } = blockSidCases;

const COMMAND = "BlockSID Command";

function sendBlockSid(t: Fixture, clearOnHardwareReset = false): Promise<void> {
  // Nothing else is sure to lift the block.
  t.need("powerCycle");
  const request = Buffer.concat([blockSidRequest.encode({ clearOnHardwareReset })], SECTOR.length);
  return t.nvme.securitySend({ protocol: Protocol.Management, comId: ComId.BlockSid }, request);
}

async function expectState(t: Fixture, fields: Partial<Descriptor<"blockSid">>): Promise<void> {
  expectFields("the Block SID descriptor", (await t.level0()).blockSid, fields);
}

function needMsid(t: Fixture): void {
  if (t.can.features.blockSid?.sidChanged) throw new Skip("the SID's factory PIN is not the MSID");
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
  const proof = named(Parameter.Authenticate.Proof, t.factoryPin);
  const { values } = await t.visitor.try(THIS_SP, Method.Authenticate, [Authority.SID, proof]);
  expectThat("the result of Authenticate", values, "false or a failure", values[0] !== 1);
  await t.powerCycle();
  await expectState(t, { blocked: false });
  await t.sid.signIn();
});

check("again", COMMAND, "a second command is refused, and changes nothing", async (t) => {
  needMsid(t);
  await sendBlockSid(t, true);
  await expectNvme("the second command", sendBlockSid(t, false), "InvalidField");
  await expectState(t, { blocked: true, clearOnHardwareReset: true });
});

check("stack-reset", COMMAND, "STACK_RESET does not lift the block", async (t) => {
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
