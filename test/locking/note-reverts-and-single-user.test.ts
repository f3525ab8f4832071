// Chapters 4 and 5 of the CNL application note, which start from the same table.
import { describe, expect, test } from "vitest";
import { anyOf, decodeBooleanExpr, encodeBooleanExpr } from "../../src/tcg/spec/boolean-expr.js";
import { nameOf, uidNamed } from "../../src/tcg/spec/names.js";
import { PASSWORD } from "../support/hosts.js";
import { asAdmin, assign, deassign, noteDrive, prepare, SHAPE } from "./note-drive.js";

const START = `Global: NS1 K1, NS2 K2, NS4 K4
  LO1: NS5 all K5
  LO2: NS3 all K3
  LO3: NS6 all K6
  LO4: NS6 10..19 K7
  LO5: NS3 20..29 K8
  LO6: NS3 0..9 K9`;

async function startingDrive() {
  const calls = [assign(5), assign(3), assign(6), assign(6, 10, 10), assign(3, 20, 10), assign(3, 0, 10)];
  const note = await prepare(await noteDrive(6), ...calls);
  await note.expectTable(START);
  return note;
}

describe("reverts", () => {
  const ERASED = {
    table: "Global: NS1 K10, NS2 K11, NS3 K12, NS4 K13, NS5 K14, NS6 K15",
    lost: ["NS1 all", "NS2 all", "NS3 all", "NS4 all", "NS5 all", "NS6 all"],
  };
  const revertSp = (keep) => asAdmin((session) => session.call("ThisSP", "RevertSP", [], { KeepGlobalRangeKey: keep }));
  const revert = (sp) => (note) =>
    note.opal.session({ authority: "SID", password: PASSWORD }, (session) => session.call(sp, "Revert"));

  test.for([
    { name: "4.2 Revert of the Admin SP", run: revert("AdminSP"), ...ERASED },
    { name: "4.2 Revert of the Locking SP", run: revert("LockingSP"), ...ERASED },
    { name: "4.3 RevertSP", run: revertSp(false), ...ERASED },
    {
      name: "4.4 RevertSP that keeps the Global Range's keys",
      run: revertSp(true),
      table: "Global: NS1 K1, NS2 K2, NS3 K10, NS4 K4, NS5 K11, NS6 K12",
      lost: ["NS3 all", "NS5 all", "NS6 all"],
    },
  ])("Note $name", async (example) => {
    const note = await startingDrive();
    expect((await note.opal.discover()).namespaceLocking.unusedKeys).toBe(6);
    await note.play(example);
    expect(await note.opal.discover()).toMatchObject({
      locking: { active: false },
      namespaceLocking: { unusedKeys: 9, rangePresent: false },
    });
  });
});

describe("Single User Mode", () => {
  const reactivate = (...singleUser) => asAdmin((session) => session.reactivate({ singleUser, policy: "user" }));
  const letAssign = (...names) =>
    asAdmin((session) => session.set("ACE_Assign", { BooleanExpr: encodeBooleanExpr(anyOf(...names.map(uidNamed))) }));
  const single = (table, ...rows) => table.replace(new RegExp(`^ *(${rows.join("|")}):.*`, "gm"), "$& single");
  const REFUSED = { status: "NOT_AUTHORIZED" };

  test("Note 5.2 and 5.3 Reactivate puts the Global Range in it, and keeps all else", async () => {
    await (await startingDrive()).play({ run: reactivate(0), table: single(START, "Global") });
  });

  test.for([
    { name: "5.4 no namespace leaves a Global Range that is in it", ranges: [0], run: assign(1) },
    { name: "5.5 no namespace returns to a Global Range that is in it", ranges: [0], run: deassign(1) },
    { name: "5.7 no part is carved out of a namespace that is in it", ranges: [3, 5], run: assign(6, 30, 10) },
    { name: "5.8 an object that is in it cannot be deassigned", ranges: [3, 5], run: deassign(5) },
    { name: "5.9 no part returns to a namespace that is in it", ranges: [3, 5], run: deassign(4) },
  ])("Note $name", async ({ ranges, run }) => {
    const note = await prepare(await startingDrive(), reactivate(...ranges));
    await note.play({ run, ...REFUSED });
    // The note blames the policy, so the other one must let the call through.
    await note.admin((session) => session.reactivate({ singleUser: ranges, policy: "admins" }));
    await run(note);
  });

  test("Note 5.6 Reactivate takes the new owners out of ACE_Assign", async () => {
    const everyone = ["Admins", "User1", "User2", "User4", "User6", "User7"];
    const note = await prepare(await startingDrive(), reactivate(0), reactivate(), letAssign(...everyone));
    await note.play({ run: reactivate(3, 5), table: single(START, "LO3", "LO5") });
    const { BooleanExpr } = await note.admin((session) => session.get("ACE_Assign"));
    const terms = decodeBooleanExpr(BooleanExpr);
    expect(terms.filter((term) => typeof term === "string").map(nameOf)).toEqual(["Admins", "User1", "User2", "User7"]);
    expect(terms.filter((term) => typeof term === "number")).toEqual([1, 1, 1]);
  });

  const SET_UP = `Global:
    LO1: NS1 all K1
    LO2: NS1 10..19 K3
    LO3: NS2 all K2
    LO4: NS2 30..39 K4`;

  async function setUp() {
    const note = await noteDrive(0);
    for (const _ of [1, 2]) await note.nvme.attachNamespace(await note.nvme.createNamespace(SHAPE));
    await note.expectTable("Global: NS1 K1, NS2 K2");
    const assigned = "Global:\n LO1: NS1 all K1\n LO2: NS1 none K3\n LO3: NS2 all K2";
    await note.play({
      run: () => prepare(note, assign(1), assign(1), assign(2), letAssign("Admins", "User6"), reactivate(1, 2)),
      table: single(assigned, "LO1", "LO2"),
    });
    const as = (authority, work) => () => note.opal.session({ authority, password: "" }, work);
    await note.play({
      run: as("User3", (session) => session.setRange(2, { start: 10, length: 10 })),
      table: single(assigned.replace("none", "10..19"), "LO1", "LO2"),
      lost: ["NS1 10..19"],
    });
    await note.admin((session) => session.setEnabled("User6", true));
    await note.play({
      run: as("User6", (session) => session.assign(2, { start: 30, length: 10 })),
      returns: { range: 4, namespaceGlobal: false },
      table: single(SET_UP, "LO1", "LO2"),
      lost: ["NS2 30..39"],
    });
    return note;
  }

  test("Note 5.10 two users own NS1, while a third assigns in NS2", async () => {
    await setUp();
  });

  test("Note 5.11 a third owner is added by leaving the mode and coming back", async () => {
    const note = await setUp();
    const extended = `${SET_UP}\n LO5: NS1 none K5`;
    await note.play({ run: assign(1), ...REFUSED });
    await note.play({ run: reactivate(), table: SET_UP });
    await note.play({ run: assign(1), returns: { range: 5, namespaceGlobal: false }, table: extended });
    await note.play({ run: reactivate(1, 2, 5), table: single(extended, "LO1", "LO2", "LO5") });
  });
});
