import { Sp } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { Actor } from "../../fixture/actor.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { ANY_FAILURE, expectAtLeast, Skip } from "../../fixture/verdict.js";
import { expectEnded, expectSuccess, HARMLESS_CALL } from "../steps.js";

export const timeoutCases = group("opal/timeout", "tcg");
const { check, choice } = timeoutCases;

const SHORT_MS = 2000;
const LONGEST_WAIT_MS = 10_000;

/** The parameter is optional. These properties offer it (Core 3.3.7.1.6), unless the least is 0 (Core Table 167). */
const LIMITED: Condition = [
  ({ properties }) => properties.MinSessionTimeout ?? "MaxSessionTimeout" in properties,
  "the drive reports no limits for SessionTimeout",
];

const visitorFor = (t: Fixture, timeoutMs: number): Actor => new Actor(t.sessions, { sp: Sp.Admin, timeoutMs });

function shortTimeout({ can: { properties } }: Fixture): number {
  return Math.min(
    Math.max(properties.MinSessionTimeout ?? 0, SHORT_MS),
    properties.MaxSessionTimeout || Number.POSITIVE_INFINITY,
  );
}

async function expectTimedOut(t: Fixture, actor: Actor, timeoutMs: number): Promise<void> {
  if (timeoutMs > LONGEST_WAIT_MS) throw new Skip(`the timeout is longer than ${LONGEST_WAIT_MS / 1000} s`);
  const session = await actor.session();
  await t.wait(timeoutMs * 1.1 + 1);
  await expectEnded(t, session);
}

check("default", "Core 3.3.7.1.6", "DefSessionTimeout lies within the limits", async (t) => {
  const { DefSessionTimeout: usual, MinSessionTimeout: least = 0, MaxSessionTimeout: most } = t.can.properties;
  expectAtLeast("DefSessionTimeout", usual, usual === 0 && !most ? 0 : Math.max(least, 1));
  if (most) expectAtLeast("MaxSessionTimeout", most, usual ?? 0);
});

check(
  "within",
  "Core 5.2.3.1.9, 3.3.7.1.6",
  "StartSession takes a SessionTimeout within the reported limits",
  async (t) => {
    t.need(LIMITED);
    const { MinSessionTimeout: least, MaxSessionTimeout: most } = t.can.properties;
    for (const timeoutMs of [shortTimeout(t), ...(least ? [least] : []), ...(most === undefined ? [] : [most])]) {
      await visitorFor(t, timeoutMs).signIn();
    }
  },
);

check("outside", "Core 5.2.3.1.9, 3.3.7.1.6", "StartSession takes no SessionTimeout outside them", async (t) => {
  const { MinSessionTimeout: least = 0, MaxSessionTimeout: most = 0 } = t.can.properties;
  if (least < 2 && most === 0) throw new Skip("no SessionTimeout lies outside the drive's limits");
  if (least > 1) await visitorFor(t, least - 1).signIn(ANY_FAILURE);
  if (most === 0) return;
  await visitorFor(t, most + 1).signIn(ANY_FAILURE);
  await visitorFor(t, 0).signIn("INVALID_PARAMETER");
});

check("not-early", "Core 3.3.7.1.6", "a session lives until its timeout", async (t) => {
  t.need(LIMITED);
  const timeoutMs = shortTimeout(t);
  const started = performance.now();
  const { id } = await visitorFor(t, timeoutMs).session();
  await t.wait(Math.min(timeoutMs, SHORT_MS) / 4);
  const frame = await t.channel.exchange(id, HARMLESS_CALL);
  if (performance.now() - started > timeoutMs / 2) throw new Skip("the host was too slow to tell");
  expectSuccess("a method before the timeout", frame);
});

choice("ends", "Core 3.3.7.1.6", "a session ends as soon as its SessionTimeout has passed", async (t) => {
  t.need(LIMITED);
  await expectTimedOut(t, visitorFor(t, shortTimeout(t)), shortTimeout(t));
});

choice("default-ends", "Core 3.3.7.1.6", "a session that names no timeout ends after DefSessionTimeout", async (t) => {
  const timeoutMs = t.can.properties.DefSessionTimeout;
  if (!timeoutMs) throw new Skip("the drive has no DefSessionTimeout");
  await expectTimedOut(t, t.visitor, timeoutMs);
});
