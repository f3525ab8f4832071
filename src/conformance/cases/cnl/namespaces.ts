import { SecureErase } from "../../../nvme/spec/admin.js";
import { ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import type { Uid } from "../../../tcg/spec/uid.js";
import { GLOBAL_RANGE, Method, Sp } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import { room } from "../../fixture/capabilities.js";
import type { Disk } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import { INVALID_SECURITY_STATE } from "../../fixture/interface-errors.js";
import { expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import {
  expectEveryCommandLocked,
  expectFormatStoppedBy,
  formatErases,
  formatWithErase,
  reachesAll,
  takesBroadcastFormat,
} from "../io-steps.js";
import { genKey, LOCKED, RANGE1, READ_LOCKED, revertSp, UNLOCKED, WRITE_LOCKED } from "../steps.js";
import {
  assign,
  deassign,
  expectKeysTaken,
  findPlan,
  populate,
  UNASSIGNED,
  underEachLock,
  withWhole,
} from "./steps.js";

export const namespaceCases = group("cnl/namespaces", "tcg", "cnl");
const { check, choice } = namespaceCases;

async function expectDenied(t: Fixture, step: string, command: () => Promise<unknown>): Promise<void> {
  const before = await t.nvme.namespaceIds("allocated");
  await expectKeysTaken(t, 0, () => expectNvme(step, command(), "OperationDenied"));
  expectEqual("the namespaces", await t.nvme.namespaceIds("allocated"), before);
}

/** Two more namespaces, and data in all three. The first has an object of its own. */
async function threeDisks(t: Fixture): Promise<{ admin: Actor; whole: Uid; others: Disk[] }> {
  t.need("namespaces");
  const others = [await t.addDisk(), await t.addDisk()];
  for (const disk of [t.disk, ...others]) await disk.fill(0);
  return { ...(await withWhole(t)), others };
}

async function expectModeKept(t: Fixture): Promise<void> {
  await expectDenied(t, "Create", () => t.createNamespace());
  await expectDenied(t, "Delete", () => t.nvme.deleteNamespace(t.disk.nsid));
}

check("create", "CNL 2.3", "a new namespace takes a key, whatever the life cycle", async (t) => {
  t.need("namespaces");
  await (await expectKeysTaken(t, 1, () => t.addDisk())).expectAccess("open", 0);
  await t.activate();
  await (await expectKeysTaken(t, 1, () => t.addDisk())).expectAccess("open", 0);
});

check("create-no-key", "CNL 2.3", "no namespace is created without an unused key", async (t) => {
  t.need("namespaces");
  const plan = findPlan(t, "the keys run out", ({ namespaces, parts }, limits) => {
    return namespaces < limits.namespaces && namespaces + parts === limits.keys;
  });
  await populate(t, await t.activate(), plan);
  await expectDenied(t, "Create", () => t.createNamespace());
});

check("create-locked", "CNL 2.3", "no namespace is created while the Global Range is locked", async (t) => {
  t.need("namespaces");
  const { admin, whole } = await withWhole(t);
  await underEachLock(admin, GLOBAL_RANGE, () => expectDenied(t, "Create", () => t.createNamespace()));
  await admin.set(whole, LOCKED);
  await t.createNamespace();
});

check("delete", "CNL 2.3", "a deleted namespace gives its key back, whatever the life cycle", async (t) => {
  t.need("namespaces");
  const [first, second] = [await t.createNamespace(), await t.createNamespace()];
  await expectKeysTaken(t, -1, () => t.nvme.deleteNamespace(first));
  await withWhole(t);
  await expectKeysTaken(t, -1, () => t.nvme.deleteNamespace(second));
  expectEqual("the namespaces", await t.nvme.namespaceIds("allocated"), [t.disk.nsid]);
});

check("delete-all", "CNL 2.3", "deleting all namespaces gives all keys back", async (t) => {
  t.need("namespaces");
  await t.createNamespace();
  await t.activate();
  await expectKeysTaken(t, -2, () => t.nvme.deleteNamespace(ALL_NAMESPACES));
});

check("delete-erases", "CNL 2.3", "a namespace's successor cannot read its data", async (t) => {
  t.need("namespaces");
  const old = await t.addDisk();
  await old.fill(0);
  await t.nvme.deleteNamespace(old.nsid);
  if ((await t.addDisk()).nsid !== old.nsid) throw new Skip("the drive does not reuse an NSID at once");
  await old.expectErased(0);
});

check("delete-assigned", "CNL 2.3", "a namespace with an object of its own cannot be deleted", async (t) => {
  t.need("namespaces");
  const other = await t.addDisk();
  const admin = await t.activate();
  const whole = await assign(admin, other);
  for (const nsid of [other.nsid, ALL_NAMESPACES]) await expectDenied(t, "Delete", () => t.nvme.deleteNamespace(nsid));
  await deassign(admin, whole);
  await t.nvme.deleteNamespace(other.nsid);
});

check("delete-locked", "CNL 2.3", "no namespace is deleted while the Global Range is locked", async (t) => {
  t.need("namespaces");
  const nsid = await t.createNamespace();
  await underEachLock(await t.activate(), GLOBAL_RANGE, () =>
    expectDenied(t, "Delete", () => t.nvme.deleteNamespace(nsid)),
  );
});

check("format", "CNL 2.4", "Format works while nothing in the namespace is write-locked", async (t) => {
  t.need("format");
  const { admin, whole } = await withWhole(t);
  if (t.has("part")) await assign(admin, t.disk, t.disk.zones(1));
  for (const [name, erase] of formatErases(t)) {
    await t.disk.fill(0, 1);
    await admin.set(whole, READ_LOCKED);
    await expectKeysTaken(t, 0, () =>
      expectNvme(`Format NVM (${name})`, formatWithErase(t, t.disk.nsid, erase), "Success"),
    );
    await admin.set(whole, UNLOCKED);
    if (erase !== SecureErase.None) await t.disk.expectErased(0, 1);
  }
});

check("format-locked", "CNL 2.4", "any write-locked object of the namespace stops Format", async (t) => {
  t.need("format");
  const admin = await t.activate();
  await t.disk.fill(0);
  await expectFormatStoppedBy(t, admin, GLOBAL_RANGE);
  await expectFormatStoppedBy(t, admin, await assign(admin, t.disk));
  if (t.has("part")) await expectFormatStoppedBy(t, admin, await assign(admin, t.disk, t.disk.zones(1)));
  await t.disk.expectIntact(0);
});

check("format-other", "CNL 2.4", "a lock stops each Format that reaches its namespace, and no other", async (t) => {
  t.need("format");
  const isBroadcast = await takesBroadcastFormat(t);
  const { admin, whole, others } = await threeDisks(t);
  const [formatted, bystander] = others as [Disk, Disk];
  await admin.set(whole, WRITE_LOCKED);
  for (const [name, erase] of formatErases(t)) {
    if (isBroadcast)
      await expectNvme(
        `Format NVM (${name}) of all`,
        formatWithErase(t, ALL_NAMESPACES, erase),
        INVALID_SECURITY_STATE,
      );
    await bystander.expectIntact(0);
    const isRefused = reachesAll(t, erase);
    if (isRefused === undefined) continue;
    await expectNvme(
      `Format NVM (${name}) of another`,
      formatWithErase(t, formatted.nsid, erase),
      isRefused ? INVALID_SECURITY_STATE : "Success",
    );
    for (const disk of [t.disk, bystander]) await disk.expectIntact(0);
  }
});

check("format-spares", "CNL 2.4", "a Format of one namespace spares the ranges of another", async (t) => {
  t.need("formatOne", room({ namespaces: 1, objects: 2, keys: 1, parts: 1 }));
  const other = await t.addDisk();
  const admin = await t.activate();
  await assign(admin, other);
  await assign(admin, other, other.zones(1));
  await other.fill(0, 1);
  for (const [, erase] of formatErases(t)) {
    await formatWithErase(t, t.disk.nsid, erase);
    await other.expectIntact(0, 1);
  }
});

check("global-locks", "CNL 2.5, 4.4.1.1.1", "the Global Range locks every namespace that has no object", async (t) => {
  const { admin, others } = await threeDisks(t);
  for (const other of others) {
    await admin.set(GLOBAL_RANGE, UNLOCKED);
    await expectEveryCommandLocked(t, other, 0, (lock) => admin.set(GLOBAL_RANGE, lock));
  }
  await t.disk.expectAccess("open", 0);
});

check("key-each", "CNL 2.5, 2.3", "each namespace has a key of its own", async (t) => {
  t.need(room({ objects: 3 }));
  const { admin, whole, others } = await threeDisks(t);
  await genKey(admin, whole);
  await t.disk.expectErased(0);
  for (const other of others) {
    await other.expectIntact(0);
    await genKey(admin, await assign(admin, other));
  }
});

check("global-genkey", "CNL 2.5", "the Global Range's key stands for the keys of all its namespaces", async (t) => {
  const { admin, others } = await threeDisks(t);
  await expectKeysTaken(t, 0, () => genKey(admin, GLOBAL_RANGE));
  for (const other of others) await other.expectErased(0);
  await t.disk.expectIntact(0);
});

/** A method that reverts the Locking SP frees the ranges' keys alone, and erases what has an object of its own. */
async function expectReverted(
  t: Fixture,
  keepsOthers: boolean,
  revert: (admin: Actor) => Promise<unknown>,
): Promise<void> {
  const { admin, whole, others } = await threeDisks(t);
  const hasPart = t.has("part", room({ namespaces: 2, keys: 1 }));
  if (hasPart) await assign(admin, t.disk, t.disk.zones(1));
  await t.disk.fill(1);
  await expectKeysTaken(t, hasPart ? -1 : 0, () => revert(admin));
  await t.disk.expectErased(0, 1);
  for (const other of others) await (keepsOthers ? other.expectIntact(0) : other.expectErased(0));
  await t.sessions.close();
  await (await t.activate()).expect(whole, UNASSIGNED);
}

check("revert", "CNL 3.1.2.2, 2.5", "Revert of the TPer frees the ranges' keys and erases all", async (t) => {
  t.need("revertTper");
  await expectReverted(t, false, () => t.sid.call(Sp.Admin, Method.Revert));
});

check("revert-locking-sp", "CNL 3.1.2.2, 2.5", "Revert of the Locking SP does the same", async (t) => {
  await expectReverted(t, false, () => t.sid.call(Sp.Locking, Method.Revert));
});

check("revert-sp", "CNL 3.1.2.3, 2.5", "RevertSP frees the ranges' keys and erases all", async (t) => {
  await expectReverted(t, false, (admin) => revertSp(admin, false));
});

check("revert-sp-keep", "CNL 3.1.2.3", "KeepGlobalRangeKey spares the Global Range's namespaces alone", async (t) => {
  await expectReverted(t, true, (admin) => revertSp(admin, true));
});

check(
  "single-namespace-mode",
  "SIIS Namespaces",
  "no namespace comes or goes while Set has placed a range",
  async (t) => {
    t.need(room({ namespaces: 1, objects: 1, keys: 1 }));
    const admin = await t.activate();
    await admin.set(RANGE1, t.disk.zones(1));
    await expectModeKept(t);
    await admin.set(RANGE1, { RangeLength: t.disk.grid.step });
    await expectModeKept(t);
    await admin.set(RANGE1, { RangeLength: 0 });
    await t.createNamespace();
  },
);

check("several-namespaces", "SIIS Namespaces", "Set places no unassigned range among several namespaces", async (t) => {
  t.need(room({ namespaces: 1, objects: 1, keys: 1 }));
  await t.createNamespace();
  await (await t.activate()).set(RANGE1, t.disk.zones(1), "INVALID_PARAMETER");
});

choice(
  "transaction",
  "Core 3.3.7.3",
  "a transaction during which a namespace is made cannot go on or commit",
  async (t) => {
    t.need("secondNamespace");
    const admin = await t.activate();
    const session = await admin.session();
    await session.startTransaction();
    await t.createNamespace();
    await admin.set(GLOBAL_RANGE, LOCKED, "TRANSACTION_FAILURE");
    expectEqual("the status of End Transaction", await session.endTransaction(true), 1);
  },
);
