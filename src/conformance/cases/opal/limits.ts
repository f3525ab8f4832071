// The edges of what a packet and a token may hold.
import { messagesOf } from "../../../host/tcg/channel.js";
import { callSessionManager, exchangeProperties, type Properties } from "../../../host/tcg/session-manager.js";
import { encodeCall, encodeMessages, type Message } from "../../../tcg/spec/messages.js";
import { comPacketHeader, FRAMING_SIZE } from "../../../tcg/spec/packets.js";
import { MINIMUM_PROPERTIES, Parameter } from "../../../tcg/spec/parameters.js";
import { bytesAtomSize, type Encodable, MAX_INTEGER, named } from "../../../tcg/spec/tokens.js";
import { Method, OnlyRow, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { byteRange } from "../../fixture/actor.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectTcgStatus, expectThat, OUR_CHOICE, restingOn, Skip } from "../../fixture/verdict.js";
import { expectEnded, expectSuccess, HARMLESS_CALL } from "../steps.js";

export const limitCases = group("opal/limits", "tcg");
const { check, choice } = limitCases;

const LARGE_STORE: Condition = [
  (c) => (c.ssc?.least.dataStore ?? 0) > 8192,
  "the DataStore may be smaller than a reply",
];
const CALL = { kind: "call", object: OnlyRow.SPInfo, method: Method.Get, values: [[]], status: 0 } as const;

const resultSize = (length: number): number =>
  encodeMessages([{ kind: "result", values: [Buffer.alloc(length)], status: 0 }]).length;

/** The most bytes whose result the host takes, with the padding of its Subpacket. */
function mostBytes({ MaxComPacketSize = 0, MaxPacketSize = 0, MaxIndTokenSize = 0 }: Properties): number {
  const room = Math.min(MaxComPacketSize, MaxPacketSize + comPacketHeader.size) - FRAMING_SIZE;
  let length = Math.min(room, MaxIndTokenSize);
  while (length > 0 && (bytesAtomSize(length) > MaxIndTokenSize || Math.ceil(resultSize(length) / 4) * 4 > room))
    length--;
  return length;
}

/** One byte more than the host takes overflows. That the last byte fits is up to the drive. */
async function expectExactly(t: Fixture, offer: Properties): Promise<void> {
  t.need(LARGE_STORE);
  const admin = await t.activate();
  await t.sessions.close();
  const most = mostBytes({ ...offer, ...(await exchangeProperties(t.channel, offer)).host });
  await admin.call(Table.DataStore, Method.Get, [byteRange(0, most + 1)], "RESPONSE_OVERFLOW");
  await restingOn(OUR_CHOICE, () => admin.call(Table.DataStore, Method.Get, [byteRange(0, most)]));
}

async function kindsInReplyTo(t: Fixture, ...messages: Message<Encodable>[]): Promise<string[] | undefined> {
  const frame = await t.channel.exchange((await t.visitor.session()).id, encodeMessages(messages));
  return frame && messagesOf(frame).map((reply) => ("status" in reply ? `${reply.kind} ${reply.status}` : reply.kind));
}

check("host-token", "Core 5.2.2.4.1, Opal 3.3.1", "no token is a byte longer than the host has allowed", async (t) => {
  await expectExactly(t, { MaxComPacketSize: 4096, MaxPacketSize: 4076, MaxIndTokenSize: 2001 });
});

check(
  "host-packet",
  "Core 5.2.2.4.1, Opal 3.3.1",
  "no packet is longer than the host has allowed, with its padding",
  async (t) => {
    for (const MaxPacketSize of [2035, 2036, 2040]) {
      await expectExactly(t, { MaxComPacketSize: 4096, MaxPacketSize, MaxIndTokenSize: 4040 });
    }
    await expectExactly(t, { MaxComPacketSize: 2055, MaxPacketSize: 4076, MaxIndTokenSize: 4040 });
  },
);

check("host-transaction", "Core 5.2.2.4.1.2", "a transaction's tokens count towards the host's limit", async (t) => {
  t.need(LARGE_STORE);
  const admin = await t.activate();
  await t.sessions.close();
  const offer = { MaxComPacketSize: 4096, MaxPacketSize: 2036, MaxIndTokenSize: 4040 };
  const host = { ...offer, ...(await exchangeProperties(t.channel, offer)).host };
  const tokens = encodeMessages([
    { kind: "start-transaction", status: 0 },
    { ...CALL, object: Table.DataStore, values: [byteRange(0, mostBytes(host))] },
    { kind: "end-transaction", status: 0 },
  ]);
  const frame = await t.channel.exchange((await admin.session()).id, tokens);
  const size = (frame?.tokens.length ?? 0) + FRAMING_SIZE - comPacketHeader.size;
  expectThat("the size of the reply's Packet", size, `at most ${host.MaxPacketSize}`, size <= host.MaxPacketSize);
});

check("long-token", "Core 3.2.2.4.1", "a token beyond MaxIndTokenSize aborts the session", async (t) => {
  const { MaxIndTokenSize: token, MaxPacketSize: packet = 0 } = t.can.properties;
  if (!token || token + 1024 > Math.min(packet, await t.nvme.maxTransfer())) {
    throw new Skip("no packet has room for a token beyond MaxIndTokenSize");
  }
  const session = await t.visitor.session();
  await t.channel.exchange(session.id, encodeCall(OnlyRow.SPInfo, Method.Get, [Buffer.alloc(token)]));
  await expectEnded(t, session);
});

check("two-methods", "Core 5.2.2.4.1.7", "of two methods in one packet, the first is answered", async (t) => {
  const session = await t.visitor.session();
  expectSuccess("the first", await t.channel.exchange(session.id, Buffer.concat([HARMLESS_CALL, HARMLESS_CALL])));
  if (t.can.properties.MaxMethods === 1) await restingOn(OUR_CHOICE, () => expectEnded(t, session));
});

check("result-kept", "Core 3.2.2.4.1", "a method in front of a reserved token is answered", async (t) => {
  const session = await t.visitor.session();
  expectSuccess("the method", await t.channel.exchange(session.id, Buffer.concat([HARMLESS_CALL, Buffer.of(0xe4)])));
  await expectEnded(t, session);
});

choice(
  "one-packet",
  "Core 3.3.7.3, 3.3.7.1.5",
  "a transaction, its method and End of Session share a packet",
  async (t) => {
    const [start, end] = [
      { kind: "start-transaction", status: 0 },
      { kind: "end-transaction", status: 0 },
    ] as const;
    expectEqual("the reply", await kindsInReplyTo(t, start, CALL, end, { kind: "end-session" }), [
      "start-transaction 0",
      "result 0",
      "end-transaction 0",
      "end-session",
    ]);
  },
);

choice(
  "no-limit",
  "Core 5.2.2.2, 5.2.2.3",
  "a host property of 0, or a huge one, gets the most that the TPer sends",
  async (t) => {
    const most = t.can.properties.MaxResponseComPacketSize;
    for (const MaxComPacketSize of [0, MAX_INTEGER]) {
      await exchangeProperties(t.channel, MINIMUM_PROPERTIES);
      const offer = named(Parameter.Properties.HostProperties, [
        named(Buffer.from("MaxComPacketSize"), MaxComPacketSize),
      ]);
      expectTcgStatus(
        "Properties",
        (await callSessionManager(t.channel, Method.Properties, [offer])).status,
        "SUCCESS",
      );
      expectEqual("MaxComPacketSize", (await exchangeProperties(t.channel, {})).host.MaxComPacketSize, most);
    }
  },
);

choice("host-types", "Core 5.2.2.1", "a host property is a name in bytes and an integer", async (t) => {
  for (const wrong of [1, named(1, 1), named(Buffer.from("MaxPackets"), Buffer.of(1))]) {
    const offer = named(Parameter.Properties.HostProperties, [wrong]);
    const { status } = await callSessionManager(t.channel, Method.Properties, [offer]);
    expectTcgStatus("Properties", status, "INVALID_PARAMETER");
  }
});
