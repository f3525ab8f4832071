// No false failure: the cases pass on every drive that keeps to its specifications. They are also its tests of the clauses.
import { describe, expect, test } from "vitest";
import { runCases } from "../../src/conformance/run.js";
import { builtInProfiles } from "../../src/profile/built-in.js";
import { namedProfiles } from "../../src/profile/catalog.js";
import { REQUIRED_PROPERTIES } from "../../src/profile/keys/opal.js";
import { packedTraitValues } from "./packed-traits.js";
import { simulatedSubject } from "./simulated.js";
import { expectNoFailure, overTcp, reportOn, SECURITY_CASES, shareOf, withOutcome } from "./subjects.js";

const SOUND = [...namedProfiles].filter(([name, { profile }]) => name !== "default" && !profile.quirks?.length);

/** Between them, these reach the limits that no trait does by itself. */
const TIGHT = {
  nvme: { maxNamespaces: 6, blockSizes: [512], writeProtection: "none" },
  opal: {
    keys: 6,
    rangesPerNamespace: 2,
    sessionTimeoutMs: 9000,
    blockSidAtPowerOn: true,
    freezeLockingSp: true,
    ssc: "opal2.30",
    revertTimeMs: 5,
    comIds: 2,
    comIdManagement: true,
    properties: [...REQUIRED_PROPERTIES, "MaxComIDTime"],
    propertyTimes: { MaxComIDTime: 1000 },
  },
};

describe("sound drives", () => {
  const passed = new Set();
  let turn = 0;
  /** A drive meets its share of the cases, and each that has yet to pass anywhere. */
  const judge = async (profile, oneCaseIn = 32) => {
    const share = new Set(shareOf(SECURITY_CASES, turn++, oneCaseIn));
    const cases = SECURITY_CASES.filter((one) => share.has(one) || !passed.has(one.id));
    for (const id of expectNoFailure(await reportOn(profile, cases))) passed.add(id);
  };

  test("the default drive passes over TCP, and makes every choice that is called ours", async () => {
    const subject = await simulatedSubject({}, overTcp);
    const report = await runCases(subject, SECURITY_CASES).finally(() => subject.drive.close());
    for (const id of expectNoFailure(report)) passed.add(id);
    expect(withOutcome(report, "differs")).toEqual([]);
    expect(passed.size).toBeGreaterThan(0.9 * SECURITY_CASES.length);
  });

  test.each(SOUND)("the %s profile passes", (name, { profile }) =>
    judge(profile, name in builtInProfiles ? 1 : undefined),
  );

  test.each(packedTraitValues())("a drive passes with %s", (_, profile) => judge(profile));

  test("a drive with tight limits, whose SID is blocked at each power-on, passes", () => judge(TIGHT));

  test("a drive with two RPMB targets and four keys passes", () =>
    judge({ nvme: { rpmbTargets: 2, maxNamespaces: 4 }, opal: { keys: 4 } }));

  test("every case has passed on one of them", () => {
    expect(SECURITY_CASES.map(({ id }) => id).filter((id) => !passed.has(id))).toEqual([]);
  });
});
