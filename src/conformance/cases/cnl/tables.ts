import { Column, nsidBytes } from "../../../tcg/spec/columns.js";
import { Ace, Authority, GLOBAL_RANGE, lockingRange, Method, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { expectEqual } from "../../fixture/verdict.js";
import { overlapping } from "../io-steps.js";
import {
  bothEnds,
  expectAce,
  expectAcl,
  expectMethods,
  LOCKED,
  LOCKS_ENABLED,
  RANGE1,
  UNLOCKED,
  USER1,
} from "../steps.js";
import {
  another,
  assign,
  deassign,
  expectKeysTaken,
  refuseAssign,
  refuseDeassign,
  UNASSIGNED,
  withPart,
  withWhole,
} from "./steps.js";

export const cnlTableCases = group("cnl/tables", "tcg");
const { check, choice } = cnlTableCases;

check("advertised", "CNL 4.2.1, 4.2", "the descriptor is there exactly if Assign is", async (t) => {
  const methods = await (await t.activate()).rows(Table.MethodID);
  expectEqual("descriptor 0403h is present", t.has("cnl"), methods.includes(Method.Assign));
});

check("methods", "CNL 4.4.1.1.2, 4.4", "MethodID lists Assign and Deassign", async (t) => {
  t.need("cnl");
  await expectMethods(await t.activate(), ["Assign", "Deassign"]);
});

check("access-control", "CNL 4.4.1.1.2, 4.4, 3.2.2.2", "the new ACEs guard the new methods and columns", async (t) => {
  t.need("cnl");
  await t.activate();
  await expectAcl(t.anybody, Table.Locking, Method.Assign, [Ace.Assign]);
  await expectAcl(t.anybody, Table.Locking, Method.Deassign, [Ace.Deassign]);
  await expectAcl(t.anybody, RANGE1, Method.Get, [Ace.Locking_Namespace_IdtoGlbRng]);
  await t.anybody.expectUnreadable(RANGE1, "NamespaceID", "NamespaceGlobalRange");
});

check("aces", "CNL 4.4.1.1.2, 4.4, 3.2.2.3", "the new ACEs admit Admins", async (t) => {
  t.need("cnl");
  const admin = await t.activate();
  for (const ace of [Ace.Assign, Ace.Deassign]) await expectAce(admin, ace, [Authority.Admins], []);
  const { NamespaceID, NamespaceGlobalRange } = Column.Locking;
  await expectAce(admin, Ace.Locking_Namespace_IdtoGlbRng, [Authority.Admins], [NamespaceID, NamespaceGlobalRange]);
});

check("grant", "CNL 4.4.1.1.2", "Assign and Deassign are granted apart", async (t) => {
  t.need("cnl");
  const admin = await t.activate();
  const user = await t.enable(admin, USER1);
  await refuseAssign(t, user, t.disk, {}, "NOT_AUTHORIZED");
  await admin.grant(Ace.Assign, [USER1]);
  const whole = await assign(user, t.disk);
  await refuseDeassign(t, user, whole, true, "NOT_AUTHORIZED");
  await admin.grant(Ace.Deassign, [USER1]);
  await deassign(user, whole, true);
});

check("columns", "CNL 4.4.1.1.2, 4.4", "no range starts assigned", async (t) => {
  t.need("cnl");
  const admin = await t.activate();
  for (const range of bothEnds(t.can.ranges).map(lockingRange)) await admin.expect(range, UNASSIGNED);
});

check("global-columns", "CNL 4.4.1.1.1, 3.2.2.1.1, 3.2.2.1.2", "the Global Range is no namespace's own", async (t) => {
  t.need("cnl");
  const admin = await t.activate();
  const cells = { NamespaceID: nsidBytes(0), NamespaceGlobalRange: true };
  await admin.expect(GLOBAL_RANGE, cells);
  await refuseDeassign(t, admin, GLOBAL_RANGE, true, "INVALID_PARAMETER");
  await assign(admin, t.disk);
  await admin.expect(GLOBAL_RANGE, cells);
});

check("columns-fixed", "CNL 3.1.2.1", "Set cannot change the new columns", async (t) => {
  t.need("cnl");
  const { admin, whole } = await withWhole(t);
  await admin.set(whole, { NamespaceID: nsidBytes(0) }, "NOT_AUTHORIZED");
  await admin.set(whole, { NamespaceGlobalRange: false }, "NOT_AUTHORIZED");
});

check("set-overlap", "CNL 3.1.2.1", "Set moves a range, but not onto another of its namespace", async (t) => {
  t.need("cnl", "twoParts");
  const { admin } = await withPart(t);
  const second = await assign(admin, t.disk);
  for (const bounds of overlapping(t.disk)) await admin.set(second, bounds, "INVALID_PARAMETER");
  await admin.set(second, { ...t.disk.zones(4), ...LOCKED });
  await t.disk.expectAccess("locked", 4);
});

check("set-unassigned", "CNL 3.1.2.1.1", "once one object is assigned, no free one can be set", async (t) => {
  t.need("cnl");
  const { admin, whole } = await withWhole(t);
  const free = another(t, whole);
  for (const cells of [t.disk.zones(1), LOCKS_ENABLED]) await admin.set(free, cells, "INVALID_PARAMETER");
  await admin.set(GLOBAL_RANGE, LOCKS_ENABLED);
  await deassign(admin, whole, true);
  await admin.set(free, t.has("range") ? t.disk.zones(1) : LOCKS_ENABLED);
});

check("power-cycle", "CNL 3.2.2.1", "assignments and their keys outlive a power cycle", async (t) => {
  t.need("cnl", "powerCycle");
  const { admin, whole } = await withWhole(t);
  await t.disk.fill(0);
  await admin.set(whole, LOCKS_ENABLED);
  await expectKeysTaken(t, 0, () => t.powerCycle());
  await t.disk.expectAccess("locked", 0);
  await admin.expect(whole, { NamespaceID: nsidBytes(t.disk.nsid), NamespaceGlobalRange: true });
  await admin.set(whole, UNLOCKED);
  await t.disk.expectIntact(0);
});

check(
  "power-cycle-part",
  "CNL 3.2.2.1, Core 5.7.2.2.10",
  "a range within a namespace outlives a power cycle, and locks",
  async (t) => {
    t.need("cnl", "powerCycle");
    const { admin, part } = await withPart(t);
    await t.disk.fill(1, 2, 3);
    await admin.set(part, LOCKS_ENABLED);
    await expectKeysTaken(t, 0, () => t.powerCycle());
    await t.disk.expectAccess("locked", 2, 3);
    await t.disk.expectIntact(1);
    await admin.expect(part, {
      NamespaceID: nsidBytes(t.disk.nsid),
      NamespaceGlobalRange: false,
      ...t.disk.zones(2, 2),
    });
    await admin.set(part, UNLOCKED);
    await t.disk.expectIntact(2, 3);
  },
);

check(
  "set-empty",
  "CNL 3.1.2.1, 4.2.1.7",
  "an assigned range that Set empties keeps its key and its namespace",
  async (t) => {
    t.need("cnl");
    const { admin, part } = await withPart(t);
    await expectKeysTaken(t, 0, () => admin.set(part, { RangeStart: 0, RangeLength: 0, ...LOCKED }));
    await t.disk.expectAccess("open", 0, 2);
    await admin.expect(part, { NamespaceID: nsidBytes(t.disk.nsid) });
  },
);

choice("set-whole", "CNL 3.2.2.1.2", "a namespace's own object takes no start or length", async (t) => {
  t.need("cnl");
  const { admin, whole } = await withWhole(t);
  await admin.set(whole, t.disk.zones(1), "INVALID_PARAMETER");
  await admin.set(whole, { RangeStart: 0, RangeLength: 0 });
});
