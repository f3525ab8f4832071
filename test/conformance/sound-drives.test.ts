// Conformant drives that differ from the default one where a case is most likely to take a choice for a rule.
import { expect, test } from "vitest";
import { casesOf, expectNoFailure, reportOn } from "./subjects.js";

const aligned = (alignmentSize, more) => ({ opal: { alignmentRequired: true, alignmentSize, ...more } });
const FORMATS = ["cnl/namespaces/format-other", "protection/format-all"];
const WRONG_PINS = [
  "opal/session/wrong-pin",
  "opal/session/authenticate",
  "opal/session/tries",
  "opal/session/locked-out",
  "opal/methods/pin-size",
  "opal/access/own-pin",
  "opal/life-cycle/ownership",
  "opal/life-cycle/activate",
  "opal/life-cycle/revert-admin-sp",
  "psid/exact",
  "sum/owner",
  "sum/reactivate-pin",
];

/** The profile, the cases that must pass on it, and those that must not fail. */
const DRIVES = {
  "loses unflushed writes at a power cycle": [
    { nvme: { cacheLoss: "all" } },
    ["opal/access/second-admin", "opal/access/grant-unlock", "sum/owner", "protection/power-cycle"],
  ],
  "needs alignment and has no descriptor 0003h": [
    aligned("32K", { geometryDescriptor: false, lowestAlignedLba: 3, namespaceLevel0: "empty" }),
    ["opal/ranges/locked", "opal/ranges/start-alignment", "cnl/assign/alignment", "sum/owner"],
    ["opal/ranges", "opal/level0"],
  ],
  "refuses locked reads beyond the shadow MBR": [{ opal: { lockedBeyondShadow: "refused" } }, ["opal/mbr"]],
  "has three namespaces and three keys": [
    { nvme: { maxNamespaces: 3 }, opal: { keys: 3 } },
    ["cnl/namespaces/revert-sp-keep", "cnl/assign/no-key", "opal/ranges/eight"],
    ["cnl/assign", "cnl/namespaces", "cnl/sum", "cnl/note"],
  ],
  "allows one try": [{ opal: { tryLimit: 1 } }, WRONG_PINS],
  "has one format for all namespaces": [
    { nvme: { formatScope: "all", eraseScope: "all" } },
    [...FORMATS, "cnl/discovery/geometry"],
  ],
  "takes no broadcast Format": [{ nvme: { broadcastFormat: false } }, FORMATS],
  "has an MNAN below its NN": [
    { nvme: { maxNamespaces: 4, maxNamespaceId: 32 }, opal: { ranges: 8, users: 9, keys: 9 } },
    ["cnl/discovery/max-keys", "cnl/assign/no-namespace"],
    ["cnl/assign/no-object", "cnl/assign/no-key", "cnl/namespaces/create-no-key"],
  ],
  "holds one authority in a session": [{ opal: { maxAuthentications: 2 } }, ["opal/session/tries"], ["opal/session"]],
  "leaves the factory active, and ends protected for ever": [
    { opal: { activeFromFactory: true, blockSidAtPowerOn: true } },
    ["protection/guarded/permanent"],
  ],
  "keeps its answer to VERIFY_COMID_VALID": [
    { opal: { comIdManagement: true } },
    ["opal/comid/verify", "opal/reset/stack-no-response"],
  ],
  "has a grid of 8 MiB": [aligned("8M"), ["cnl/assign/same-lbas", "opal/ranges/eight", "opal/mbr/beyond-mixed"]],
};

test.each(Object.entries(DRIVES))("a drive that %s passes", async (_, [profile, passing, others = []]) => {
  const passed = expectNoFailure(await reportOn(profile, casesOf(...passing, ...others)));
  expect(passed).toEqual(expect.arrayContaining(casesOf(...passing).map(({ id }) => id)));
});

test("a drive that allows one try is never locked out, though it has no PSID and its power cannot be cycled", async () => {
  const profile = { opal: { tryLimit: 1, triesPersist: true, psid: false } };
  const cases = casesOf(...WRONG_PINS, "opal/session", "opal/life-cycle", "block-sid");
  const passed = expectNoFailure(await reportOn(profile, cases, (subject) => ({ ...subject, powerCycle: undefined })));
  expect(passed).toContain("opal/life-cycle/revert-admin-sp");
});

test.each([
  ["Opal 2.01", {}, "opal/level0/tper", "clause"],
  ["Opal 2.30", { ssc: "opal2.30" }, "opal/level0/tper", "clause"],
  ["Opal 2.02", { descriptorVersions: { "0203": 0x22 } }, "opal/level0/tper", "missing-text"],
  ["an Opal after 2.30", { descriptorVersions: { "0203": 0x30 } }, "opal/level0/tper", "missing-text"],
  ["Pyrite 1.00", { ssc: "pyrite1" }, "opal/level0/tper", "missing-text"],
  ["Ruby 1.00", { ssc: ["opal2", "ruby"] }, "opal/level0/tper", "clause"],
  ["CNL 1.00", {}, "cnl/assign/whole", "clause"],
  ["a successor of CNL 1.00", { descriptorVersions: { "0403": 0x22 } }, "cnl/assign/whole", "missing-text"],
  ["Single User Mode", {}, "sum/none", "missing-text"],
  ["opaldrive", {}, "sum/empty-list", "choice"],
])("a verdict rests on %s where the descriptors say so", async (source, opal, id, kind) => {
  const { cases } = await reportOn({ opal }, casesOf(id));
  expect(cases).toMatchObject([{ outcome: "passed", basis: { kind, source } }]);
});

test("a drive that says it is Opal 2.30 is held to that text", async () => {
  const outcomeAs = async (version) => {
    const opal = { blockSid: false, descriptorVersions: { "0203": version } };
    return (await reportOn({ opal }, casesOf("opal/level0/feature-sets"))).cases[0].outcome;
  };
  expect([await outcomeAs(0x10), await outcomeAs(0x23)]).toEqual(["passed", "failed"]);
});
