import { type Command, Option } from "commander";
import type { ActivateOptions } from "../../host/tcg/types.js";
import { UserError } from "../../support/errors.js";
import { sizeOption } from "../options.js";
import { remark } from "../output.js";
import { discover } from "./discover.js";
import type { CommonFlags, Invocation } from "./invocation.js";
import { addRevertVerbs } from "./revert-verbs.js";
import { addVerb, onDrive, rangeNumber } from "./verb.js";

export function addDriveVerbs(tcg: Command): void {
  addVerb(tcg, "discover", { summary: "show the drive's features and state", examples: ["--json"] }).action(
    onDrive(discover),
  );
  addVerb(tcg, "take-ownership", {
    summary: "give the SID a password in place of the factory's",
    examples: ["", "--new-password-file owner.txt --hash sedutil"],
    takesNewPassword: true,
  })
    .option("--password-file <file>", "holds the SID's factory password, where that is not the MSID")
    .action(onDrive(takeOwnership));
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
  addRevertVerbs(tcg);
  addVerb(tcg, "block-sid", {
    summary: "bar taking ownership until the next power cycle, as a BIOS does",
    examples: ["", "--clear-on-hardware-reset --freeze"],
  })
    .option("--clear-on-hardware-reset", "let a reboot end it too")
    .option("--freeze", "also bar all sessions with the Locking SP")
    .action(onDrive(blockSid));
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

async function takeOwnership(run: Invocation, { passwordFile }: CommonFlags): Promise<void> {
  const { blockSid, sscs, locking } = await run.opal.discover();
  const indicators = sscs.slice(0, 1).flatMap((ssc) => [ssc.initialSidIsMsid, ssc.revertedSidIsMsid]);
  const mayBeOther = (indicators.includes(false) || passwordFile !== undefined) && blockSid?.owned !== false;
  const mayBeMsid = blockSid ? !blockSid.owned : indicators.includes(true) && passwordFile === undefined;
  const owned = 'the drive has an owner already; "set-password SID" changes the password';
  if (!mayBeMsid && !mayBeOther) throw new UserError(owned);
  if (blockSid?.blocked) throw new UserError("Block SID bars taking ownership until the next power cycle");
  let factoryPassword = mayBeMsid ? undefined : await run.factoryPassword();
  const password = await run.newPassword("SID");
  const attempt = async (): Promise<boolean> =>
    (await run.ifAllowed(run.uninterrupted(() => run.opal.takeOwnership(password, { factoryPassword })))) !== null;
  // A drive without Block SID shows which PIN the SID has only by refusing the other.
  let taken = await attempt();
  if (!taken && mayBeMsid && mayBeOther) {
    factoryPassword = await run.factoryPassword();
    taken = await attempt();
  }
  if (!taken) throw new UserError(mayBeOther ? `that is not the SID's factory password, or ${owned}` : owned);
  run.report({}, "The SID has its new password");
  if (locking?.active) remark("The Locking SP is active already. If Admin1 had the MSID, it has this password too.");
}

async function activate(run: Invocation, options: ActivateOptions): Promise<void> {
  const { locking, blockSid, dataStore } = await run.opal.discover();
  // The drive would answer SUCCESS, and ignore the options (Opal 5.1.1).
  if (locking?.active && (options.singleUser || options.dataStoreSizes)) {
    throw new UserError('the Locking SP is active already; "reactivate" changes these settings');
  }
  if (options.singleUser) await run.require("singleUserMode");
  if (options.dataStoreSizes && !dataStore) throw new UserError("this drive lacks Additional DataStore Tables");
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

async function blockSid(run: Invocation, flags: { clearOnHardwareReset?: boolean; freeze?: boolean }): Promise<void> {
  const before = (await run.opal.discover()).blockSid;
  if (before?.blocked || before?.frozen) {
    throw new UserError("Block SID is in force already, and the drive takes no other until the next power cycle");
  }
  await run.opal.blockSid({ clearOnHardwareReset: flags.clearOnHardwareReset, freezeLockingSp: flags.freeze });
  const after = (await run.opal.discover()).blockSid;
  const until = `until the next power cycle${after?.clearOnHardwareReset ? " or Hardware reset" : ""}`;
  const lines = [
    after?.blocked ? `The SID is blocked ${until}` : "The SID is not blocked, since its password is not the MSID",
  ];
  if (after?.frozen) lines.push(`The Locking SP is frozen ${until}`);
  else if (flags.freeze) lines.push("The Locking SP is not frozen, since it is not active");
  run.report({ ...after }, lines.join("\n"));
  if (after?.blocked || after?.frozen) run.noteIfSwitchedOff("undo that");
}

async function reset(run: Invocation): Promise<void> {
  await run.opal.resetStack();
  run.report({}, "No session is open");
}
