import { describeTokens } from "../../../host/tcg/describe.js";
import type { Session } from "../../../host/tcg/session.js";
import { encodeMessages } from "../../../tcg/spec/messages.js";
import { Authority, CPin, GLOBAL_RANGE, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { LEAST_CHUNK } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { SUITE_PIN } from "../../fixture/pins.js";
import { ANY_FAILURE, expectEqual, OUR_CHOICE, restingOn, Skip } from "../../fixture/verdict.js";
import {
  anyRange,
  authenticate,
  covering,
  expectEnded,
  FACTORY_RANGE,
  genKey,
  inTransaction,
  LOCKED,
  LOCKS_ENABLED,
  NO_LOCKS,
  revertSp,
  UNLOCKED,
  USER1,
  writeChunk,
} from "../steps.js";

export const transactionCases = group("opal/transaction", "tcg");
const { check, choice } = transactionCases;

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
    await admin.set(anyRange(t), LOCKS_ENABLED);
    await admin.set(USER1, { Enabled: true });
  });
  await admin.signIn();
  await admin.expect(anyRange(t), LOCKS_ENABLED);
  await admin.expect(USER1, { Enabled: true });
});

check("abort", "Core 3.3.7.3, 3.2.2.3.3.5", "changes show inside, and an abort undoes them", async (t) => {
  const admin = await t.activate();
  await inTransaction(admin, "abort", async () => {
    await admin.set(anyRange(t), LOCKS_ENABLED);
    await admin.expect(anyRange(t), LOCKS_ENABLED);
  });
  await admin.expect(anyRange(t), FACTORY_RANGE);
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
  t.need("encryption");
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
    await admin.set(anyRange(t), LOCKS_ENABLED);
    await admin.set(anyRange(t), { ReadLocked: true, WriteLocked: 2 }, ANY_FAILURE);
  });
  await admin.expect(anyRange(t), LOCKS_ENABLED);
  await admin.expect(anyRange(t), UNLOCKED);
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
  t.need("opal2");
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

check(
  "bytes-commit",
  "Core 3.3.7.3",
  "writes to byte tables show inside, each in its place, and are committed",
  async (t) => {
    const admin = await t.activate();
    const size = await admin.chunkSize(Table.DataStore);
    const first = await writeChunk(admin, Table.DataStore, 0);
    const expectSeam = async (second: Buffer): Promise<void> => {
      const both = Buffer.concat([first, second]);
      for (const offset of [0, size - 1, 2 * size - LEAST_CHUNK])
        await admin.expectBytes(Table.DataStore, offset, both.subarray(offset));
    };
    let second = first;
    await inTransaction(admin, "commit", async () => {
      second = await writeChunk(admin, Table.DataStore, size);
      if (t.has("mbr")) await writeChunk(admin, Table.MBR, 0);
      await expectSeam(second);
    });
    await expectSeam(second);
  },
);

check("authentication", "Core 3.3.7.3", "an abort undoes an authentication, and a commit keeps it", async (t) => {
  t.need("opal2");
  await t.activate();
  for (const end of ["abort", "commit"] as const) {
    await inTransaction(t.anybody, end, () => authenticate(t.anybody, Authority.admin(1), t.adminPin, true));
    await t.anybody.set(GLOBAL_RANGE, LOCKS_ENABLED, end === "commit" ? "SUCCESS" : "NOT_AUTHORIZED");
  }
});

check(
  "range-restored",
  "Core 5.7.3.5, 3.3.7.3",
  "a range that is emptied and restored inside keeps its data",
  async (t) => {
    t.need("range");
    const admin = await t.activate();
    await admin.set(anyRange(t), covering(t, 1));
    await t.disk.fill(1);
    await inTransaction(admin, "commit", async () => {
      await admin.set(anyRange(t), { RangeLength: 0 });
      await admin.set(anyRange(t), covering(t, 1));
    });
    await t.disk.expectIntact(1);
  },
);

choice("stray-end", "Core 3.2.2.3.4", "End Transaction with none open aborts the session", async (t) => {
  const session = await t.visitor.session();
  await t.channel.exchange(session.id, encodeMessages([{ kind: "end-transaction", status: 0 }]));
  await expectEnded(t, session);
});

choice("life-cycle", "Opal 5.1", "no SP is reverted in a transaction", async (t) => {
  const admin = await t.activate();
  await inTransaction(admin, "commit", () => revertSp(admin, undefined, "TRANSACTION_FAILURE"));
});

check("new-pin", "Core 3.3.7.3", "a PIN that is set inside authenticates there, and the unlock commits", async (t) => {
  t.need("opal2", "powerCycle");
  const admin = await t.activate();
  await t.disk.fill(0);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await t.powerCycle();
  await inTransaction(admin, "commit", async () => {
    await admin.set(CPin.admin(1), { PIN: SUITE_PIN });
    // Whether one who is authenticated already counts again is left open.
    await restingOn(OUR_CHOICE, () => authenticate(admin, Authority.admin(1), SUITE_PIN, true));
    await admin.set(GLOBAL_RANGE, UNLOCKED);
  });
  await t.disk.expectIntact(0);
});
