import type { Command } from "commander";
import { formatTable, printable } from "../../support/text.js";
import { remark } from "../output.js";
import type { CommonFlags, Invocation, RangeArgument } from "./invocation.js";
import { addVerb, onDrive, RANGE_HELP, rangeArgument, rangeLabel, yesOrNo } from "./verb.js";

const AUTHORITY_HELP = "such as User1 or Admin2";

export function addUserVerbs(tcg: Command): void {
  const signsInAs = "Admin1";
  addVerb(tcg, "users", { summary: "list the enabled admins and users", examples: ["--all"], signsInAs })
    .option("--all", "list the disabled ones too")
    .action(onDrive(listUsers));
  addVerb(tcg, "set-password", {
    summary: "change one's own password, or another's",
    examples: ["User1", "--as User1", "SID"],
    signsInAs: "Admin1, or SID for the SID's",
    takesNewPassword: true,
  })
    .argument("[authority]", "whose (default: the one that signs in)")
    .action(onDrive(setPassword));
  addVerb(tcg, "enable-user", { summary: "let a user or an admin sign in", examples: ["User1"], signsInAs })
    .argument("<authority>", AUTHORITY_HELP)
    .action(onDrive((run, authority: string) => setEnabled(run, authority, true)));
  addVerb(tcg, "disable-user", { summary: "keep a user or an admin from signing in", examples: ["User1"], signsInAs })
    .argument("<authority>", AUTHORITY_HELP)
    .action(onDrive((run, authority: string) => setEnabled(run, authority, false)));
  addVerb(tcg, "grant", { summary: "let a user lock and unlock a range", examples: ["ns:2 User1"], signsInAs })
    .argument("<range>", RANGE_HELP, rangeArgument)
    .argument("<authority>", AUTHORITY_HELP)
    .action(onDrive((run, range: RangeArgument, authority: string) => changeGrant(run, range, authority, "grant")));
  addVerb(tcg, "revoke", { summary: "take a grant back", examples: ["1 User1"], signsInAs })
    .argument("<range>", RANGE_HELP, rangeArgument)
    .argument("<authority>", AUTHORITY_HELP)
    .action(onDrive((run, range: RangeArgument, authority: string) => changeGrant(run, range, authority, "revoke")));
}

async function listUsers(run: Invocation, { all }: { all?: boolean }): Promise<void> {
  const users = (await run.session((session) => session.authorities())).filter((user) => all || user.enabled !== false);
  const rows = users.map(({ name, enabled, tries, tryLimit, commonName }) => [
    name,
    yesOrNo(enabled),
    `${tries ?? "?"}${tryLimit ? ` of ${tryLimit}` : ""}`,
    printable(commonName ?? ""),
  ]);
  run.report({ users }, formatTable([["Authority", "Enabled", "Wrong tries", "Common name"], ...rows]));
}

async function setPassword(run: Invocation, whose: string | undefined, flags: CommonFlags): Promise<void> {
  const authority = run.authority(whose ?? flags.as ?? "Admin1");
  const login = await run.login(run.managerOf(authority));
  const password = await run.newPassword(authority);
  await run.session((session) => session.setPassword(authority, password), login);
  run.report({ authority }, `${authority} has the new password`);
}

async function setEnabled(run: Invocation, name: string, enabled: boolean): Promise<void> {
  const authority = run.authority(name);
  await run.session((session) => session.setEnabled(authority, enabled), await run.login(run.managerOf(authority)));
  run.report({ authority }, `${authority} is ${enabled ? "enabled" : "disabled"}`);
  if (enabled) remark(`Until "set-password ${authority}" has been used, its password is empty.`);
}

function changeGrant(run: Invocation, given: RangeArgument, name: string, change: "grant" | "revoke"): Promise<void> {
  const authority = run.authority(name);
  return run.onRange(given, async (session, range) => {
    await session[change](range, authority);
    const grants = await session.grants(range);
    run.report({ range, grants }, `${rangeLabel(range)} can be locked and unlocked by ${grants.join(", ")}`);
  });
}
