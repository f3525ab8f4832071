import type { SecurityAddress } from "../../../host/nvme/client.js";
import { messagesOf, SESSION_MANAGER_ID } from "../../../host/tcg/channel.js";
import { describeTokens } from "../../../host/tcg/describe.js";
import type { Decoded } from "../../../support/layout.js";
import { encodeCall, encodeMessages } from "../../../tcg/spec/messages.js";
import { comPacketHeader, encodeFrame, FRAMING_SIZE, packetHeader } from "../../../tcg/spec/packets.js";
import { ComId, Protocol } from "../../../tcg/spec/protocols.js";
import { MethodStatus } from "../../../tcg/spec/status.js";
import { Token } from "../../../tcg/spec/tokens.js";
import { makeUid } from "../../../tcg/spec/uid.js";
import { Method, SESSION_MANAGER, Sp, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { byteRange, setParameters } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import {
  INVALID_TRANSFER_LENGTH,
  OTHER_INVALID_COMMAND_PARAMETER,
  SYNCHRONOUS_PROTOCOL_VIOLATION,
} from "../../fixture/interface-errors.js";
import { expectAtLeast, expectEqual, expectFields, expectNvme, Skip } from "../../fixture/verdict.js";
import { listedProtocols } from "../discovery-steps.js";
import {
  allowTperReset,
  anyRange,
  expectEnded,
  expectSuccess,
  HARMLESS_CALL,
  LOCKS_ENABLED,
  NO_LOCKS,
  SECTOR,
} from "../steps.js";

export const protocolCases = group("opal/protocol", "tcg");
const { check, choice } = protocolCases;

/** No assignment is known for it (Opal 3.3.3). */
const RESERVED_COM_ID = 0x07fd;
const RESERVED_TOKEN = 0xe4;

const packets = (t: Fixture): SecurityAddress => ({ protocol: Protocol.Tcg, comId: t.channel.comId });

async function expectNothingWaiting(t: Fixture, step: string): Promise<void> {
  const frame = await t.channel.receive();
  expectEqual(step, frame && describeTokens(frame.tokens), undefined);
}

/** SPInfo.Get, with its object's UID behind this atom header. */
function callWithHeader(header: string): Buffer {
  return Buffer.concat([Buffer.of(Token.Call), Buffer.from(header, "hex"), HARMLESS_CALL.subarray(2)]);
}

/** More of the MBR than a reply can hold. */
function tooManyRows(t: Fixture): ReturnType<typeof byteRange> {
  t.need("mbr");
  const { can } = t;
  const size = can.properties.MaxResponseComPacketSize;
  if (!size || size > can.mbrSize) throw new Skip("the response buffer can hold any table");
  return byteRange(0, size);
}

async function expectAbortedBy(t: Fixture, tokens: Buffer): Promise<void> {
  const session = await t.visitor.session();
  await t.channel.exchange(session.id, tokens);
  await expectEnded(t, session);
}

/** Asks for a reply of over two sectors, and fetches one. Returns the header that says so. */
async function afterShortReceive(t: Fixture): Promise<Decoded<typeof comPacketHeader>> {
  const admin = await t.activate();
  const call = encodeCall(Table.DataStore, Method.Get, [byteRange(0, 2 * SECTOR.length)]);
  await t.channel.send((await admin.session()).id, call);
  const fetch = async () => comPacketHeader.decode(await t.nvme.securityReceive(packets(t), SECTOR.length));
  let header = await fetch();
  for (let polls = 0; header.outstandingData === 1 && header.minTransfer === 0 && polls < 1000; polls++) {
    await t.wait(10);
    header = await fetch();
  }
  return header;
}

check("list", "Opal 3.3.2", "protocols 0, 1 and 2 are listed", async (t) => {
  const demanded = t.has("opal2") ? [0, 1, 2] : [0, 1];
  expectEqual("the list's start", (await listedProtocols(t)).slice(0, demanded.length), demanded);
});

check("reserved-comid", "Core 3.3.3.2, 3.3.3.3", "a reserved ComID is refused", async (t) => {
  const address = { protocol: Protocol.Tcg, comId: RESERVED_COM_ID };
  await expectNvme("IF-SEND", t.nvme.securitySend(address, SECTOR), OTHER_INVALID_COMMAND_PARAMETER);
  await expectNvme("IF-RECV", t.nvme.securityReceive(address, SECTOR.length), OTHER_INVALID_COMMAND_PARAMETER);
});

check(
  "other-protocol",
  "Core 3.3.3.2, 3.3.3.3",
  "the ComIDs of GET_COMID and TPER_RESET are refused on protocol 1",
  async (t) => {
    const receiving = t.nvme.securityReceive({ protocol: Protocol.Tcg, comId: ComId.GetComId }, SECTOR.length);
    await expectNvme("IF-RECV", receiving, OTHER_INVALID_COMMAND_PARAMETER);
    if (t.has("opal2")) await allowTperReset(t);
    const sending = t.nvme.securitySend({ protocol: Protocol.Tcg, comId: ComId.TperReset }, SECTOR);
    await expectNvme("IF-SEND", sending, OTHER_INVALID_COMMAND_PARAMETER);
  },
);

check("idle", "Core 3.3.10.2.1", "with nothing to fetch, IF-RECV gives an empty ComPacket", async (t) => {
  const header = comPacketHeader.decode(await t.nvme.securityReceive(packets(t), SECTOR.length));
  const empty = { extension: 0, length: 0, outstandingData: 0, minTransfer: 0 };
  expectFields("the ComPacket header", header, { comId: t.channel.comId, ...empty });
});

check("short-receive", "Core 3.3.10.2.1, 3.2.3.2.1.4", "a reply that does not fit the transfer is kept", async (t) => {
  const header = await afterShortReceive(t);
  expectEqual("Length", header.length, 0);
  // Both counts include the three headers.
  expectAtLeast("OutstandingData", header.outstandingData, FRAMING_SIZE + 2 * SECTOR.length);
  expectAtLeast("MinTransfer", header.minTransfer, FRAMING_SIZE + 2 * SECTOR.length);
  expectSuccess("the reply, in a longer transfer", await t.channel.receive());
});

check("min-transfer", "Core 3.2.3.2.1.5, 3.3.10.2.1", "a transfer of MinTransfer bytes gets the reply", async (t) => {
  const { minTransfer } = await afterShortReceive(t);
  if (minTransfer <= SECTOR.length || minTransfer > (await t.nvme.maxTransfer()))
    throw new Skip("the drive names no MinTransfer to try");
  const header = comPacketHeader.decode(await t.nvme.securityReceive(packets(t), minTransfer));
  expectAtLeast("Length", header.length, 2 * SECTOR.length);
});

check("send-twice", "Core 3.3.10.2.1", "IF-SEND is refused while a reply is unread", async (t) => {
  const { id } = await t.visitor.session();
  await t.channel.send(id, HARMLESS_CALL);
  await expectNvme("the second IF-SEND", t.channel.send(id, HARMLESS_CALL), SYNCHRONOUS_PROTOCOL_VIOLATION);
  expectSuccess("the first reply", await t.channel.receive());
});

check("send-too-long", "Opal 3.3.1", "IF-SEND beyond MaxComPacketSize is refused", async (t) => {
  const size = (t.can.properties.MaxComPacketSize || Number.POSITIVE_INFINITY) + SECTOR.length;
  if (size > (await t.nvme.maxTransfer())) throw new Skip("no command can carry more than MaxComPacketSize");
  const frame = encodeFrame({ comId: t.channel.comId, ...(await t.visitor.session()).id, tokens: HARMLESS_CALL });
  await expectNvme("IF-SEND", t.nvme.securitySend(packets(t), Buffer.concat([frame], size)), INVALID_TRANSFER_LENGTH);
});

check("overflow", "Opal 3.3.1", "a result too large for the buffer is RESPONSE_OVERFLOW", async (t) => {
  const rows = tooManyRows(t);
  const admin = await t.activate();
  expectEqual("the result", await admin.call(Table.MBR, Method.Get, [rows], "RESPONSE_OVERFLOW"), []);
});

check("after-overflow", "Opal 3.3.1", "nothing after a method that overflows is processed", async (t) => {
  const tokens = Buffer.concat([encodeCall(Table.MBR, Method.Get, [tooManyRows(t)]), Buffer.of(Token.EndOfSession)]);
  const { id } = await (await t.activate()).session();
  const frame = await t.channel.exchange(id, tokens);
  expectEqual("the reply's parts", frame && messagesOf(frame).map(({ kind }) => kind), ["result"]);
  expectSuccess("the session's next method", await t.channel.exchange(id, HARMLESS_CALL));
});

check("reply-framing", "Core 3.2.3, 3.3.10.2.1", "a reply names its ComID and its session", async (t) => {
  const { id } = await t.visitor.session();
  expectFields("the reply", await t.channel.exchange(id, HARMLESS_CALL), { comId: t.channel.comId, ...id });
  await expectNothingWaiting(t, "a second IF-RECV");
});

check("bad-header", "Opal 3.3.4.1.3", "a Packet longer than its ComPacket is discarded", async (t) => {
  const tokens = encodeCall(SESSION_MANAGER, Method.Properties);
  const frame = Buffer.concat([encodeFrame({ comId: t.channel.comId, ...SESSION_MANAGER_ID, tokens })], SECTOR.length);
  packetHeader.encode({ length: 0x10000 }).copy(frame, comPacketHeader.size);
  await expectNvme("IF-SEND", t.nvme.securitySend(packets(t), frame), "Success");
  await expectNothingWaiting(t, "the reply");
  await t.visitor.signIn();
});

check("unknown-session", "Opal 3.3.4.1.3", "a packet of no open session is discarded", async (t) => {
  const { id } = await t.visitor.session();
  await t.channel.send({ ...id, hsn: id.hsn + 1 }, HARMLESS_CALL);
  await expectNothingWaiting(t, "the reply");
  expectSuccess("the open session's next method", await t.channel.exchange(id, HARMLESS_CALL));
});

check("manager-bad-token", "Opal 3.3.4.1.3", "the Session Manager discards a reserved token", async (t) => {
  await t.channel.send(SESSION_MANAGER_ID, Buffer.of(RESERVED_TOKEN));
  await expectNothingWaiting(t, "the reply");
  await t.visitor.signIn();
});

check("manager-bad-tail", "Opal 3.3.4.1.3", "the Session Manager discards a call before a bad token", async (t) => {
  const call = encodeCall(SESSION_MANAGER, Method.Properties);
  await t.channel.send(SESSION_MANAGER_ID, Buffer.concat([call, Buffer.of(RESERVED_TOKEN)]));
  await expectNothingWaiting(t, "the reply");
});

check("manager-bad-method", "Core 3.2.4.2", "the Session Manager ignores an unknown method", async (t) => {
  await t.channel.send(SESSION_MANAGER_ID, encodeCall(SESSION_MANAGER, makeUid(0, 0xff7e)));
  await expectNothingWaiting(t, "the reply");
});

check("bad-token", "Core 3.2.2.4.1", "a reserved token aborts the session", async (t) => {
  await expectAbortedBy(t, Buffer.of(RESERVED_TOKEN));
});

check("stray-list", "Core 3.2.2.4.2", "a list outside any method aborts the session", async (t) => {
  const result = encodeMessages([{ kind: "result", values: [], status: MethodStatus.SUCCESS }]);
  const session = await t.visitor.session();
  const frame = await t.channel.exchange(session.id, result);
  const answers = frame ? messagesOf(frame).filter(({ kind }) => kind !== "call") : [];
  expectEqual(
    "the answers beside a CloseSession",
    answers.map(({ kind }) => kind),
    [],
  );
  await expectEnded(t, session);
});

check("half-a-method", "Core 3.3.10.3", "a method that is cut short aborts the session", async (t) => {
  await expectAbortedBy(t, HARMLESS_CALL.subarray(0, HARMLESS_CALL.indexOf(Token.EndOfData) - 1));
});

check("empty-atoms", "Core 3.2.2.3.1.5", "empty atoms are ignored", async (t) => {
  const empty = Buffer.of(Token.Empty, Token.Empty);
  const tokens = Buffer.concat([HARMLESS_CALL.subarray(0, 1), empty, HARMLESS_CALL.subarray(1), empty]);
  expectSuccess("the method", await t.channel.exchange((await t.visitor.session()).id, tokens));
});

check("wide-atoms", "Opal 3.3.4.1.1", "short, medium and long atoms are all read", async (t) => {
  const { id } = await t.visitor.session();
  for (const header of ["a8", "d008", "e2000008"]) {
    expectSuccess(`a UID behind ${header}`, await t.channel.exchange(id, callWithHeader(header)));
  }
});

check("withdrawn", "Core 3.2.4.2", "a method that the host withdraws has no effect", async (t) => {
  const admin = await t.activate();
  const values = setParameters(anyRange(t), LOCKS_ENABLED);
  const call = { kind: "call", object: anyRange(t), method: Method.Set, values, status: MethodStatus.FAIL } as const;
  const frame = await t.channel.exchange((await admin.session()).id, encodeMessages([call]));
  expectFields("the reply", frame && messagesOf(frame)[0], { kind: "result", status: MethodStatus.FAIL });
  await admin.expect(anyRange(t), NO_LOCKS);
});

check("after-end", "Core 3.3.7.1.5", "tokens after End of Session are ignored", async (t) => {
  const session = await t.visitor.session();
  const frame = await t.channel.exchange(session.id, Buffer.concat([Buffer.of(Token.EndOfSession), HARMLESS_CALL]));
  expectEqual("the reply", frame && describeTokens(frame.tokens), "end-session");
  await expectEnded(t, session);
});

choice(
  "half-manager",
  "Opal 3.3.4.1.3",
  "a packet with a TSN of 0 and an HSN is not the Session Manager's",
  async (t) => {
    await t.channel.send({ tsn: 0, hsn: 1 }, encodeCall(SESSION_MANAGER, Method.Properties));
    await expectNothingWaiting(t, "the reply");
  },
);

choice("no-hsn", "Core 3.2.2.4.2", "a StartSession whose HostSessionID is no number gets no answer", async (t) => {
  await t.channel.send(
    SESSION_MANAGER_ID,
    encodeCall(SESSION_MANAGER, Method.StartSession, [Buffer.of(1), Sp.Admin, true]),
  );
  await expectNothingWaiting(t, "the reply");
});

choice(
  "overflow-unread",
  "Opal 3.3.1",
  "a reserved token behind an overflow goes unread, and aborts nothing",
  async (t) => {
    const call = encodeCall(Table.MBR, Method.Get, [tooManyRows(t)]);
    const { id } = await (await t.activate()).session();
    await t.channel.exchange(id, Buffer.concat([call, Buffer.of(RESERVED_TOKEN)]));
    expectSuccess("the next method", await t.channel.exchange(id, HARMLESS_CALL));
  },
);
