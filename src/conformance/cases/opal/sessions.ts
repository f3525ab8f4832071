import { describeTokens } from "../../../host/tcg/describe.js";
import { callSessionManager } from "../../../host/tcg/session-manager.js";
import { FIRST_TSN } from "../../../tcg/spec/packets.js";
import { Parameter } from "../../../tcg/spec/parameters.js";
import { MethodStatus } from "../../../tcg/spec/status.js";
import { named, Token } from "../../../tcg/spec/tokens.js";
import { makeUid } from "../../../tcg/spec/uid.js";
import { Authority, CPin, GLOBAL_RANGE, Method, Sp, THIS_SP } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { Actor, setParameters } from "../../fixture/actor.js";
import type { Need } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { EMPTY_PIN, SUITE_PIN, WRONG_PIN } from "../../fixture/pins.js";
import {
  ANY_FAILURE,
  expectAtLeast,
  expectEqual,
  expectTcgStatus,
  expectThat,
  OUR_CHOICE,
  restingOn,
  Skip,
} from "../../fixture/verdict.js";
import {
  anyRange,
  authenticate,
  expectEnded,
  expectSuccess,
  HARMLESS_CALL,
  inTransaction,
  LOCKED,
  LOCKS_ENABLED,
  NO_LOCKS,
  USER1,
  upTo,
} from "../steps.js";

export const sessionCases = group("opal/session", "tcg");
const { check, choice } = sessionCases;

const SECOND_AUTHORITY: Need = [
  (c) => c.properties.MaxAuthentications !== 2,
  "a session holds one authority beside Anybody",
];

/** Core 5.1.5.15 lets a drive say that the authority is locked out, or merely refuse it. */
const LOCKED_OUT = ["AUTHORITY_LOCKED_OUT", "NOT_AUTHORIZED"] as const;

/** Enables User1, and gives it so many wrong PINs. */
async function afterWrongPins(t: Fixture, tries: number): Promise<{ admin: Actor; user: Actor }> {
  t.need("tryLimit");
  const admin = await t.activate();
  const user = await t.enable(admin, USER1);
  for (let done = 0; done < tries; done++) await t.inLockingSp(USER1, WRONG_PIN).signIn(LOCKED_OUT);
  return { admin, user };
}

check("numbers", "Core 3.3.7.1.1, Opal 4.1.1.3", "SyncSession echoes the HSN, with no reserved TSN", async (t) => {
  expectAtLeast("SPSessionID", (await t.visitor.session()).id.tsn, FIRST_TSN);
});

check("end", "Core 3.3.7.1.5", "End of Session is answered in kind", async (t) => {
  const session = await t.visitor.session();
  const frame = await t.channel.exchange(session.id, Buffer.of(Token.EndOfSession));
  expectEqual("the reply", frame && describeTokens(frame.tokens), "end-session");
  await expectEnded(t, session);
});

check("busy", "Core 3.3.7.1, 5.1.5.3", "an SP has one read-write session at a time", async (t) => {
  const { id } = await t.visitor.session();
  const { status } = await callSessionManager(t.channel, Method.StartSession, [id.hsn + 1, Sp.Admin, true]);
  expectTcgStatus("a second StartSession", status, ["SP_BUSY", "NO_SESSIONS_AVAILABLE"]);
  expectSuccess("the first session's next method", await t.channel.exchange(id, HARMLESS_CALL));
});

check("unknown-sp", "Core 5.2.3.1.2", "no session opens to an SP that does not exist", async (t) => {
  await new Actor(t.sessions, { sp: makeUid(0x205, 0x7fff) }).signIn(ANY_FAILURE);
});

check("inactive-sp", "Opal 5.2.2.3.1", "no session opens to an inactive SP", async (t) => {
  t.need("inactiveSp");
  await t.anybody.signIn(ANY_FAILURE);
});

check("wrong-pin", "Core 5.1.5.2", "only the exact PIN opens a session", async (t) => {
  const admin = await t.activate();
  const user = await t.enable(admin, USER1);
  for (const pin of [WRONG_PIN, EMPTY_PIN, SUITE_PIN.subarray(0, -1), Buffer.concat([SUITE_PIN, Buffer.of(0)])]) {
    await t.inLockingSp(USER1, pin).signIn("NOT_AUTHORIZED");
    // A new PIN gives back the try, which may have been the only one.
    await admin.set(CPin.user(1), { PIN: SUITE_PIN });
    await user.signIn();
  }
});

check("class", "Core 5.1.5.11", "a class cannot open a session", async (t) => {
  await t.inAdminSp(Authority.Admins, t.factoryPin).signIn("INVALID_PARAMETER");
});

check("disabled", "Core 5.3.4.1.4", "a disabled authority cannot be authenticated", async (t) => {
  await t.activate();
  for (const authority of t.has("secondAdmin") ? [USER1, Authority.admin(2)] : [USER1]) {
    await t.inLockingSp(authority, EMPTY_PIN).signIn("NOT_AUTHORIZED");
    if (t.has("opal2")) await authenticate(t.anybody, authority, EMPTY_PIN, false);
  }
});

check("disabled-later", "Core 5.3.4.1.4", "disabling an authority leaves its open session alone", async (t) => {
  t.need("secondAdmin");
  const second = await t.enable(await t.activate(), Authority.admin(2));
  await second.set(Authority.admin(2), { Enabled: false });
  await second.set(anyRange(t), LOCKS_ENABLED);
  await second.signIn("NOT_AUTHORIZED");
});

check("authenticate", "Core 5.3.4.1.14.1", "Authenticate gives rights for the session alone", async (t) => {
  t.need("opal2");
  await t.activate();
  await authenticate(t.anybody, Authority.admin(1), t.adminPin, true);
  await t.anybody.set(anyRange(t), LOCKS_ENABLED);
  await t.anybody.signIn();
  await t.anybody.set(anyRange(t), NO_LOCKS, "NOT_AUTHORIZED");
  await authenticate(t.anybody, Authority.admin(1), WRONG_PIN, false);
  await t.anybody.set(anyRange(t), NO_LOCKS, "NOT_AUTHORIZED");
});

check("second-unlocks", "Core 5.3.4.1.14", "an authority that joins a user's session can unlock", async (t) => {
  t.need("opal2", "powerCycle", SECOND_AUTHORITY);
  const admin = await t.activate();
  const user = await t.enable(admin, USER1);
  await admin.set(GLOBAL_RANGE, LOCKS_ENABLED);
  await t.disk.fill(0);
  await t.powerCycle();
  await authenticate(user, Authority.admin(1), t.adminPin, true);
  await user.set(GLOBAL_RANGE, NO_LOCKS);
  await t.disk.expectIntact(0);
});

check("authenticate-invalid", "Core 5.3.4.1.14.1", "Authenticate takes no class or unknown authority", async (t) => {
  t.need("opal2");
  for (const parameters of [[Authority.Admins], [makeUid(9, 0x7ffffff0)], []]) {
    await t.visitor.call(THIS_SP, Method.Authenticate, parameters, "INVALID_PARAMETER");
  }
});

check("read-only", "Core 3.3.7.1", "a read-only session changes nothing for good", async (t) => {
  const admin = await t.activate();
  const reader = new Actor(t.sessions, {
    sp: Sp.Locking,
    authority: Authority.admin(1),
    pin: t.adminPin,
    readOnly: true,
  });
  if ((await reader.trySignIn()) !== MethodStatus.SUCCESS) throw new Skip("the drive opens no read-only session");
  await reader.expect(anyRange(t), NO_LOCKS);
  await reader.try(anyRange(t), Method.Set, setParameters(anyRange(t), LOCKED));
  await admin.expect(anyRange(t), NO_LOCKS);
});

check("tries", "Core 5.3.4.1.1.2", "Tries counts wrong PINs until a right one", async (t) => {
  const { admin, user } = await afterWrongPins(t, 1);
  await admin.expect(CPin.user(1), { Tries: 1 });
  if (t.can.tryLimit === 1) return;
  await user.signIn();
  await admin.expect(CPin.user(1), { Tries: 0 });
});

check("no-try-limit", "Core 5.3.4.1.1.2", "without a TryLimit, Tries stays 0", async (t) => {
  if (t.can.tryLimit !== 0) throw new Skip("User1 has a TryLimit");
  const admin = await t.activate();
  await t.enable(admin, USER1);
  await t.inLockingSp(USER1, WRONG_PIN).signIn("NOT_AUTHORIZED");
  await admin.expect(CPin.user(1), { Tries: 0 });
});

check("locked-out", "Core 5.3.4.1.1.2", "at TryLimit the right PIN fails, until a new one is set", async (t) => {
  const { admin, user } = await afterWrongPins(t, t.can.tryLimit + 1);
  await user.signIn(LOCKED_OUT);
  await admin.expect(CPin.user(1), { Tries: t.can.tryLimit });
  await admin.set(CPin.user(1), { PIN: SUITE_PIN });
  await user.signIn();
});

check("tries-power-cycle", "Core 5.3.4.1.1.2", "a power cycle clears Tries unless they persist", async (t) => {
  t.need("powerCycle");
  const { admin } = await afterWrongPins(t, 1);
  const { Persistence } = await admin.get(CPin.user(1));
  await t.powerCycle();
  await admin.expect(CPin.user(1), { Tries: Persistence ? 1 : 0 });
});

check("tries-transaction", "Core 5.3.4.1.1.2", "a transaction gives no try back, however it ends", async (t) => {
  t.need("opal2", SECOND_AUTHORITY);
  const { admin } = await afterWrongPins(t, 0);
  for (const end of ["abort", "commit"] as const) {
    await inTransaction(admin, end, async () => {
      await admin.set(anyRange(t), LOCKS_ENABLED);
      await authenticate(admin, USER1, WRONG_PIN, false);
    });
    await admin.expect(CPin.user(1), { Tries: 1 });
    await admin.set(CPin.user(1), { PIN: SUITE_PIN });
  }
});

choice(
  "tries-new-pin",
  "Core 5.3.4.1.1.2",
  "a PIN that only an aborted transaction set gives no try back",
  async (t) => {
    t.need("opal2", SECOND_AUTHORITY);
    if (t.can.tryLimit < 3) throw new Skip("the drive's limits are too low");
    const { admin } = await afterWrongPins(t, 0);
    const pin = Buffer.from("only in the transaction");
    await inTransaction(admin, "abort", async () => {
      await admin.set(CPin.user(1), { PIN: pin });
      await authenticate(admin, USER1, WRONG_PIN, false);
      await authenticate(admin, USER1, pin, true);
    });
    await admin.expect(CPin.user(1), { Tries: 1 });
  },
);

check("as-anybody", "Core 5.3.4.1.2.1", "Anybody is authenticated whatever its PIN", async (t) => {
  await t.inAdminSp(Authority.Anybody, WRONG_PIN).signIn();
  if (t.has("opal2")) await authenticate(t.visitor, Authority.Anybody, WRONG_PIN, true);
});

check(
  "max-authentications",
  "Core 5.3.4.1.14, 5.3.4.1.2.1",
  "a session holds MaxAuthentications authorities",
  async (t) => {
    t.need("opal2");
    const most = t.can.properties.MaxAuthentications;
    if (!most || most > Math.min(t.can.users + 1, 32)) throw new Skip("there are too few users to fill a session");
    const admin = await t.activate();
    // Anybody and Admin1 count too.
    const users = upTo(most - 1).map(Authority.user);
    for (const user of users) await admin.set(user, { Enabled: true });
    for (const user of users) await authenticate(admin, user, EMPTY_PIN, user !== users.at(-1));
    await restingOn(OUR_CHOICE, () => authenticate(admin, Authority.admin(1), t.adminPin, true));
  },
);

check("tries-authenticate", "Core 5.3.4.1.1.2", "Authenticate is held to TryLimit too", async (t) => {
  t.need("opal2");
  const { admin } = await afterWrongPins(t, 0);
  for (let done = 0; done < t.can.tryLimit; done++) await authenticate(t.anybody, USER1, WRONG_PIN, false);
  const proof = named(Parameter.Authenticate.Proof, SUITE_PIN);
  const { values } = await t.anybody.try(THIS_SP, Method.Authenticate, [USER1, proof]);
  expectThat("the result for the right PIN", values, "False, or a failure", values[0] !== 1);
  await admin.expect(CPin.user(1), { Tries: t.can.tryLimit });
});

check("last-try", "Core 5.3.4.1.1.2", "the right PIN works on the last try", async (t) => {
  await (await afterWrongPins(t, t.can.tryLimit - 1)).user.signIn();
});

choice("no-pin", "Core 5.3.4.1.14", "a PIN that is left out is the empty one", async (t) => {
  await (await t.activate()).set(USER1, { Enabled: true });
  await new Actor(t.sessions, { sp: Sp.Locking, authority: USER1 }).signIn();
  if (t.has("opal2")) expectEqual("Authenticate", await t.anybody.call(THIS_SP, Method.Authenticate, [USER1]), [1]);
});
