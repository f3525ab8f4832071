import "./cheap-keys.js";
import { expect, onTestFinished } from "vitest";
import { matches } from "../../src/conformance/case.js";
import { ALL_CASES } from "../../src/conformance/cases/all.js";
import { runCases } from "../../src/conformance/run.js";
import { connectTcp } from "../../src/host/nvme/tcp.js";
import { silentLog } from "../../src/support/log.js";
import { openTcpDoor } from "../../src/transport/tcp/door.js";
import { testDrive } from "../support/drive.js";
import { RPMB_KEY } from "../support/hosts.js";
import { simulatedSubject } from "./simulated.js";

/** A new drive in this process, on which every case is allowed. */
export async function newSubject(profile, door = "in process") {
  const drive = await testDrive(profile);
  return {
    drive,
    initiator: door === "in process" ? drive.connect() : await overTcp(drive),
    powerCycle: () => drive.powerCycle(),
    labelPsid: drive.label.psid ? Buffer.from(drive.label.psid) : undefined,
    rpmbKey: RPMB_KEY,
    mayProgramRpmbKey: true,
    mayProtectPermanently: true,
  };
}

export async function overTcp(drive) {
  const door = await openTcpDoor(drive.doorSide, { host: "127.0.0.1", port: 0 }, silentLog);
  const initiator = await connectTcp({ host: "127.0.0.1", port: door.port });
  onTestFinished(async () => {
    await initiator.close();
    await door.close();
  });
  return initiator;
}

export function casesOf(...patterns) {
  return ALL_CASES.filter((one) => patterns.some((pattern) => matches(one, pattern)));
}

export function withOutcome(report, outcome) {
  return report.cases.filter((result) => result.outcome === outcome);
}

/** The NVMe cases have tests of their own. */
export const SECURITY_CASES = ALL_CASES.filter(({ id }) => !id.startsWith("nvme/"));

/**
 * Every nth case, from one that `turn` picks, so that n drives in a row meet all of them. The whole suite takes seconds
 * on each drive. ONE_CASE_IN overrides `n`.
 */
export function shareOf(cases, turn, n) {
  const every = Number(process.env.ONE_CASE_IN ?? n);
  return cases.filter((_, index) => index % every === turn % every);
}

/** Runs the cases on a new simulated drive, as `alter` shows it. */
export async function reportOn(profile, cases, alter = (subject) => subject) {
  const subject = await simulatedSubject(profile);
  return runCases(alter(subject), cases).finally(() => subject.drive.close());
}

/** Returns the ids of those that passed. */
export function expectNoFailure(report) {
  expect(withOutcome(report, "failed")).toEqual([]);
  expect(withOutcome(report, "differs").filter(({ id }) => id.startsWith("profile/"))).toEqual([]);
  expect(report).toMatchObject({ stopped: null, reverted: true });
  return withOutcome(report, "passed").map(({ id }) => id);
}
