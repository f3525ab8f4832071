// Chapter 3 of the CNL application note.
import { expect, test } from "vitest";
import { assign, noteDrive, place, prepare } from "./note-drive.js";

const GLOBAL = "Global LO / Multiple NS";
const SINGLE = "Multiple LO / Single NS";
const MULTIPLE = "Multiple LO / Multiple NS";

const EXAMPLES = [
  {
    name: "3.2 no namespace",
    namespaces: 1,
    calls: [({ nvme }) => nvme.deleteNamespace(1)],
    mode: null,
    table: "Global:",
  },
  { name: "3.3 one unassigned namespace", namespaces: 1, calls: [], mode: GLOBAL, table: "Global: NS1 K1" },
  {
    name: "3.4 several unassigned namespaces",
    namespaces: 3,
    calls: [],
    mode: GLOBAL,
    table: "Global: NS1 K1, NS2 K2, NS3 K3",
  },
  {
    name: "3.5 one namespace with ranges made by Set",
    namespaces: 1,
    calls: [place(1, 0, 8), place(2, 16, 8), place(3, 32, 8)],
    mode: SINGLE,
    lost: ["NS1 0..7", "NS1 16..23", "NS1 32..39"],
    table: `Global: NS1 K1
      LO1: NS1 0..7 K2 unassigned
      LO2: NS1 16..23 K3 unassigned
      LO3: NS1 32..39 K4 unassigned`,
  },
  {
    name: "3.6 one namespace with ranges made by Assign",
    namespaces: 1,
    calls: [assign(1), assign(1, 0, 8), assign(1, 16, 8)],
    mode: MULTIPLE,
    lost: ["NS1 0..7", "NS1 16..23"],
    table: `Global:
      LO1: NS1 all K1
      LO2: NS1 0..7 K2
      LO3: NS1 16..23 K3`,
  },
  {
    name: "3.7 some namespaces assigned",
    namespaces: 6,
    calls: [assign(2), assign(4), assign(6)],
    mode: MULTIPLE,
    table: `Global: NS1 K1, NS3 K3, NS5 K5
      LO1: NS2 all K2
      LO2: NS4 all K4
      LO3: NS6 all K6`,
  },
  {
    name: "3.8 some namespaces assigned, with ranges",
    namespaces: 5,
    calls: [assign(2), assign(4), assign(2, 0, 8), assign(2, 16, 8), assign(4, 0, 8)],
    mode: MULTIPLE,
    lost: ["NS2 0..7", "NS2 16..23", "NS4 0..7"],
    table: `Global: NS1 K1, NS3 K3, NS5 K5
      LO1: NS2 all K2
      LO2: NS4 all K4
      LO3: NS2 0..7 K6
      LO4: NS2 16..23 K7
      LO5: NS4 0..7 K8`,
  },
];

for (const { name, namespaces, calls, mode, ...expected } of EXAMPLES) {
  test(`Note ${name}, and 3.9 the same mode and key count after power-on`, async () => {
    const note = await noteDrive(namespaces);
    await note.play({ run: () => prepare(note, ...calls), ...expected });
    expect(note.drive.status().locking.mode).toBe(mode);
    await note.play({ run: () => note.drive.powerCycle(), table: expected.table });
    expect(note.drive.status().locking.mode).toBe(mode);
  });
}

test("Note 3.9 a start without a length makes no range, while an empty assigned part counts", async () => {
  const note = await prepare(await noteDrive(1), place(1, 8, 0));
  await note.play({ run: () => note.drive.powerCycle(), table: "Global: NS1 K1" });
  expect(note.drive.status().locking.mode).toBe(GLOBAL);

  await prepare(note, place(1, 0, 0), assign(1), assign(1));
  await note.play({ run: () => note.drive.powerCycle(), table: "Global:\n LO1: NS1 all K1\n LO2: NS1 none K2" });
  expect(note.drive.status().locking.mode).toBe(MULTIPLE);
});
