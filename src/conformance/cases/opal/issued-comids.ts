// The life of a ComID that GET_COMID issues. The TPer may retire one at any time, so that it lives is only our choice.
import { messagesOf, SESSION_MANAGER_ID } from "../../../host/tcg/channel.js";
import { asInteger } from "../../../host/tcg/values.js";
import { encodeCall } from "../../../tcg/spec/messages.js";
import {
  comPacketHeader,
  decodeFrame,
  type ExtendedComId,
  encodeFrame,
  type Frame,
  type SessionId,
} from "../../../tcg/spec/packets.js";
import { ComIdRequest, Protocol } from "../../../tcg/spec/protocols.js";
import { Token } from "../../../tcg/spec/tokens.js";
import { Method, SESSION_MANAGER, Sp } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import {
  Departure,
  expectEqual,
  expectFields,
  expectNvme,
  expectThat,
  OUR_CHOICE,
  restingOn,
  Skip,
} from "../../fixture/verdict.js";
import { allowTperReset, expectSuccess, HARMLESS_CALL, SECTOR, tperReset } from "../steps.js";
import { expectState, getComId, MANAGED, response, send } from "./comid-steps.js";

export const issuedComIdCases = group("opal/comid", "tcg", MANAGED);
const { check, choice } = issuedComIdCases;

const FIRST_DYNAMIC = 0x1000;
const INACTIVE_EXTENSION = 0xffff;
const HSN = 7;
const POLL = { times: 1000, ms: 10 };
const LONGEST_WAIT_MS = 10_000;
/** As many as opaldrive keeps active. */
const MOST_ISSUED = 16;

const packets = (comId: number) => ({ protocol: Protocol.Tcg, comId });
const expectIssued = (t: Fixture, id: ExtendedComId) => restingOn(OUR_CHOICE, () => expectState(t, id, "Issued"));

async function issue(t: Fixture): Promise<ExtendedComId> {
  const issued = await getComId(t);
  if (issued.comId === 0) throw new Skip("the drive has no ComID to spare");
  return issued;
}

function maxComIdTime(t: Fixture): number {
  const most = t.can.properties.MaxComIDTime;
  if (!most || most > LONGEST_WAIT_MS) throw new Skip(`the drive has no MaxComIDTime of up to ${LONGEST_WAIT_MS} ms`);
  return most;
}

function post(t: Fixture, address: ExtendedComId, session: SessionId, tokens: Buffer): Promise<void> {
  const frame = encodeFrame({ ...address, ...session, tokens });
  return t.nvme.securitySend(packets(address.comId), Buffer.concat([frame], SECTOR.length));
}

async function exchange(t: Fixture, address: ExtendedComId, session: SessionId, tokens: Buffer): Promise<Frame> {
  await post(t, address, session, tokens);
  for (let polls = 0; polls < POLL.times; polls++) {
    const bytes = await t.nvme.securityReceive(packets(address.comId), SECTOR.length);
    const { length, outstandingData } = comPacketHeader.decode(bytes);
    if (length > 0) return decodeFrame(bytes, address);
    if (outstandingData === 0) break;
    await t.wait(POLL.ms);
  }
  throw new Departure("the reply on the issued ComID", "a packet", "none");
}

async function startSession(t: Fixture, address: ExtendedComId): Promise<SessionId> {
  const call = encodeCall(SESSION_MANAGER, Method.StartSession, [HSN, Sp.Admin, true]);
  const [reply] = messagesOf(await exchange(t, address, SESSION_MANAGER_ID, call));
  expectFields("the answer to StartSession", reply, { kind: "call", method: Method.SyncSession, status: 0 });
  const session = { hsn: HSN, tsn: asInteger(reply?.kind === "call" ? reply.values[1] : undefined, "SPSessionID") };
  t.afterwards(() => endSession(t, address, session));
  return session;
}

function endSession(t: Fixture, address: ExtendedComId, session: SessionId): Promise<Frame> {
  return exchange(t, address, session, Buffer.of(Token.EndOfSession));
}

check("issued", "Core 3.3.4.3.1, 3.3.3", "GET_COMID issues no ComID that is reserved, static or active", async (t) => {
  const { baseComId, comIds } = t.ssc.descriptor;
  const first = await issue(t);
  await expectIssued(t, first);
  const second = await issue(t);
  for (const { comId, extension } of [first, second]) {
    const isStatic = comId >= baseComId && comId < baseComId + comIds;
    expectThat("the ComID", comId, "a dynamic one", comId >= FIRST_DYNAMIC && !isStatic);
    expectThat("its extension", extension, "other than FFFFh", extension !== INACTIVE_EXTENSION);
  }
  expectThat("the second ComID", second.comId, "another", second.comId !== first.comId);
});

check(
  "session",
  "Core 3.3.3, 3.3.3.1",
  "an issued ComID is Associated during its session, and then Inactive",
  async (t) => {
    const address = await issue(t);
    const session = await startSession(t, address);
    await expectState(t, address, "Associated");
    expectSuccess("a method", await exchange(t, address, session, HARMLESS_CALL));
    await endSession(t, address, session);
    await expectState(t, address, "Inactive");
    await expectState(t, { ...address, extension: address.extension ^ 1 }, "Inactive", "Invalid");
  },
);

check(
  "inactive",
  "Core 3.3.3.2, 3.3.3.3",
  "an inactive ComID takes commands, and says that it is inactive",
  async (t) => {
    const address = await issue(t);
    await endSession(t, address, await startSession(t, address));
    await expectNvme(
      "IF-SEND",
      post(t, address, SESSION_MANAGER_ID, encodeCall(SESSION_MANAGER, Method.Properties)),
      "Success",
    );
    const header = comPacketHeader.decode(await t.nvme.securityReceive(packets(address.comId), SECTOR.length));
    const empty = { outstandingData: 0, minTransfer: 0, length: 0 };
    expectEqual("the ComPacket header", header, { comId: address.comId, extension: INACTIVE_EXTENSION, ...empty });
    await expectNvme("a request", send(t, { request: ComIdRequest.VerifyComIdValid }, address.comId), "Success");
    await restingOn(OUR_CHOICE, async () => {
      expectFields("its response", await response(t, SECTOR.length, address.comId), { extension: INACTIVE_EXTENSION });
    });
  },
);

check("resets", "Core 3.3.3.1, Opal 3.2.3", "TPER_RESET and a power cycle retire an issued ComID", async (t) => {
  await allowTperReset(t);
  for (const reset of [() => tperReset(t), ...(t.has("powerCycle") ? [() => t.powerCycle()] : [])]) {
    const address = await issue(t);
    await reset();
    await expectState(t, address, "Inactive", "Invalid");
    await restingOn(OUR_CHOICE, () => expectState(t, address, "Invalid"));
  }
});

check("expires", "Core 3.3.3", "a ComID with no session is retired after MaxComIDTime", async (t) => {
  const most = maxComIdTime(t);
  const [unused, used] = [await issue(t), await issue(t)];
  await startSession(t, used);
  await t.wait(most / 2);
  await expectIssued(t, unused);
  await t.wait(most * 0.6);
  await expectState(t, unused, "Inactive");
  await restingOn(OUR_CHOICE, () => expectState(t, used, "Associated"));
});

choice("issued-reset", "Core 3.3.4.7.5", "STACK_RESET leaves an issued ComID issued", async (t) => {
  const address = await issue(t);
  await startSession(t, address);
  await send(t, { ...address, request: ComIdRequest.StackReset });
  await response(t);
  await expectState(t, address, "Issued");
});

choice("reset-renews", "Core 3.3.4.7.5, 3.3.3", "STACK_RESET starts an issued ComID's MaxComIDTime anew", async (t) => {
  const most = maxComIdTime(t);
  const address = await issue(t);
  await t.wait(most * 0.6);
  await send(t, { ...address, request: ComIdRequest.StackReset });
  await response(t);
  await t.wait(most * 0.6);
  await expectState(t, address, "Issued");
});

choice("many", "Core 3.3.3", "ComIDs rise by one, and the 17th retires the oldest that has no session", async (t) => {
  await allowTperReset(t);
  await tperReset(t);
  t.sessions.forget();
  const issued = [await getComId(t)];
  const at = (index: number) => issued.at(index) as ExtendedComId;
  await expectState(t, at(0), "Issued");
  await startSession(t, at(0));
  while (issued.length < MOST_ISSUED) issued.push(await getComId(t));
  await expectState(t, at(1), "Issued");
  issued.push(await getComId(t));
  expectEqual("the step from one ComID to the next", at(-1).comId - at(-2).comId, 1);
  expectEqual("the step from one extension to the next", at(-1).extension - at(-2).extension, 1);
  for (const [index, state] of (["Associated", "Inactive", "Issued"] as const).entries()) {
    await expectState(t, at(index), state);
  }
});
