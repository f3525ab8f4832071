// The Data Removal descriptor and table, which Pyrite 2.01 (3.1.1.5, 4.2.6) and Opal 2.30 share.
import { Channel } from "../../../host/tcg/channel.js";
import { asInteger } from "../../../host/tcg/values.js";
import { Column } from "../../../tcg/spec/columns.js";
import type { Descriptor } from "../../../tcg/spec/level0.js";
import { encodeCall } from "../../../tcg/spec/messages.js";
import { Ace, Authority, GLOBAL_RANGE, Method, OnlyRow, THIS_SP } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { Departure, expectEqual, expectFields, expectThat, OUR_CHOICE, Skip } from "../../fixture/verdict.js";
import {
  allowTperReset,
  expectAce,
  expectLocking,
  expectSuccess,
  genKey,
  revertSp,
  tperReset,
  USER1,
  WRITE_LOCKED,
} from "../steps.js";

export const dataRemovalCases = group("data-removal", "tcg", [
  (c) => c.features.dataRemoval,
  "the drive reports no data removal mechanisms",
]);
const { check, choice } = dataRemovalCases;

const ROW = OnlyRow.DataRemovalMechanism;
const Mechanism = { Overwrite: 0, BlockErase: 1, CryptoErase: 2 };
const ALL_MECHANISMS = [0, 1, 2, 3, 4, 5];
/** The descriptor's version that brought the Interrupted bit. */
const TELLS_INTERRUPTED = 2;
const SETTLE_MS = 1000;

async function descriptor(t: Fixture): Promise<Descriptor<"dataRemoval">> {
  const { dataRemoval } = await t.level0();
  if (!dataRemoval) throw new Departure("descriptor 0404h", "present", "absent");
  return dataRemoval;
}

async function offered(t: Fixture): Promise<number[]> {
  const { mechanisms } = await descriptor(t);
  return ALL_MECHANISMS.filter((bit) => mechanisms & (1 << bit));
}

async function active(t: Fixture): Promise<number> {
  return asInteger((await t.visitor.get(ROW)).ActiveDataRemovalMechanism, "ActiveDataRemovalMechanism");
}

/** Leaves a RevertSP running, with User1 enabled before it. */
async function startRevert(t: Fixture): Promise<void> {
  const admin = await t.activate();
  await admin.set(USER1, { Enabled: true });
  await t.channel.send((await admin.session()).id, encodeCall(THIS_SP, Method.RevertSP));
  const { dataRemoval, locking } = await t.level0();
  if (dataRemoval?.running) return;
  if (t.has("inactiveSp") && locking?.enabled)
    throw new Departure("Data Removal Operation Processing", "true", "false");
  throw new Skip("the revert ended too soon to be seen");
}

/** `removal` then removes data undisturbed. */
async function expectInterruptedBy(
  t: Fixture,
  reset: () => Promise<void>,
  removal = () => revertSp(t.admin()),
): Promise<void> {
  await startRevert(t);
  await reset();
  t.sessions.forget();
  const { version, running, interrupted } = await descriptor(t);
  // The texts let a drive start the removal again.
  if (running) throw new Departure("Data Removal Operation Processing, after the reset", "false", "true", OUR_CHOICE);
  if (!interrupted && !(await t.level0()).locking?.enabled && version < TELLS_INTERRUPTED)
    throw new Skip("the revert ended first");
  if (version >= TELLS_INTERRUPTED) expectEqual("Data Removal Operation Interrupted", interrupted, true);
  await t.admin().expect(USER1, { Enabled: true });
  await removal();
  expectFields("the descriptor after a whole removal", await descriptor(t), { running: false, interrupted: false });
}

check("descriptor", "Opal2.30 3.1.1.6", "the descriptor offers a mechanism that suits the drive", async (t) => {
  expectFields("the descriptor", await descriptor(t), { length: 0x20, running: false, interrupted: false });
  const mechanisms = await offered(t);
  expectEqual("crypto erase is offered", mechanisms.includes(Mechanism.CryptoErase), t.has("encryption"));
  const removes = mechanisms.includes(Mechanism.Overwrite) || mechanisms.includes(Mechanism.BlockErase);
  expectThat("the mechanisms", mechanisms, "overwrite or block erase among them", t.has("encryption") || removes);
});

check("table", "Opal2.30 4.2.7.1, 4.2.1.6", "anybody reads the active mechanism, and the SID sets it", async (t) => {
  const now = await active(t);
  expectThat("the active mechanism", now, "one that is offered", (await offered(t)).includes(now));
  await t.visitor.set(ROW, { ActiveDataRemovalMechanism: now }, "NOT_AUTHORIZED");
  const columns = [Column.DataRemovalMechanism.ActiveDataRemovalMechanism];
  await expectAce(
    t.visitor,
    Ace.DataRemovalMechanism_Set_ActiveDataRemovalMechanism,
    [Authority.Admins, Authority.SID],
    columns,
  );
});

check("choose", "Opal2.30 4.2.6.1.2", "exactly the mechanisms that are offered can be chosen", async (t) => {
  const [factory, mechanisms] = [await active(t), await offered(t)];
  t.afterwards(() => t.sid.set(ROW, { ActiveDataRemovalMechanism: factory }));
  let chosen = factory;
  for (const mechanism of [...ALL_MECHANISMS, ALL_MECHANISMS.length]) {
    const isOffered = mechanisms.includes(mechanism);
    await t.sid.set(ROW, { ActiveDataRemovalMechanism: mechanism }, isOffered ? "SUCCESS" : "INVALID_PARAMETER");
    chosen = isOffered ? mechanism : chosen;
    await t.sid.set(ROW, {});
    expectEqual("the active mechanism", await active(t), chosen);
  }
});

check("removes", "Opal2.30 5.1.3.3, 5.1.3.2", "each mechanism removes the data, unless it is to be kept", async (t) => {
  const factory = await active(t);
  t.afterwards(() => t.sid.set(ROW, { ActiveDataRemovalMechanism: factory }));
  for (const mechanism of await offered(t)) {
    await t.sid.set(ROW, { ActiveDataRemovalMechanism: mechanism });
    await t.disk.fill(0, 5);
    const admin = await t.activate();
    await admin.set(GLOBAL_RANGE, WRITE_LOCKED);
    await revertSp(admin, true);
    await t.disk.expectIntact(0, 5);
    await revertSp(await t.activate());
    await t.disk.expectErased(0, 5);
  }
});

check("running", "Opal2.30 3.1.1.6.1", "the descriptor shows a revert for as long as it runs", async (t) => {
  await startRevert(t);
  expectSuccess("RevertSP", await t.channel.receive());
  t.sessions.forget();
  expectFields("the descriptor", await descriptor(t), { running: false, interrupted: false });
  await expectLocking(t, { enabled: !t.has("inactiveSp") });
});

choice(
  "not-interrupted",
  "Opal2.30 3.1.1.6.2",
  "a revert that is running is not reported as interrupted",
  async (t) => {
    await startRevert(t);
    expectFields("the descriptor", await descriptor(t), { interrupted: false });
    expectSuccess("RevertSP", await t.channel.receive());
    t.sessions.forget();
  },
);

check(
  "power-cycle",
  "Opal2.30 5.1.3.3, 5.1.3.4, 3.1.1.6.2",
  "a power cycle aborts a revert, and the SP stays",
  async (t) => {
    t.need("powerCycle");
    await expectInterruptedBy(t, () => t.powerLoss());
  },
);

check(
  "tper-reset",
  "Opal2.30 5.1.3.3, 5.1.3.4, 3.1.1.6.2",
  "TPER_RESET aborts a revert, and the SP stays",
  async (t) => {
    await allowTperReset(t);
    await expectInterruptedBy(t, () => tperReset(t));
  },
);

check(
  "stays-aborted",
  "Opal2.30 5.1.3.3, 5.1.3.4",
  "a revert that a power cycle has aborted never takes effect",
  async (t) => {
    t.need("powerCycle");
    await startRevert(t);
    await t.powerLoss();
    if ((await descriptor(t)).running) throw new Skip("the drive starts the removal again");
    if ((await t.admin().trySignIn()) !== 0 || (await t.admin().get(USER1)).Enabled !== 1)
      throw new Skip("the revert ended first");
    await t.wait(SETTLE_MS);
    await t.powerCycle();
    await t.admin().expect(USER1, { Enabled: true });
  },
);

check("genkey", "Opal2.30 3.1.1.6.2", "GenKey is a removal, and clears the Interrupted bit", async (t) => {
  t.need("encryption", "powerCycle");
  await expectInterruptedBy(
    t,
    () => t.powerLoss(),
    () => genKey(t.admin(), GLOBAL_RANGE),
  );
});

choice("stack-reset", "Opal2.30 5.1.3.4", "STACK_RESET aborts a revert, and the SP stays", async (t) => {
  await expectInterruptedBy(t, () => t.channel.resetStack());
});

choice("zeros", "Opal2.30 4.2.6.1.2", "every mechanism but a cryptographic erase leaves zeros", async (t) => {
  const factory = await active(t);
  t.afterwards(() => t.sid.set(ROW, { ActiveDataRemovalMechanism: factory }));
  for (const mechanism of await offered(t)) {
    await t.sid.set(ROW, { ActiveDataRemovalMechanism: mechanism });
    await t.disk.write(t.disk.blocks - 1);
    await revertSp(await t.activate());
    const isZeros = (await t.disk.read(t.disk.blocks - 1)).every((byte) => byte === 0);
    expectEqual(`the last block is zeros after mechanism ${mechanism}`, isZeros, mechanism !== Mechanism.CryptoErase);
  }
});

check("other-comid", "Core 3.3.4.7.5", "STACK_RESET of another ComID lets a revert run on", async (t) => {
  const { baseComId, comIds } = t.ssc.descriptor;
  if (comIds < 2) throw new Skip("the drive has one static ComID");
  await startRevert(t);
  await new Channel(t.nvme, baseComId + 1).resetStack();
  expectSuccess("RevertSP", await t.channel.receive());
  t.sessions.forget();
});
