// The `profile` cases: a drive passes against its own profile, and only differs from another.
import { expect, test } from "vitest";
import { namedProfiles } from "../../src/profile/catalog.js";
import { randomProfile } from "../support/random-profile.js";
import { packedTraitValues } from "./packed-traits.js";
import { casesOf, expectNoFailure, reportOn, withOutcome } from "./subjects.js";

const CASES = casesOf("profile");
const ids = (report, outcome) => withOutcome(report, outcome).map(({ id }) => id);

test("no drive of ours differs from its own profile", async () => {
  const sound = [...namedProfiles.values()].map(({ profile }) => profile).filter(({ quirks }) => !quirks?.length);
  const packed = packedTraitValues().map(([, profile]) => profile);
  for (const profile of [...sound, ...packed, randomProfile(1)]) {
    expect(expectNoFailure(await reportOn(profile, CASES))).toContain("profile/write-protection");
  }
}, 60_000);

test.each([
  ["write-protection", { nvme: { writeProtection: "basic" } }],
  ["feature-sets", { opal: { psid: false } }],
  ["sizes", { opal: { admins: 5 } }],
  ["versions", { opal: { descriptorVersions: { "0003": 0x20 } } }],
  ["vendor", { opal: { closingDescriptor: false } }],
  ["properties", { opal: { maxAuthentications: 3 } }],
  ["tries", { opal: { triesPersist: true } }],
  ["removal-times", { opal: { dataRemoval: [{ mechanism: "crypto-erase", seconds: 2 }] } }],
  ["key-limits", { opal: { rangesPerNamespace: 3 } }],
  ["namespace-level0", { opal: { namespaceLevel0: "empty" } }],
  ["assign-order", { opal: { assignOrder: "outside-single-user" } }],
  ["disabled-locks", { opal: { resetSetsDisabledLocks: false } }],
  ["blocked-at-power-on", { opal: { blockSidAtPowerOn: true } }],
])("profile/%s alone differs from %j", async (name, { nvme, opal }) => {
  const report = await reportOn({}, CASES, (subject) => ({
    ...subject,
    profile: { nvme: { ...subject.profile.nvme, ...nvme }, opal: { ...subject.profile.opal, ...opal } },
  }));
  expect([ids(report, "differs"), ids(report, "failed")]).toEqual([[`profile/${name}`], []]);
});

test("without a profile they are all skipped", async () => {
  const report = await reportOn({}, CASES, (subject) => ({ ...subject, profile: undefined }));
  expect(ids(report, "skipped")).toHaveLength(CASES.length);
});
