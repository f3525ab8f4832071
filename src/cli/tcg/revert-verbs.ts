import { Argument, type Command, Option } from "commander";
import { SessionLostError } from "../../host/errors.js";
import { DATA_REMOVAL_MECHANISMS, type DataRemovalMechanism } from "../../host/tcg/data-removal.js";
import type { Discovery } from "../../host/tcg/discovery.js";
import { UserError } from "../../support/errors.js";
import { remark } from "../output.js";
import { describeDataRemoval } from "./discover.js";
import type { Invocation } from "./invocation.js";
import { addVerb, onDrive } from "./verb.js";

/** A revert that the drive says is quicker needs no remark. */
const SLOW_SECONDS = 10;

export function addRevertVerbs(tcg: Command): void {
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
  addVerb(tcg, "data-removal", {
    summary: "show or choose how a revert removes data",
    examples: ["", "overwrite"],
    signsInAs: "SID",
  })
    .addArgument(new Argument("[mechanism]", "one that the drive offers").choices(DATA_REMOVAL_MECHANISMS))
    .action(onDrive(dataRemoval));
}

/** Pyrite 1 has neither a key to destroy nor another way. */
function removesData({ locking, dataRemoval }: Discovery): boolean {
  return Boolean(locking?.mediaEncryption || dataRemoval);
}

async function revert(run: Invocation, { psid }: { psid?: boolean }): Promise<void> {
  const discovery = await run.opal.discover();
  const active = discovery.locking?.active;
  const loss = removesData(discovery) ? "erases all data on the drive" : "opens all data to anybody, and may erase it";
  await run.confirm(`this ${active ? loss : "takes the drive from its owner"}`);
  const { authority, password = "" } = await run.login(psid ? "PSID" : "SID", "admin");
  await removing(run, active ? discovery : undefined, () =>
    run.uninterrupted(() => run.opal.revert(password, authority)),
  );
  run.report({}, "The drive is in its factory state");
}

async function revertLocking(run: Invocation, { keepKey }: { keepKey?: boolean }): Promise<void> {
  const discovery = await run.opal.discover();
  const loss = `erases all data ${keepKey ? "outside the Global Range" : "on the drive"}`;
  await run.confirm(`this ${removesData(discovery) ? loss : "opens all data to anybody, and may erase it"}`);
  const login = await run.login();
  await removing(run, keepKey ? undefined : discovery, () =>
    run.session((session) => session.revertLocking({ keepKey }), login),
  );
  run.report({}, "The Locking SP is inactive");
}

/** Tells of a long wait beforehand, and afterwards of what an interruption leaves (Pyrite 2.01 5.1.2.2). */
async function removing(run: Invocation, before: Discovery | undefined, work: () => Promise<void>): Promise<void> {
  const longest = Math.max(0, ...(before?.dataRemoval?.mechanisms.map(({ seconds }) => seconds ?? 0) ?? []));
  if (longest >= SLOW_SECONDS) remark(`The drive says that this can take ${longest} s. Keep its power on.`);
  await work().catch(async (error: unknown) => {
    if (!(before && error instanceof SessionLostError && (await run.opal.discover()).locking?.active)) throw error;
    throw new UserError(
      `${error.message}; the revert did not finish, so the passwords are as they were and the data may be partly gone; run it again`,
    );
  });
}

async function dataRemoval(run: Invocation, wanted: DataRemovalMechanism | undefined): Promise<void> {
  const offered = (await run.opal.discover()).dataRemoval;
  if (!offered) throw new UserError("this drive has no choice of data removal mechanisms");
  if (wanted && !offered.mechanisms.some(({ name }) => name === wanted)) {
    throw new UserError(`this drive offers only ${offered.mechanisms.map(({ name }) => name).join(", ")}`);
  }
  const active = await run.session(
    async (session) => {
      if (wanted) await session.setDataRemovalMechanism(wanted);
      return session.dataRemovalMechanism();
    },
    wanted ? await run.login("SID", "admin") : { sp: "admin" },
  );
  run.report({ active, ...offered }, `A revert uses ${active}; the drive offers ${describeDataRemoval(offered)}`);
}
