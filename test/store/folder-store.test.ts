import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { FolderStore } from "../../src/store/folder-store.js";
import { DamagedStateError, StoreError } from "../../src/store/store.js";
import { fates, SimulatedDisk } from "../support/simulated-disk.js";

const create = (folder) => FolderStore.create(folder, { profile: {}, nvme: 0, tcg: 0 });

async function contents(store) {
  const text = async (table) => (await store.readBytes(table, 4090, 12)).toString().replaceAll("\0", ".");
  return [store.load("nvme", z.number()), store.load("tcg", z.number()), await text("a"), await text("b")].join(" ");
}

/** Each change, and all that the store holds after it. */
const HISTORY = [
  [() => {}, "0 0 ............ ............"],
  [
    (change) => {
      change.put("nvme", 1);
      change.put("tcg", 1);
      change.writeBytes("a", 4088, Buffer.from("--one-one"));
    },
    "1 1 one-one..... ............",
  ],
  [
    (change) => {
      change.writeBytes("a", 4094, Buffer.from("two-two-two"));
      change.writeBytes("b", 4096, Buffer.from("two"));
    },
    "1 1 one-two-two- ......two...",
  ],
  [
    (change) => {
      change.writeBytes("a", 4090, Buffer.from("lost"));
      change.clearBytes("a");
      change.writeBytes("a", 4095, Buffer.from("three"));
    },
    "1 1 .....three.. ......two...",
  ],
  [(change) => change.put("tcg", 4), "1 4 .....three.. ......two..."],
  [(change) => change.clearBytes("b"), "1 4 .....three.. ............"],
];

test("a power cut at any step leaves the last acknowledged state or the next, whole", async () => {
  const disk = new SimulatedDisk();
  const store = await create(disk);
  for (const [index, [work, after]] of HISTORY.entries()) {
    const first = disk.steps.length;
    await store.update(work);
    expect(await contents(store)).toBe(after);
    for (let cut = first; cut <= disk.steps.length; cut++) {
      for (const fate of fates(8, cut)) {
        const found = await contents(await FolderStore.open(await disk.afterCut(cut, fate)));
        expect(cut === disk.steps.length ? [after] : [HISTORY[index - 1][1], after]).toContain(found);
      }
    }
  }
  expect((await disk.list()).sort()).toEqual(["state.json", "table-a-1.bin"]);
});

test("a failure at any step either changes nothing or goes unnoticed, and the next try works", async () => {
  let refusals = 0;
  for (let failing = 1, reached = true; reached; failing++) {
    const disk = new SimulatedDisk();
    const store = await create(disk);
    let seen = 0;
    disk.failure = () => (++seen === failing ? "EIO" : undefined);
    for (const [work, after] of HISTORY) {
      const before = await contents(store);
      await store.update(work).catch(async (error) => {
        refusals++;
        expect(error).toBeInstanceOf(StoreError);
        expect([await contents(store), await contents(await FolderStore.open(disk))]).toEqual([before, before]);
        await store.update(work);
      });
      expect(await contents(await FolderStore.open(await disk.afterCut(Infinity, () => false)))).toBe(after);
    }
    reached = seen >= failing;
  }
  expect(refusals).toBeGreaterThan(20);
});

test("callbacks run after the commit, and not at all if the work throws", async () => {
  const store = await create(new MemoryFolder());
  const seen = [];
  const work = (value) => (change) => {
    change.put("tcg", value);
    change.onCommit(() => void seen.push(store.load("tcg", z.number())));
    if (value === 2) throw new Error("refused");
  };
  await Promise.allSettled([1, 2, 3].map((value) => store.update(work(value))));
  expect(seen).toEqual([1, 3]);
});

describe("a state that another process has changed is never overwritten", () => {
  const put = (store, value) => store.update((change) => change.put("tcg", value));
  const saved = async (folder) => (await FolderStore.open(folder)).load("tcg", z.number());

  test("by a later commit, which touches no file", async () => {
    const disk = new SimulatedDisk();
    const behind = await create(disk);
    await behind.update((change) => change.writeBytes("a", 0, Buffer.from("journalled")));
    await put(await FolderStore.open(disk), 1);
    const steps = disk.steps.length;
    const refusal = await put(behind, 2).catch((error) => error);
    expect(refusal).toBeInstanceOf(StoreError);
    expect(refusal.message).toMatch(/^another process has changed the simulated disk/);
    expect([await saved(disk), behind.load("tcg", z.number()), disk.steps.length]).toEqual([1, 0, steps]);
  });

  test.each([0, 1, 2, 3, 4, 5])("by one that starts %i turns into the other's commit", async (turns) => {
    const disk = new SimulatedDisk();
    const [first, second] = [await create(disk), await FolderStore.open(disk)];
    const late = async () => {
      for (let turn = 0; turn < turns; turn++) await nextTurn();
      await put(second, 2);
    };
    const outcomes = await Promise.allSettled([put(first, 1), late()]);
    const acknowledged = [1, 2].filter((_, index) => outcomes[index].status === "fulfilled");
    expect([await saved(disk)]).toEqual(acknowledged.length > 0 ? acknowledged : [0]);
  });
});

describe("a state file is refused and left as it is", () => {
  test.each([
    ["cut short", (text) => text.slice(0, 40), "damaged (it is not JSON)"],
    ["empty", () => "", "damaged (it is not JSON)"],
    ["with one value changed", (text) => text.replace('"tcg":0', '"tcg":1'), "damaged (its checksum does not match)"],
    ["of another program", () => '{"name":"x"}', "damaged (file.format is not valid)"],
    ["nested without end", () => `{"format":1,"state":${"[".repeat(1e5)}${"]".repeat(1e5)}}`, "nested too deeply"],
    ["of a newer format", (text) => text.replace('"format":2', '"format":3'), "format version 3"],
  ])("%s", async (_, spoil, message) => {
    const folder = new MemoryFolder();
    await create(folder);
    const spoilt = Buffer.from(spoil((await folder.readWhole("state.json", Infinity)).toString()));
    await folder.remove("state.json");
    await folder.open("state.json").write(spoilt, 0);
    await expect(FolderStore.open(folder)).rejects.toThrow(message);
    expect((await folder.readWhole("state.json", Infinity)).equals(spoilt)).toBe(true);
  });
});

test("a section that does not fit its schema is named by its place, not by its value", async () => {
  const store = await FolderStore.create(new MemoryFolder(), { profile: {}, nvme: 0, tcg: { keys: ["hush"] } });
  const load = () => store.load("tcg", z.object({ keys: z.array(z.literal("other")) }));
  expect(load).toThrow(new DamagedStateError("tcg.keys[0] is not valid"));
});
