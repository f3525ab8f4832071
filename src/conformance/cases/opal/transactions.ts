import { describeTokens } from "../../../host/tcg/describe.js";
import type { Session } from "../../../host/tcg/session.js";
import { encodeMessages } from "../../../tcg/spec/messages.js";
import { CPin, GLOBAL_RANGE, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { SUITE_PIN } from "../../fixture/pins.js";
import { ANY_FAILURE, expectEqual, Skip } from "../../fixture/verdict.js";
import {
  expectEnded,
  FACTORY_RANGE,
  genKey,
  inTransaction,
  LOCKED,
  NO_LOCKS,
  RANGE1,
  RANGE2,
  USER1,
  writeChunk,
} from "../steps.js";

export const transactionCases = group("opal/transaction", "tcg");
const { check } = transactionCases;

/** Leaves a transaction open that would lock the Global Range. */
async function halfDone(t: Fixture): Promise<Session> {
  const admin = await t.activate();
  const session = await admin.session();
  expectEqual("the status of Start Transaction", await session.startTransaction(), 0);
  await admin.set(GLOBAL_RANGE, LOCKED);
  return session;
}

const expectUndone = (t: Fixture): Promise<void> => t.admin().expect(GLOBAL_RANGE, NO_LOCKS);

check("commit", "Core 3.3.7.3", "a commit keeps every change", async (t) => {
  const admin = await t.activate();
  await inTransaction(admin, "commit", async () => {
    await admin.set(RANGE1, t.disk.zones(1));
    await admin.set(USER1, { Enabled: true });
  });
  await admin.signIn();
  await admin.expect(RANGE1, t.disk.zones(1));
  await admin.expect(USER1, { Enabled: true });
});

check("abort", "Core 3.3.7.3, 3.2.2.3.3.5", "changes show inside, and an abort undoes them", async (t) => {
  const admin = await t.activate();
  await inTransaction(admin, "abort", async () => {
    await admin.set(RANGE1, t.disk.zones(1));
    await admin.expect(RANGE1, t.disk.zones(1));
  });
  await admin.expect(RANGE1, FACTORY_RANGE);
});

check("lock-at-commit", "Core 3.3.7.3", "a lock bites only once it is committed", async (t) => {
  const admin = await t.activate();
  await inTransaction(admin, "commit", async () => {
    await admin.set(GLOBAL_RANGE, LOCKED);
    await t.disk.expectAccess("open", 0);
  });
  await t.disk.expectAccess("locked", 0);
});

check("genkey", "Core 3.3.7.3", "a key changes only once GenKey is committed", async (t) => {
  const admin = await t.activate();
  await t.disk.fill(0);
  await inTransaction(admin, "abort", () => genKey(admin, GLOBAL_RANGE));
  await t.disk.expectIntact(0);
  await inTransaction(admin, "commit", () => genKey(admin, GLOBAL_RANGE));
  await t.disk.expectErased(0);
});

check("pin", "Core 3.3.7.3", "an abort keeps the old PIN", async (t) => {
  const admin = await t.activate();
  await inTransaction(admin, "abort", () => admin.set(CPin.admin(1), { PIN: SUITE_PIN }));
  await admin.signIn();
});

check("bytes", "Core 3.3.7.3", "a byte table is rolled back too", async (t) => {
  const admin = await t.activate();
  const kept = await writeChunk(admin, Table.DataStore, 0);
  await inTransaction(admin, "abort", async () => {
    await admin.expectBytes(Table.DataStore, 0, await writeChunk(admin, Table.DataStore, 0));
  });
  await admin.expectBytes(Table.DataStore, 0, kept);
});

check("failed-method", "Core 3.3.7.3", "a failed method does not stop the commit", async (t) => {
  const admin = await t.activate();
  await inTransaction(admin, "commit", async () => {
    await admin.set(RANGE1, t.disk.zones(1));
    await admin.set(RANGE2, t.disk.zones(1), ANY_FAILURE);
  });
  await admin.expect(RANGE1, t.disk.zones(1));
  await admin.expect(RANGE2, FACTORY_RANGE);
});

check("unknown-status", "Core 3.2.2.3.3.5", "End Transaction with an unknown status aborts", async (t) => {
  const { id } = await halfDone(t);
  const frame = await t.channel.exchange(id, encodeMessages([{ kind: "end-transaction", status: 0x3e }]));
  expectEqual("the reply", frame && describeTokens(frame.tokens), "end-transaction 1");
  await expectUndone(t);
});

check("too-deep", "Core 3.2.2.3.3.4", "nesting beyond MaxTransactionLimit aborts the session", async (t) => {
  const limit = t.can.properties.MaxTransactionLimit;
  if (!limit || limit > 100) throw new Skip("MaxTransactionLimit is not from 1 to 100");
  const session = await halfDone(t);
  for (let depth = 1; depth < limit; depth++) await session.startTransaction();
  await t.channel.exchange(session.id, encodeMessages([{ kind: "start-transaction", status: 0 }]));
  await expectEnded(t, session);
  await expectUndone(t);
});

check("session-end", "Core 3.3.7.1.5, 3.3.7.3", "the end of the session aborts it", async (t) => {
  await halfDone(t);
  await expectUndone(t);
});

check("stack-reset", "Core 3.3.4.7.5", "STACK_RESET aborts it", async (t) => {
  await halfDone(t);
  await t.channel.resetStack();
  t.sessions.forget();
  await expectUndone(t);
});

check("power-cycle", "Opal 3.3.5.1", "a power cycle aborts it", async (t) => {
  t.need("powerCycle");
  await halfDone(t);
  await t.powerCycle();
  await t.admin().expect(GLOBAL_RANGE, { ReadLockEnabled: false, WriteLockEnabled: false });
});
