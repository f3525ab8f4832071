// The ComIDs beyond the first, and what protocol 2 says of them.

import { Channel } from "../../../host/tcg/channel.js";
import { startSession } from "../../../host/tcg/session-manager.js";
import { Status } from "../../../nvme/spec/status.js";
import { comPacketHeader } from "../../../tcg/spec/packets.js";
import { ComId, ComIdRequest, comIdRequest, Protocol, StackResetResult } from "../../../tcg/spec/protocols.js";
import { Sp } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { INVALID_TRANSFER_LENGTH, OTHER_INVALID_COMMAND_PARAMETER } from "../../fixture/interface-errors.js";
import { expectFields, expectNvme, expectThat, nvmeStatusOf } from "../../fixture/verdict.js";
import { allowTperReset, expectSuccess, HARMLESS_CALL, SECTOR, tperReset } from "../steps.js";
import { expectState, getComId, MANAGED, management, response, send } from "./comid-steps.js";

export const comIdCases = group("opal/comid", "tcg");
const { check, choice } = comIdCases;

const SEVERAL: Condition = [(c) => (c.ssc?.descriptor.comIds ?? 0) > 1, "the drive has one static ComID"];
const UNMANAGED: Condition = [(c) => !c.features.tper?.comIdManagement, "the drive has ComID management"];

async function expectVerified(t: Fixture): Promise<void> {
  await expectState(t, {}, "Issued");
  await t.visitor.session();
  await expectState(t, {}, "Associated");
  await expectState(t, { extension: 0xffff }, "Invalid");
}

function lastChannel(t: Fixture): Channel {
  const { baseComId, comIds } = t.ssc.descriptor;
  return new Channel(t.nvme, baseComId + comIds - 1);
}

check("every", "Opal 3.3.3", "each static ComID carries sessions", async (t) => {
  t.need(SEVERAL);
  const channel = lastChannel(t);
  const session = await startSession(channel, { sp: Sp.Admin });
  t.afterwards(() => session.close());
  const frame = await channel.exchange(session.id, HARMLESS_CALL);
  expectFields("the reply", frame, { comId: channel.comId });
  expectSuccess("the method", frame);
});

check("apart", "Core 3.3.4.7.5, 3.3.10.2.1", "one ComID's traffic and STACK_RESET leave another alone", async (t) => {
  t.need(SEVERAL, "opal2");
  const { id } = await t.visitor.session();
  await t.channel.send(id, HARMLESS_CALL);
  const other = lastChannel(t);
  expectThat("a reply on the other ComID", "one", "none", (await other.receive()) === undefined);
  await other.resetStack();
  expectSuccess("the waiting reply", await t.channel.receive());
  expectSuccess("the next method", await t.channel.exchange(id, HARMLESS_CALL));
});

check("verify", "Core 3.3.4.7.4", "VERIFY_COMID_VALID tells a ComID's state", async (t) => {
  t.need(MANAGED);
  await expectVerified(t);
});

choice(
  "verify-static",
  "Core 3.3.4.7.4",
  "VERIFY_COMID_VALID works without ComID management, and none is issued",
  async (t) => {
    t.need(UNMANAGED, "opal2");
    await expectVerified(t);
    expectFields("the answer to GET_COMID", await getComId(t), { comId: 0, extension: 0 });
  },
);

check("response-once", "Core 3.3.4.7.5, 3.3.4.7.2", "STACK_RESET's response is given once", async (t) => {
  t.need("opal2");
  await t.channel.resetStack();
  expectFields("a second response", await response(t), { request: ComIdRequest.None, length: 0 });
});

check("bad-request", "Core 3.3.4.7.5", "an unknown request leaves no response, and resets nothing", async (t) => {
  t.need("opal2");
  const { id } = await t.visitor.session();
  await send(t, { request: 0x7f });
  expectFields("the response", await response(t), { comId: t.channel.comId, request: ComIdRequest.None, length: 0 });
  expectSuccess("the session's next method", await t.channel.exchange(id, HARMLESS_CALL));
});

check("short-request", "Core 3.3.4.7.5", "a request of fewer than eight bytes is refused", async (t) => {
  t.need("opal2");
  await expectNvme(
    "IF-SEND",
    t.nvme.securitySend(management(t.channel.comId), Buffer.alloc(4)),
    INVALID_TRANSFER_LENGTH,
  );
});

choice("foreign-reset", "Core 3.3.4.7.5", "STACK_RESET for a ComID that is not active reports failure", async (t) => {
  t.need("opal2");
  const { id } = await t.visitor.session();
  for (const request of [{ comId: 0x7fd }, { extension: 1 }]) {
    await send(t, { ...request, request: ComIdRequest.StackReset });
    expectFields("the response", await response(t), { ...request, result: StackResetResult.Failure });
  }
  expectSuccess("the session's next method", await t.channel.exchange(id, HARMLESS_CALL));
});

choice("short-response", "Core 3.3.4.7.5", "a response that is read in part stays", async (t) => {
  t.need("opal2");
  await send(t, { request: ComIdRequest.StackReset });
  for (const length of [12, 16])
    expectFields("the response", await response(t, length), { request: ComIdRequest.StackReset });
  expectFields("the response", await response(t), { request: ComIdRequest.None });
});

check("wrong-protocol", "Core 3.3.3.2, 3.3.3.3", "a reserved ComID works on its own protocol alone", async (t) => {
  t.need("opal2");
  const refused = OTHER_INVALID_COMMAND_PARAMETER;
  for (const address of [
    management(ComId.Level0),
    management(ComId.NamespaceLevel0),
    { protocol: Protocol.Tcg, comId: ComId.TperReset },
  ]) {
    await expectNvme(`IF-SEND to ComID ${address.comId}`, t.nvme.securitySend(address, SECTOR), refused);
    await expectNvme(`IF-RECV from ComID ${address.comId}`, t.nvme.securityReceive(address, SECTOR.length), refused);
  }
  await expectNvme("IF-RECV from ComID 5", t.nvme.securityReceive(management(ComId.BlockSid), SECTOR.length), refused);
});

check("beyond", "Core 3.3.3.3", "the ComID after the last static one is refused, or inactive", async (t) => {
  t.need(UNMANAGED);
  const comId = Math.max(0x1000, (lastChannel(t).comId + 1) & 0xffff);
  const reading = t.nvme.securityReceive({ protocol: Protocol.Tcg, comId }, SECTOR.length);
  if ((await nvmeStatusOf(reading)) !== Status.Success)
    return expectNvme("IF-RECV", reading, OTHER_INVALID_COMMAND_PARAMETER);
  expectFields("the ComPacket header", comPacketHeader.decode(await reading), { comId, extension: 0xffff, length: 0 });
});

check("reset-response", "Opal 3.2.3", "TPER_RESET drops a response that waits on protocol 2", async (t) => {
  await allowTperReset(t);
  await send(t, { request: ComIdRequest.StackReset });
  await tperReset(t);
  expectFields("the response", await response(t), { request: ComIdRequest.None, length: 0 });
});

choice("empty-transfer", "Opal 3.2.3", "TPER_RESET and Block SID take no transfer of 0 bytes", async (t) => {
  await allowTperReset(t);
  t.sessions.isUnsettled = true;
  for (const comId of [ComId.TperReset, ...(t.has("blockSid", "powerCycle") ? [ComId.BlockSid] : [])]) {
    await expectNvme(
      `IF-SEND to ComID ${comId}`,
      t.nvme.securitySend(management(comId), Buffer.alloc(0)),
      "InvalidField",
    );
  }
});

choice("verify-stays", "Core 3.3.4.7.4", "the response to VERIFY_COMID_VALID can be read again", async (t) => {
  t.need("opal2");
  await expectState(t, {}, "Issued");
  expectFields("a second response", await response(t), { request: ComIdRequest.VerifyComIdValid });
});

choice("bare-request", "Core 3.3.4.7.5", "a request needs no padding", async (t) => {
  t.need("opal2");
  const { comId } = t.channel;
  await t.nvme.securitySend(management(comId), comIdRequest.encode({ comId, request: ComIdRequest.StackReset }));
  expectFields("the response", await response(t), { request: ComIdRequest.StackReset });
});
