// Chapter 2 of the CNL application note. Each example starts where the one before it ended.
import { test } from "vitest";
import { asAdmin, assign, deassign, noteDrive, place, SHAPE } from "./note-drive.js";

const whole = (range) => ({ range, namespaceGlobal: true });
const part = (range) => ({ range, namespaceGlobal: false });
const genKey = (range) => asAdmin((session) => session.genKey(range));
const cryptoErase = (nsid) => (drive) => drive.nvme.format(nsid, { erase: "crypto" });

/** An example without a table changes nothing. */
const EXAMPLES = [
  {
    name: "2.2 four namespaces start behind the Global Range",
    run: () => {},
    table: "Global: NS1 K1, NS2 K2, NS3 K3, NS4 K4",
  },
  {
    name: "2.3 NS1 gets an object of its own, and keeps its key",
    run: assign(1, 0, 0),
    returns: whole(1),
    table: `Global: NS2 K2, NS3 K3, NS4 K4
      LO1: NS1 all K1`,
  },
  {
    name: "2.4 so does NS3",
    run: assign(3, 0, 0),
    returns: whole(2),
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3`,
  },
  {
    name: "2.5 a part of NS1 gets a new key",
    run: assign(1, 10, 10),
    returns: part(3),
    lost: ["NS1 10..19"],
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3
      LO3: NS1 10..19 K5`,
  },
  {
    name: "2.6 and another part",
    run: assign(1, 30, 10),
    returns: part(4),
    lost: ["NS1 30..39"],
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3
      LO3: NS1 10..19 K5
      LO4: NS1 30..39 K6`,
  },
  { name: "2.7 parts of one namespace cannot overlap", run: assign(1, 15, 10), status: "INVALID_PARAMETER" },
  {
    name: "2.8 the same blocks are free in another namespace",
    run: assign(3, 15, 10),
    returns: part(5),
    lost: ["NS3 15..24"],
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3
      LO3: NS1 10..19 K5
      LO4: NS1 30..39 K6
      LO5: NS3 15..24 K7`,
  },
  {
    name: "2.9 moving a part loses only the blocks that change owner",
    run: place(5, 20, 10),
    lost: ["NS3 15..19", "NS3 25..29"],
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3
      LO3: NS1 10..19 K5
      LO4: NS1 30..39 K6
      LO5: NS3 20..29 K7`,
  },
  {
    name: "2.10 an empty part overlaps nothing, and still takes a key",
    run: assign(3, 20, 0),
    returns: part(6),
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3
      LO3: NS1 10..19 K5
      LO4: NS1 30..39 K6
      LO5: NS3 20..29 K7
      LO6: NS3 none K8`,
  },
  {
    name: "2.11 Set gives it blocks",
    run: place(6, 0, 10),
    lost: ["NS3 0..9"],
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3
      LO3: NS1 10..19 K5
      LO4: NS1 30..39 K6
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K8`,
  },
  {
    name: "2.12 Deassign erases a part",
    run: deassign(4, false),
    lost: ["NS1 30..39"],
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3
      LO3: NS1 10..19 K5
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K8`,
  },
  { name: "2.13 a part cannot keep its key", run: deassign(3, true), status: "INVALID_PARAMETER" },
  {
    name: "2.14 NS1's last part goes",
    run: deassign(3, false),
    lost: ["NS1 10..19"],
    table: `Global: NS2 K2, NS4 K4
      LO1: NS1 all K1
      LO2: NS3 all K3
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K8`,
  },
  {
    name: "2.15 NS1 returns to the Global Range with its key",
    run: deassign(1, true),
    table: `Global: NS1 K1, NS2 K2, NS4 K4
      LO2: NS3 all K3
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K8`,
  },
  {
    name: "2.16 NS2 takes the lowest free object",
    run: assign(2, 0, 0),
    returns: whole(1),
    table: `Global: NS1 K1, NS4 K4
      LO1: NS2 all K2
      LO2: NS3 all K3
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K8`,
  },
  {
    name: "2.17 NS2 returns under a new key",
    run: deassign(1, false),
    lost: ["NS2 all"],
    table: `Global: NS1 K1, NS2 K9, NS4 K4
      LO2: NS3 all K3
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K8`,
  },
  {
    name: "2.18 a new namespace joins the Global Range",
    run: ({ nvme }) => nvme.createNamespace(SHAPE),
    returns: 5,
    table: `Global: NS1 K1, NS2 K9, NS4 K4, NS5 K10
      LO2: NS3 all K3
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K8`,
  },
  // The note says Access Denied, but CNL 2.3 outranks it.
  {
    name: "2.19 an assigned namespace cannot be deleted",
    run: ({ nvme }) => nvme.deleteNamespace(3),
    status: "Operation Denied",
  },
  {
    name: "2.20 one behind the Global Range can",
    run: ({ nvme }) => nvme.deleteNamespace(5),
    table: `Global: NS1 K1, NS2 K9, NS4 K4
      LO2: NS3 all K3
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K8`,
  },
  {
    name: "2.21 GenKey erases one part",
    run: genKey(6),
    lost: ["NS3 0..9"],
    table: `Global: NS1 K1, NS2 K9, NS4 K4
      LO2: NS3 all K3
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K11`,
  },
  {
    name: "2.22 Format erases one namespace of the Global Range",
    run: cryptoErase(4),
    lost: ["NS4 all"],
    table: `Global: NS1 K1, NS2 K9, NS4 K12
      LO2: NS3 all K3
      LO5: NS3 20..29 K7
      LO6: NS3 0..9 K11`,
  },
  {
    name: "2.23 Format replaces every key of an assigned namespace",
    run: cryptoErase(3),
    lost: ["NS3 all"],
    table: `Global: NS1 K1, NS2 K9, NS4 K12
      LO2: NS3 all K13
      LO5: NS3 20..29 K14
      LO6: NS3 0..9 K15`,
  },
  {
    name: "2.24 GenKey on the Global Range erases all that is behind it",
    run: genKey(0),
    lost: ["NS1 all", "NS2 all", "NS4 all"],
    table: `Global: NS1 K16, NS2 K17, NS4 K18
      LO2: NS3 all K13
      LO5: NS3 20..29 K14
      LO6: NS3 0..9 K15`,
  },
];

for (const [index, example] of EXAMPLES.entries()) {
  test(`Note ${example.name}`, async () => {
    const drive = await noteDrive(4);
    for (const { run, status, table } of EXAMPLES.slice(0, index)) {
      if (status === undefined) await run(drive);
      if (table !== undefined) await drive.expectTable(table);
    }
    await drive.play(example);
  });
}
