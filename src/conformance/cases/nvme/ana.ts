// Asymmetric Namespace Access. No host can change a state, so these judge the states that they find.
import { ANA_GROUPS_ONLY, AnaState, anaGroupDescriptor, anaLogHeader } from "../../../nvme/spec/ana.js";
import { LogId } from "../../../nvme/spec/logs.js";
import type { Decoded } from "../../../support/layout.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectAtLeast, expectEqual, expectThat } from "../../fixture/verdict.js";
import { offers } from "./steps.js";

export const anaCases = group("nvme/ana", offers("ana", "Asymmetric Namespace Access"));
const { check, choice } = anaCases;

const ANA = "NVMe Asymmetric Namespace Access";
const NSID_SIZE = 4;
/** By their bits in ANACAP. */
const STATES: readonly number[] = Object.values(AnaState);

type Group = Decoded<typeof anaGroupDescriptor> & { readonly nsids: number[] };

async function readGroups(t: Fixture, flags = 0): Promise<Group[]> {
  const { anaGroups, maxNamespaces } = t.can.controller;
  const size = anaLogHeader.size + anaGroupDescriptor.size * anaGroups + NSID_SIZE * maxNamespaces;
  const bytes = await t.nvme.getLog(LogId.Ana | flags, Math.min(size, await t.nvme.maxTransfer()), 0);
  let at = anaLogHeader.size;
  const take = (length: number): number => {
    expectThat("the log's length", at + length, `at most ${bytes.length}`, at + length <= bytes.length);
    at += length;
    return at - length;
  };
  return Array.from({ length: anaLogHeader.decode(bytes).groups }, () => {
    const descriptor = anaGroupDescriptor.decode(bytes, take(anaGroupDescriptor.size));
    const first = take(NSID_SIZE * descriptor.namespaces);
    const nsids = Array.from({ length: descriptor.namespaces }, (_, n) => bytes.readUInt32LE(first + NSID_SIZE * n));
    return { ...descriptor, nsids };
  });
}

async function expectLogToMatchIdentify(t: Fixture): Promise<void> {
  const { maxAnaGroupId, anaStates } = t.can.controller;
  const groups = await readGroups(t);
  for (const { id, state, nsids } of groups) {
    expectThat("a group's ID", id, `1 to ANAGRPMAX, ${maxAnaGroupId}`, id >= 1 && id <= maxAnaGroupId);
    const offered = STATES.filter((_, bit) => anaStates & (1 << bit));
    expectThat(`the state of group ${id}`, state, "one that ANACAP offers", offered.includes(state));
    const rising = nsids.toSorted((a, b) => a - b);
    expectEqual(`the NSIDs of group ${id}`, nsids, rising);
  }
  for (const nsid of await t.nvme.namespaceIds("attached")) {
    const listing = groups.filter(({ nsids }) => nsids.includes(nsid)).map(({ id }) => id);
    expectEqual(`the groups that list namespace ${nsid}`, listing, [(await t.nvme.identifyNamespace(nsid)).anaGroup]);
  }
}

check("identify", `${ANA}, NVMe Identify Controller`, "Identify gives the counts that size the log", async (t) => {
  const { maxNamespaces, maxNamespaceId, anaGroups, maxAnaGroupId, anaTransitionSeconds } = t.can.controller;
  expectThat("MNAN", maxNamespaces, "1 to NN", maxNamespaces >= 1 && maxNamespaces <= maxNamespaceId);
  expectThat("NANAGRPID", anaGroups, "1 to ANAGRPMAX", anaGroups >= 1 && anaGroups <= maxAnaGroupId);
  expectAtLeast("ANATT", anaTransitionSeconds, 1);
});

check(
  "log",
  ANA,
  "each attached namespace is in the group that Identify gives, and no other",
  expectLogToMatchIdentify,
);

check("new-namespace", ANA, "the log follows a namespace that is attached", async (t) => {
  t.need("secondNamespace");
  await t.addDisk();
  await expectLogToMatchIdentify(t);
});

choice("groups-only", ANA, "asked for groups only, the log has the same states and no NSID", async (t) => {
  const states = (await readGroups(t)).map(({ id, state }) => [id, state, 0]);
  const bare = (await readGroups(t, ANA_GROUPS_ONLY)).map(({ id, state, namespaces }) => [id, state, namespaces]);
  expectEqual("each group's ID, state and count", bare, states);
});
