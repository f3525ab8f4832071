import { type Command, Option } from "commander";
import type { GuardedRange } from "../../host/tcg/ranges.js";
import type { LockingRange, ResetKind } from "../../host/tcg/types.js";
import { UserError } from "../../support/errors.js";
import { formatTable } from "../../support/text.js";
import { integerOption, listOption, nsidOption } from "../options.js";
import { remark } from "../output.js";
import type { Invocation, RangeArgument } from "./invocation.js";
import { addVerb, onDrive, RANGE_HELP, rangeArgument, rangeLabel, type VerbShape } from "./verb.js";

const LOCKING = {
  on: { readLockEnabled: true, writeLockEnabled: true },
  off: { readLockEnabled: false, writeLockEnabled: false },
  write: { readLockEnabled: false, writeLockEnabled: true },
};

const MOST_NAMED = 3;

interface Blocks {
  readonly start?: number;
  readonly length?: number;
}

interface SetRangeFlags extends Blocks {
  readonly locking?: keyof typeof LOCKING;
  readonly lockOnReset?: ResetKind[];
}

export function addRangeVerbs(tcg: Command): void {
  const onRange = (name: string, shape: VerbShape): Command =>
    addVerb(tcg, name, { signsInAs: "Admin1", ...shape }).argument("<range>", RANGE_HELP, rangeArgument);
  const resets = listOption<ResetKind>(["power", "hardware", "programmatic"]);

  addVerb(tcg, "ranges", { summary: "list the ranges in use", examples: ["", "--as User1"], signsInAs: "Admin1" })
    .option("--all", "list the unused ones too")
    .action(onDrive(listRanges));
  withBlocks(
    addVerb(tcg, "assign", {
      summary: "give a namespace a range of its own, then parts of it theirs",
      examples: ["2", "2 --start 2048 --length 4096"],
      signsInAs: "Admin1",
      mayDestroy: true,
    }),
  )
    .argument("<nsid>", "the namespace", nsidOption)
    .action(onDrive(assign));
  onRange("deassign", { summary: "free an assigned range", examples: ["3", "ns:2 --keep-key"], mayDestroy: true })
    .option("--keep-key", "keep the data of a whole namespace, under the Global Range")
    .action(onDrive(deassign));
  withBlocks(
    onRange("set-range", {
      summary: "place a range, or choose whether and when it locks",
      examples: ["global --locking on", "1 --start 2048 --length 4096"],
      mayDestroy: true,
    }),
  )
    .addOption(new Option("--locking <which>", "which locks are enabled").choices(Object.keys(LOCKING)))
    .option("--lock-on-reset <resets>", "some of power, hardware and programmatic, or none", (text) =>
      text === "none" ? [] : resets(text),
    )
    .hook("preAction", (verb) => {
      const settings = ["start", "length", "locking", "lockOnReset"];
      if (!settings.some((name) => name in verb.opts()))
        verb.error("give --start, --length, --locking or --lock-on-reset");
    })
    .action(onDrive(setRange));
  onRange("lock", { summary: "lock a range", examples: ["1", "ns:2 --read-only"] })
    .option("--read-only", "lock it for writing, and unlock it for reading")
    .action(onDrive(lock));
  onRange("unlock", { summary: "unlock a range", examples: ["global", "1 --as User1"] }).action(onDrive(unlock));
  onRange("erase", { summary: "erase a range by replacing its key", examples: ["1"], mayDestroy: true })
    .option("--key-only", "in Single User Mode, leave the locks and the owner's password; for the owner alone")
    .action(onDrive(erase));
}

function withBlocks(verb: Command): Command {
  return verb
    .option("--start <lba>", "the first block", integerOption(0))
    .option("--length <blocks>", "the number of blocks", integerOption(0));
}

function nameOf(given: RangeArgument): string {
  if ("nsid" in given) return `namespace ${given.nsid}'s own range`;
  return given.range === 0 ? "the Global Range" : rangeLabel(given.range);
}

async function listRanges(run: Invocation, { all }: { all?: boolean }): Promise<void> {
  const ranges = await run.session(async (session) => {
    const shown = [];
    for (const range of await session.ranges()) {
      if (all || isInUse(range)) shown.push({ ...range, grants: await run.ifAllowed(session.grants(range.range)) });
    }
    return shown;
  });
  const rows = ranges.map((range) => [
    rangeLabel(range.range),
    range.namespaceId ? String(range.namespaceId) : "-",
    describeBlocks(range),
    describeLock(range.readLockEnabled, range.readLocked),
    describeLock(range.writeLockEnabled, range.writeLocked),
    range.lockOnReset.join(",") || "none",
    range.singleUser ? `${range.singleUser} (single user)` : (range.grants?.join(", ") ?? "?"),
  ]);
  const table = formatTable([["Range", "Namespace", "Blocks", "Read", "Write", "Locks on", "Unlocked by"], ...rows]);
  run.report({ ranges }, rows.length > 0 ? table : "This authority may see no range that is in use");
}

function isInUse({ range, namespaceId, start, length, singleUser, ...locks }: LockingRange): boolean {
  return Boolean(
    range === 0 || namespaceId || start || length || singleUser || locks.readLockEnabled || locks.writeLockEnabled,
  );
}

function describeBlocks({ range, namespaceGlobal, start, length }: LockingRange): string {
  if (range === 0 || namespaceGlobal) return "all others";
  return length === 0 ? "none" : `${start}..${start + length - 1}`;
}

function describeLock(enabled: boolean, locked: boolean): string {
  if (!enabled) return "no lock";
  return locked ? "locked" : "unlocked";
}

async function assign(run: Invocation, nsid: number, { start, length }: Blocks): Promise<void> {
  await run.require("namespaceLocking");
  if (length) await run.confirm(`this erases ${length} blocks of namespace ${nsid}, which get a new key`);
  const login = await run.login();
  const guarded = await run.session((session) => session.guardedFreeRanges(), login);
  if (guarded.length > 0) await run.warn(describeRisk(nsid, guarded));
  await run.session(async (session) => {
    const assigned = await session.assign(nsid, { start, length });
    const label = rangeLabel(assigned.range);
    const part = assigned.namespaceGlobal ? "all" : `${length ?? 0} blocks`;
    run.report(assigned, `${label} holds ${part} of namespace ${nsid}`);
    if (!assigned.namespaceGlobal && !length)
      remark(`The namespace had a range already; "set-range" gives this one blocks.`);
    // Deassign resets a Locking object, but not its ACEs.
    const users = (await run.ifAllowed(session.grants(assigned.range)))?.filter((name) => !name.startsWith("Admin"));
    if (users?.length) remark(`${label} can already be unlocked by ${users.join(", ")}.`);
  }, login);
}

function describeRisk(nsid: number, guarded: readonly GuardedRange[]): string {
  const named = guarded.slice(0, MOST_NAMED).map(({ range, singleUser, locked }) => {
    const states = [singleUser && `${singleUser}'s in Single User Mode`, locked && "locked"];
    return `${rangeLabel(range)} is ${states.filter(Boolean).join(" and ")}`;
  });
  if (guarded.length > MOST_NAMED) named.push(`${guarded.length - MOST_NAMED} more are like these`);
  const effects = [
    guarded.some(({ locked }) => locked) && "a locked range locks the data at once",
    guarded.some(({ singleUser }) => singleUser) &&
      "a single user, whose password is empty until set, then controls the data, and an admin may not get it back without erasing it",
  ];
  return `the drive may give namespace ${nsid} any free range, and ${named.join(", ")}; ${effects.filter(Boolean).join("; ")}`;
}

async function deassign(run: Invocation, given: RangeArgument, { keepKey }: { keepKey?: boolean }): Promise<void> {
  await run.require("namespaceLocking");
  if (!keepKey) await run.confirm(`this erases the data of ${nameOf(given)}`);
  await run.onRange(given, async (session, range) => {
    await session.deassign(range, { keepKey });
    run.report({ range }, `${rangeLabel(range)} is free, and its data is ${keepKey ? "kept" : "erased"}`);
  });
}

async function setRange(run: Invocation, given: RangeArgument, flags: SetRangeFlags): Promise<void> {
  const { start, length, locking, lockOnReset } = flags;
  if (start !== undefined || length !== undefined) {
    if (!("range" in given && given.range > 0)) throw new UserError(`${nameOf(given)} has no start or length to set`);
    await run.confirm(`this erases the blocks that enter or leave ${nameOf(given)}`);
  }
  await run.onRange(given, async (session, range) => {
    // A reset sets the lock columns even while they are not enabled (Core 5.7.3.1), so enabling alone could lock a disk in use.
    const before = locking && (await run.ifAllowed(session.range(range)));
    const readLocked = before && !before.readLockEnabled ? false : undefined;
    const writeLocked = before && !before.writeLockEnabled ? false : undefined;
    await session.setRange(range, {
      start,
      length,
      ...(locking && LOCKING[locking]),
      readLocked,
      writeLocked,
      lockOnReset,
    });
    run.report({ range }, `${rangeLabel(range)} is set`);
  });
}

function lock(run: Invocation, given: RangeArgument, { readOnly }: { readOnly?: boolean }): Promise<void> {
  return run.onRange(given, async (session, range) => {
    const label = rangeLabel(range);
    const before = await run.ifAllowed(session.range(range));
    if (before && !before.writeLockEnabled && (readOnly || !before.readLockEnabled)) {
      throw new UserError(`a lock would have no effect on ${label}; first use "set-range ${range} --locking on"`);
    }
    await session.lock(range, { readOnly });
    const readable = readOnly || before?.readLockEnabled === false;
    const state = before?.writeLockEnabled === false ? "locked for reading only" : "locked";
    run.report({ range }, `${label} is ${readable ? "read-only" : state}`);
  });
}

async function unlock(run: Invocation, given: RangeArgument): Promise<void> {
  await run.onRange(given, async (session, range) => {
    await session.unlock(range);
    run.report({ range }, `${rangeLabel(range)} is unlocked`);
    const now = await run.ifAllowed(session.range(range));
    const relocks = !now || (now.lockOnReset.includes("power") && (now.readLockEnabled || now.writeLockEnabled));
    if (relocks) run.noteIfSwitchedOff("lock it again");
  });
  const { locking } = await run.opal.discover();
  if (locking?.mbrEnabled && !locking.mbrDone)
    remark('The shadow MBR still covers the first blocks; see "mbr --done on".');
}

async function erase(run: Invocation, given: RangeArgument, { keyOnly }: { keyOnly?: boolean }): Promise<void> {
  await run.require("encryption");
  const global = "range" in given && given.range === 0;
  await run.confirm(`this erases the data of ${nameOf(given)}${global ? ", in every namespace that it covers" : ""}`);
  await run.onRange(given, async (session, range) => {
    await (keyOnly ? session.genKey(range) : session.erase(range));
    run.report({ range }, `${rangeLabel(range)} is erased`);
  });
}
