// Every example of the application note on Configurable Namespace Locking, under its section number.
import { ALL_NAMESPACES } from "../../../../nvme/spec/opcodes.js";
import { Ace, Authority, GLOBAL_RANGE, lockingRange, Method, Sp } from "../../../../tcg/spec/uids.js";
import { group } from "../../../case.js";
import { type Condition, type Need, room } from "../../../fixture/capabilities.js";
import type { Fixture } from "../../../fixture/fixture.js";
import { expectEqual } from "../../../fixture/verdict.js";
import { asOwner, expectAce, LOCKED, ownerOf, RANGE1, revertSp, USER1 } from "../../steps.js";
import { descriptor, expectKeysTaken, refuseAssign, UNASSIGNED } from "../steps.js";
import { Example } from "./example.js";

export const noteCases = group("cnl/note", "tcg", "cnl");

type Step = (e: Example) => Promise<unknown>;
type Row = readonly [section: string, title: string, step: Step, ...needs: Need[]];

const CRYPTO_FORMAT: Condition = [
  (c) => c.controller.formatCryptoErase,
  "the drive's Format has no cryptographic erase",
];

function example(section: string, title: string, run: (t: Fixture) => Promise<void>): void {
  noteCases.check(section.replace(".", "-"), `Note ${section}`, title, run);
}

/** Each example builds on those before it. One with needs of its own changes no table, so the later ones go without it. */
function inTurn(start: (t: Fixture) => Promise<Example>, rows: readonly Row[]): void {
  for (const [index, [section, title, step, ...needs]] of rows.entries()) {
    example(section, title, async (t) => {
      t.need(...needs);
      const e = await start(t);
      for (const [, , earlier, ...its] of rows.slice(0, index)) if (its.length === 0) await earlier(e);
      await e.check(() => step(e));
    });
  }
}

const asItIs: Step = async () => {};

function fourNamespaces(t: Fixture): Promise<Example> {
  t.need(room({ namespaces: 4, objects: 6, keys: 3, parts: 2 }));
  return Example.start(t, 4);
}

inTurn(fourNamespaces, [
  ["2.2", "four namespaces are the Global Range's", asItIs],
  ["2.3", "NS1 gets an object of its own", (e) => e.assign(1, 1)],
  ["2.4", "NS3 gets an object of its own", (e) => e.assign(2, 3)],
  ["2.5", "NS1 gets a range", (e) => e.assign(3, 1, [10, 10])],
  ["2.6", "NS1 gets a second range", (e) => e.assign(4, 1, [30, 10])],
  ["2.7", "a range that overlaps is refused", (e) => e.refuseAssign(1, [15, 10], "INVALID_PARAMETER")],
  ["2.8", "NS3 gets a range on those LBAs", (e) => e.assign(5, 3, [15, 10])],
  ["2.9", "Set moves a range", (e) => e.move(5, [20, 10])],
  ["2.10", "an empty range overlaps nothing", (e) => e.assign(6, 3, [20, 0])],
  ["2.11", "Set gives the empty range blocks", (e) => e.move(6, [0, 10])],
  ["2.12", "a range is deassigned", (e) => e.deassign(4, false)],
  ["2.13", "a range's key cannot be kept", (e) => e.deassign(3, true, "INVALID_PARAMETER")],
  ["2.14", "NS1's last range is deassigned", (e) => e.deassign(3, false)],
  ["2.15", "NS1 goes back to the Global Range with its key", (e) => e.deassign(1, true)],
  ["2.16", "NS2 gets an object of its own", (e) => e.assign(1, 2)],
  ["2.17", "NS2 goes back to the Global Range with a new key", (e) => e.deassign(1, false)],
  ["2.18", "NS5 is created", (e) => e.create(5)],
  // The note says Access Denied, and CNL 2.3 Operation Denied.
  ["2.19", "an assigned namespace is not deleted", (e) => e.delete(3, "OperationDenied")],
  ["2.20", "NS5 is deleted", (e) => e.delete(5)],
  ["2.21", "GenKey erases one range", (e) => e.genKey(6)],
  ["2.22", "Format erases NS4 alone", (e) => e.format(4), "formatOne", CRYPTO_FORMAT],
  ["2.23", "Format erases NS3 and its ranges", (e) => e.format(3), "formatOne", CRYPTO_FORMAT],
  ["2.24", "GenKey on the Global Range erases its namespaces", (e) => e.genKey(0)],
]);

example("3.2", "with no namespace, every key is unused", async (t) => {
  t.need("secondNamespace");
  const admin = await t.activate();
  await t.nvme.deleteNamespace(ALL_NAMESPACES);
  const { maxKeys, unusedKeys } = await descriptor(t);
  expectEqual("the Unused Key Count", unusedKeys, maxKeys);
  await refuseAssign(t, admin, t.disk, {}, "INVALID_PARAMETER");
});

async function placedBySet(t: Fixture): Promise<Example> {
  t.need(room({ objects: 3, keys: 3 }));
  const e = await Example.start(t, 1);
  for (const n of [1, 2, 3]) await expectKeysTaken(t, 1, () => e.admin.set(lockingRange(n), t.disk.zones(n)));
  return e;
}

async function assignedRanges(t: Fixture): Promise<Example> {
  t.need("twoParts");
  const e = await Example.start(t, 1);
  await e.assign(1, 1);
  await e.assign(2, 1, [10, 10]);
  await e.assign(3, 1, [30, 10]);
  return e;
}

function state(section: string, title: string, make: (t: Fixture) => Promise<Example>): void {
  example(section, title, async (t) => (await make(t)).check(async () => {}));
}

state("3.3", "one namespace is the Global Range's", (t) => Example.start(t, 1));

state("3.4", "three namespaces are the Global Range's", (t) => {
  t.need("namespaces");
  return Example.start(t, 3);
});

example("3.5", "Set makes ranges in the only namespace, with no NamespaceID", async (t) => {
  const { admin } = await placedBySet(t);
  for (const n of [1, 2, 3]) await admin.expect(lockingRange(n), UNASSIGNED);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await t.disk.expectAccess("locked", 0, 4);
  await t.disk.expectAccess("open", 1, 2, 3);
});

state("3.6", "Assign makes ranges in the only namespace", assignedRanges);

state("3.7", "three of six namespaces have objects of their own", async (t) => {
  t.need(room({ namespaces: 5, objects: 3 }));
  const e = await Example.start(t, 6);
  for (const n of [1, 2, 3]) await e.assign(n, 2 * n);
  return e;
});

state("3.8", "two of five namespaces have objects and ranges", async (t) => {
  t.need(room({ namespaces: 4, objects: 5, keys: 3, parts: 2 }));
  const e = await Example.start(t, 5);
  await e.assign(1, 2);
  await e.assign(2, 4);
  await e.assign(3, 2, [10, 10]);
  await e.assign(4, 2, [30, 10]);
  await e.assign(5, 4, [10, 10]);
  return e;
});

example("3.9", "the mode and the key count are found again at power-on", async (t) => {
  t.need("powerCycle", "twoParts");
  const { admin } = await placedBySet(t);
  await expectKeysTaken(t, -1, () => admin.set(RANGE1, { RangeLength: 0 }));
  await expectKeysTaken(t, 0, () => t.powerCycle());
  await refuseAssign(t, admin, t.disk, {}, "INVALID_PARAMETER");
  for (const n of [1, 2, 3]) await admin.set(lockingRange(n), { RangeStart: 0, RangeLength: 0 });
  await expectKeysTaken(t, 0, () => t.powerCycle());
  const e = Example.on(t, admin);
  await e.assign(1, 1);
  await e.assign(2, 1, [10, 10]);
  await e.assign(3, 1, [20, 0]);
  await e.check(() => t.powerCycle());
});

/** Tables 31, 33, 35 and 37 */
async function sixNamespaces(t: Fixture): Promise<Example> {
  t.need(room({ namespaces: 5, objects: 6, keys: 3, parts: 2 }));
  const e = await Example.start(t, 6);
  await e.assign(1, 5);
  await e.assign(2, 3);
  await e.assign(3, 6);
  await e.assign(4, 6, [10, 10]);
  await e.assign(5, 3, [20, 10]);
  await e.assign(6, 3, [0, 10]);
  return e;
}

const REVERTS: Row[] = [
  [
    "4.2",
    "Revert erases all, and frees the ranges' keys",
    (e) => e.revert(false, () => e.t.sid.call(Sp.Locking, Method.Revert)),
  ],
  ["4.3", "RevertSP does the same", (e) => e.revert(false, () => revertSp(e.admin, false))],
  ["4.4", "KeepGlobalRangeKey spares NS1, NS2 and NS4", (e) => e.revert(true, () => revertSp(e.admin, true))],
];
for (const row of REVERTS) inTurn(sixNamespaces, [row]);

/** The note names User1 in the ACE while User1 is an owner, which CNL 4.6.2.4 refuses. So the mode is ended first. */
async function reactivateTwo(e: Example): Promise<void> {
  const owners = (...objects: number[]) => [Authority.Admins, ...objects.map((object) => ownerOf(e.uid(object)))];
  await e.reactivate();
  await e.admin.grant(Ace.Assign, owners(0, 1, 3, 5, 6));
  await e.reactivate(3, 5);
  await expectAce(e.admin, Ace.Assign, owners(0, 1, 6));
}

inTurn(
  (t) => {
    t.need("sum", room({ namespaces: 5, objects: 7, keys: 4 }));
    return sixNamespaces(t);
  },
  [
    ["5.2", "six namespaces, with no range in Single User Mode", (e) => e.reactivate()],
    ["5.3", "the Global Range enters the mode", (e) => e.reactivate(0)],
    ["5.4", "no namespace leaves a user's Global Range", (e) => e.refuseAssign(1, [0, 0], "NOT_AUTHORIZED")],
    ["5.5", "no namespace goes back to it", (e) => e.deassign(1, false, "NOT_AUTHORIZED")],
    ["5.6", "Reactivate takes the new owners out of ACE_Assign, and nobody else", reactivateTwo],
    ["5.7", "a user's namespace gets no range", (e) => e.refuseAssign(6, [30, 10], "NOT_AUTHORIZED")],
    ["5.8", "a user's range is not deassigned", (e) => e.deassign(5, false, "NOT_AUTHORIZED")],
    ["5.9", "a range in a user's namespace is not deassigned", (e) => e.deassign(4, false, "NOT_AUTHORIZED")],
  ],
);

/** User1 stands for the note's User6, since it owns nothing here whichever objects the drive selects. */
async function twoOwners(e: Example): Promise<void> {
  await e.assign(1, 1);
  await e.assign(2, 1);
  await e.assign(3, 2);
  await e.admin.grant(Ace.Assign, [Authority.Admins, USER1]);
  await e.reactivate(1, 2);
  await e.move(2, [10, 10], asOwner(e.t, e.uid(2)));
  await e.assign(4, 2, [10, 10], await e.t.enable(e.admin, USER1));
}

async function thirdOwner(e: Example): Promise<void> {
  await e.refuseAssign(1, [0, 0], "NOT_AUTHORIZED");
  await e.reactivate();
  await e.assign(5, 1);
  await e.reactivate(1, 2, 5);
}

inTurn(
  (t) => {
    t.need("sum", room({ namespaces: 1, objects: 5, keys: 3, parts: 2 }));
    return Example.start(t, 2);
  },
  [
    ["5.10", "two users own NS1's objects, and a third assigns a range of NS2", twoOwners],
    ["5.11", "the mode is left, to give NS1 a third owner", thirdOwner],
  ],
);
