// What the Session Manager answers, ignores and refuses.
import { messagesOf, SESSION_MANAGER_ID } from "../../../host/tcg/channel.js";
import { describeTokens } from "../../../host/tcg/describe.js";
import { callSessionManager } from "../../../host/tcg/session-manager.js";
import { encodeCall, encodeMessages } from "../../../tcg/spec/messages.js";
import { Parameter } from "../../../tcg/spec/parameters.js";
import { MethodStatus } from "../../../tcg/spec/status.js";
import { type Encodable, named, Token } from "../../../tcg/spec/tokens.js";
import { makeUid, type Uid } from "../../../tcg/spec/uid.js";
import { Method, SESSION_MANAGER, Sp, THIS_SP } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { Actor } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import {
  type AllowedTcg,
  expectEqual,
  expectFields,
  expectTcgStatus,
  expectThat,
  OUR_CHOICE,
  Skip,
} from "../../fixture/verdict.js";

export const managerCases = group("opal/manager", "tcg");
const { check, choice } = managerCases;

const HSN = 9;
const PROPERTIES = encodeCall(SESSION_MANAGER, Method.Properties);
const RESERVED_TOKEN = 0xe4;

async function expectIgnored(t: Fixture, what: string, tokens: Buffer): Promise<void> {
  const frame = await t.channel.exchange(SESSION_MANAGER_ID, tokens);
  expectEqual(`the reply to ${what}`, frame && describeTokens(frame.tokens), undefined);
}

async function expectStart(t: Fixture, values: Encodable[], allowed: AllowedTcg): Promise<void> {
  expectTcgStatus("StartSession", (await callSessionManager(t.channel, Method.StartSession, values)).status, allowed);
}

/** Opens a session to the Admin SP, and asks for another. */
async function expectSecond(
  t: Fixture,
  readOnly: boolean,
  sp: Uid,
  write: boolean,
  allowed: AllowedTcg,
): Promise<void> {
  const first = new Actor(t.sessions, { sp: Sp.Admin, readOnly });
  if ((await first.trySignIn()) !== MethodStatus.SUCCESS) throw new Skip("the drive opens no read-only session");
  await expectStart(t, [HSN, sp, write], allowed);
}

check("other-object", "Core 3.3.7.1.3", "a call on another object, or of another method, is ignored", async (t) => {
  const start = [HSN, Sp.Admin, true];
  await expectIgnored(t, "ThisSP.Properties", encodeCall(THIS_SP, Method.Properties));
  await expectIgnored(t, "ThisSP.StartSession", encodeCall(THIS_SP, Method.StartSession, start));
  await expectIgnored(t, "an unknown method", encodeCall(SESSION_MANAGER, makeUid(0, 0xff7e), start));
  await t.visitor.signIn();
});

check("control-tokens", "Core 3.3.7.1.3", "End of Session and the tokens of transactions are ignored", async (t) => {
  await expectIgnored(t, "End of Session", Buffer.of(Token.EndOfSession));
  for (const kind of ["start-transaction", "end-transaction"] as const) {
    await expectIgnored(t, kind, encodeMessages([{ kind, status: 0 }]));
  }
  await t.visitor.signIn();
});

check("two-calls", "Core 5.2.2.4.1.7", "of two calls in one packet, the first is answered", async (t) => {
  const frame = await t.channel.exchange(SESSION_MANAGER_ID, Buffer.concat([PROPERTIES, PROPERTIES]));
  expectFields("the reply", frame && messagesOf(frame)[0], { kind: "call", method: Method.Properties, status: 0 });
});

check(
  "busy-reading",
  "Core 3.3.7.1, 5.1.5.3",
  "a read-only session and a read-write one exclude each other",
  async (t) => {
    const busy = ["SP_BUSY", "NO_SESSIONS_AVAILABLE"] as const;
    for (const readOnly of [true, false]) await expectSecond(t, readOnly, Sp.Admin, readOnly, busy);
  },
);

check("no-sessions", "Core 5.1.5.7", "no more sessions open than MaxSessions", async (t) => {
  if (t.can.properties.MaxSessions !== 1) throw new Skip("the drive holds several sessions");
  await t.activate();
  const none = { statuses: ["NO_SESSIONS_AVAILABLE"], basis: OUR_CHOICE } as const;
  await expectSecond(t, false, Sp.Locking, true, none);
  await expectSecond(t, true, Sp.Admin, false, none);
});

choice("busy-first", "Core 5.1.5.3", "SP_BUSY comes before NO_SESSIONS_AVAILABLE", async (t) => {
  await expectSecond(t, false, Sp.Admin, true, "SP_BUSY");
  for (const readOnly of [true, false]) await expectSecond(t, readOnly, Sp.Admin, readOnly, "SP_BUSY");
});

choice("refusal", "Core 5.2.3.2", "a refusal is a SyncSession with the host's number and a TSN of 0", async (t) => {
  const { values } = await callSessionManager(t.channel, Method.StartSession, [HSN, makeUid(0x205, 0x7fff), true]);
  expectEqual("its parameters", values, [HSN, 0]);
});

choice("parameters", "Core 5.2.3.1", "a PIN needs an authority, and the host's number fits four bytes", async (t) => {
  const challenge = named(Parameter.StartSession.HostChallenge, Buffer.of(1));
  await expectStart(t, [HSN, Sp.Admin, true, challenge], "INVALID_PARAMETER");
  await expectStart(t, [2 ** 32, Sp.Admin, true], "INVALID_PARAMETER");
});

choice("next-number", "Core 3.3.7.1.1", "each session has another TSN than the one before", async (t) => {
  const { tsn } = (await t.visitor.session()).id;
  await t.visitor.signIn();
  expectThat("the second TSN", tsn, "another", (await t.visitor.session()).id.tsn !== tsn);
});

choice("close-session", "Core 3.3.10.7, Opal 3.3.4.1.3", "a session that is aborted gets CloseSession", async (t) => {
  for (const tokens of [Buffer.of(RESERVED_TOKEN), encodeMessages([{ kind: "end-transaction", status: 0 }])]) {
    const { id } = await t.visitor.session();
    const frame = await t.channel.exchange(id, tokens);
    t.sessions.forget();
    const closing = { kind: "call", method: Method.CloseSession, values: [id.hsn, id.tsn] as number[] } as const;
    expectFields("the reply", frame && messagesOf(frame)[0], closing);
  }
});
