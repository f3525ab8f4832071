// The ComIDs beyond the first, and what protocol 2 says of them.
import { Channel } from "../../../host/tcg/channel.js";
import { startSession } from "../../../host/tcg/session-manager.js";
import type { Decoded } from "../../../support/layout.js";
import {
  COM_ID_RESPONSE_LENGTH,
  ComId,
  ComIdRequest,
  ComIdState,
  comIdRequest,
  comIdResponse,
  Protocol,
  StackResetResult,
} from "../../../tcg/spec/protocols.js";
import { Sp } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { INVALID_TRANSFER_LENGTH, OTHER_INVALID_COMMAND_PARAMETER } from "../../fixture/interface-errors.js";
import { expectFields, expectNvme, expectThat } from "../../fixture/verdict.js";
import { expectSuccess, HARMLESS_CALL, SECTOR } from "../steps.js";

export const comIdCases = group("opal/comid", "tcg");
const { check, choice } = comIdCases;

const SEVERAL: Condition = [(c) => (c.ssc?.descriptor.comIds ?? 0) > 1, "the drive has one static ComID"];
const MANAGED: Condition = [(c) => c.features.tper?.comIdManagement, "the drive has no ComID management"];
const UNMANAGED: Condition = [(c) => !c.features.tper?.comIdManagement, "the drive has ComID management"];

type Request = Partial<Decoded<typeof comIdRequest>>;

const management = (comId: number) => ({ protocol: Protocol.Management, comId });

async function response(t: Fixture, length = SECTOR.length): Promise<Decoded<typeof comIdResponse>> {
  const bytes = await t.nvme.securityReceive(management(t.channel.comId), length);
  return comIdResponse.decode(Buffer.concat([bytes], comIdResponse.size));
}

function send(t: Fixture, request: Request): Promise<void> {
  const payload = Buffer.concat([comIdRequest.encode({ comId: t.channel.comId, ...request })], SECTOR.length);
  return t.nvme.securitySend(management(t.channel.comId), payload);
}

async function expectState(t: Fixture, request: Request, result: number): Promise<void> {
  await send(t, { ...request, request: ComIdRequest.VerifyComIdValid });
  const expected = {
    ...request,
    request: ComIdRequest.VerifyComIdValid,
    length: COM_ID_RESPONSE_LENGTH.VerifyComIdValid,
    result,
  };
  expectFields("the response to VERIFY_COMID_VALID", await response(t), expected);
}

async function expectVerified(t: Fixture): Promise<void> {
  await expectState(t, {}, ComIdState.Issued);
  await t.visitor.session();
  await expectState(t, {}, ComIdState.Associated);
  await expectState(t, { extension: 0xffff }, ComIdState.Invalid);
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

check("issued", "Core 3.3.4.3.1", "GET_COMID issues a ComID that is not a static one", async (t) => {
  t.need(MANAGED);
  const { baseComId, comIds } = t.ssc.descriptor;
  const { comId, extension } = comIdRequest.decode(
    await t.nvme.securityReceive(management(ComId.GetComId), SECTOR.length),
  );
  // Zeros say that none is free.
  if (comId === 0 && extension === 0) return;
  expectThat(
    "the ComID",
    comId,
    "a dynamic one",
    comId >= 0x1000 && (comId < baseComId || comId >= baseComId + comIds),
  );
  await expectState(t, { comId, extension }, ComIdState.Issued);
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
    const issued = comIdRequest.decode(await t.nvme.securityReceive(management(ComId.GetComId), SECTOR.length));
    expectFields("the answer to GET_COMID", issued, { comId: 0, extension: 0 });
  },
);

check(
  "response-once",
  "Core 3.3.4.7.5, 3.3.4.7.2",
  "STACK_RESET's response stays until it is read whole",
  async (t) => {
    t.need("opal2");
    await t.channel.resetStack();
    expectFields("a second response", await response(t), { request: ComIdRequest.None, length: 0 });
  },
);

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
