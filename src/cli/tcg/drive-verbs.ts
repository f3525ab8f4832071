import { type Command, Option } from "commander";
import type { Discovery, Geometry } from "../../host/tcg/discovery.js";
import type { ActivateOptions } from "../../host/tcg/types.js";
import { UserError } from "../../support/errors.js";
import { formatSize } from "../../support/size.js";
import { formatTable, hex, printable } from "../../support/text.js";
import { sizeOption } from "../options.js";
import type { Invocation } from "./invocation.js";
import { addVerb, onDrive, rangeNumber, yesOrNo } from "./verb.js";

export function addDriveVerbs(tcg: Command): void {
  addVerb(tcg, "discover", { summary: "show the drive's features and state", examples: ["--json"] }).action(
    onDrive(discover),
  );
  addVerb(tcg, "take-ownership", {
    summary: "give the SID a password in place of the factory's",
    examples: ["", "--new-password-file owner.txt --hash sedutil"],
    takesNewPassword: true,
  }).action(onDrive(takeOwnership));
  withActivationOptions(
    addVerb(tcg, "activate", {
      summary: "turn the Locking SP on; Admin1 gets the SID's password",
      examples: ["", "--single-user 1,2"],
      signsInAs: null,
    }),
  ).action(onDrive(activate));
  withActivationOptions(
    addVerb(tcg, "reactivate", {
      summary: "change which ranges are in Single User Mode, keeping their data",
      examples: ["--single-user global,3 --policy admins"],
      signsInAs: "Admin1",
      mayDestroy: true,
    }),
  ).action(onDrive(reactivate));
  addVerb(tcg, "revert", {
    summary: "return the drive to its factory state",
    examples: ["", "--psid --yes"],
    signsInAs: "SID",
    mayDestroy: true,
  })
    .addOption(new Option("--psid", "use the PSID on the label, or in OPALDRIVE_PSID").conflicts("as"))
    .action(onDrive(revert));
  addVerb(tcg, "revert-locking", {
    summary: "turn the Locking SP off; the SID keeps its password",
    examples: ["--keep-key"],
    signsInAs: "Admin1",
    mayDestroy: true,
  })
    .option("--keep-key", "keep the Global Range's data")
    .action(onDrive(revertLocking));
  addVerb(tcg, "reset", { summary: "end a session that some host left open", examples: [""] }).action(onDrive(reset));
}

function withActivationOptions(verb: Command): Command {
  const ranges = (text: string): number[] | "all" => (text === "all" ? text : text.split(",").map(rangeNumber));
  const sizes = (text: string): number[] => text.split(",").map(sizeOption);
  return verb
    .option("--single-user <ranges>", 'the ranges for Single User Mode, or "all"; range N goes to User N+1', ranges)
    .addOption(new Option("--policy <who>", "who places those ranges (default: user)").choices(["user", "admins"]))
    .option("--data-store-sizes <sizes>", "a size for each DataStore table, such as 1M,4M", sizes)
    .hook("preAction", () => {
      if (verb.opts().policy && !verb.opts().singleUser) verb.error("--policy needs --single-user");
    });
}

async function discover(run: Invocation): Promise<void> {
  const { model, firmware, serial } = await run.nvme.identifyController();
  const discovery = await run.opal.discover();
  const namespaces = [];
  for (const namespace of await run.nvme.namespaces()) {
    const geometry = discovery.namespaceLocking && (await run.opal.namespaceGeometry(namespace.nsid));
    namespaces.push({ ...namespace, geometry });
  }
  const rows = [
    ["Model", printable(`${model} (firmware ${firmware})`)],
    ["Serial", printable(serial)],
    ...featureRows(discovery),
    ...namespaces.map(({ nsid, blocks, blockSize, geometry }) => [
      `Namespace ${nsid}`,
      `${formatSize(blocks * blockSize)}, ${geometry ? describeGeometry(geometry) : `${blockSize}-byte blocks`}`,
    ]),
  ];
  run.report({ model, firmware, serial, ...discovery, namespaces }, formatTable(rows));
}

function featureRows(discovery: Discovery): string[][] {
  const { opal, locking, geometry, namespaceLocking: cnl, singleUserMode: sum, dataStore, blockSid } = discovery;
  const perNamespace = cnl?.maxRangesPerNamespace ?? "any number of";
  const rows = {
    Features: discovery.featureCodes.map((code) => hex(code, 4)).join(" "),
    "Opal 2": opal && `ComID ${hex(opal.baseComId, 4)}h, ${opal.admins} admins, ${opal.users} users`,
    "Locking SP": locking && (locking.active ? "active" : "inactive"),
    Locked: locking && yesOrNo(locking.locked),
    "Shadow MBR": locking && (locking.mbrEnabled ? `enabled, ${locking.mbrDone ? "done" : "not done"}` : "off"),
    Geometry: geometry && describeGeometry(geometry),
    "Namespace locking":
      cnl && `${cnl.unusedKeys} of ${cnl.maxKeys} keys unused, ${perNamespace} ranges in a namespace`,
    "Single User Mode": sum && (sum.any ? `${sum.all ? "all" : "some"} ranges, placed by ${sum.policy}` : "no range"),
    DataStore: dataStore && `${formatSize(dataStore.maxTotalSize)} in at most ${dataStore.maxTables} tables`,
    "Block SID":
      blockSid && `${blockSid.blocked ? "blocked" : "not blocked"}, ${blockSid.owned ? "owned" : "not owned"}`,
  };
  return Object.entries(rows).map(([name, text]) => [name, text ?? "not supported"]);
}

function describeGeometry({ blockSize, alignmentRequired, alignmentGranularity, lowestAlignedLba }: Geometry): string {
  const alignment = `ranges in steps of ${alignmentGranularity} blocks from LBA ${lowestAlignedLba}`;
  return `${blockSize}-byte blocks, ${alignmentRequired ? alignment : "ranges anywhere"}`;
}

async function takeOwnership(run: Invocation): Promise<void> {
  const { blockSid } = await run.opal.discover();
  const owned = new UserError('the drive has an owner already; "set-password SID" changes the password');
  if (blockSid?.owned) throw owned;
  if (blockSid?.blocked) throw new UserError("Block SID bars taking ownership until the next power cycle");
  const password = await run.newPassword("SID");
  // A drive without Block SID shows that it has an owner only by refusing the MSID.
  if ((await run.ifAllowed(run.uninterrupted(() => run.opal.takeOwnership(password)))) === null) throw owned;
  run.report({}, "The SID has its new password");
}

async function activate(run: Invocation, options: ActivateOptions): Promise<void> {
  const { locking, blockSid } = await run.opal.discover();
  // The drive would answer SUCCESS, and ignore the options (Opal 5.1.1).
  if (locking?.active && (options.singleUser || options.dataStoreSizes)) {
    throw new UserError('the Locking SP is active already; "reactivate" changes these settings');
  }
  if (options.singleUser) await run.require("singleUserMode");
  if (blockSid?.owned === false) throw new UserError('the drive has no owner; use the verb "take-ownership" first');
  const password = await run.password("SID");
  await run.uninterrupted(() => run.opal.activate(password, options));
  run.report(
    {},
    `The Locking SP ${locking?.active ? "was active already" : "is active; Admin1 has the SID's password"}`,
  );
}

async function reactivate(run: Invocation, options: ActivateOptions): Promise<void> {
  await run.require("singleUserMode");
  await run.confirm("this erases the shadow MBR, the DataStore, all grants, and all passwords but Admin1's");
  await run.session((session) => session.reactivate(options));
  run.report({}, "The Locking SP is reactivated");
}

async function revert(run: Invocation, { psid }: { psid?: boolean }): Promise<void> {
  const { locking } = await run.opal.discover();
  await run.confirm(locking?.active ? "this erases all data on the drive" : "this takes the drive from its owner");
  const { authority, password = "" } = await run.login(psid ? "PSID" : "SID", "admin");
  await run.uninterrupted(() => run.opal.revert(password, authority));
  run.report({}, "The drive is in its factory state");
}

async function revertLocking(run: Invocation, { keepKey }: { keepKey?: boolean }): Promise<void> {
  await run.confirm(`this erases all data ${keepKey ? "outside the Global Range" : "on the drive"}`);
  await run.session((session) => session.revertLocking({ keepKey }));
  run.report({}, "The Locking SP is inactive");
}

async function reset(run: Invocation): Promise<void> {
  await run.opal.resetStack();
  run.report({}, "No session is open");
}
