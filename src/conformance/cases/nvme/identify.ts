import { Cns, IDENTIFY_SIZE, NamespaceIdType, namespaceList } from "../../../nvme/spec/identify.js";
import { ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { Departure, expectAtLeast, expectEqual, expectNvme, expectThat, Skip } from "../../fixture/verdict.js";
import { BAD_NSID, isSince, since } from "./steps.js";

export const identifyCases = group("nvme/identify");
const { check } = identifyCases;

const CONTROLLER = "NVMe Identify Controller";
const NAMESPACE = "NVMe Identify Namespace";
const LISTS = "NVMe Identify lists";

const TEXTS = { SN: [4, 24], MN: [24, 64], FR: [64, 72] } as const;
const FIRST_RESERVED_CONTROLLER_ID = 0xfff0;
const RESERVED_CNS = 0xf0;
const ID_LENGTHS: Readonly<Record<number, number>> = { 1: 8, 2: 16, 3: 16, 4: 1 };

const isZero = (bytes: Buffer): boolean => bytes.every((byte) => byte === 0);

/** By type. */
export async function namespaceIdentifiers(t: Fixture, nsid: number): Promise<Map<number, Buffer>> {
  const bytes = await t.nvme.identify(Cns.NamespaceDescriptors, nsid);
  const found = new Map<number, Buffer>();
  for (let at = 0; at + 4 <= bytes.length && bytes.readUInt8(at + 1) !== 0; at += 4 + bytes.readUInt8(at + 1)) {
    const [type, length] = [bytes.readUInt8(at), bytes.readUInt8(at + 1)];
    if (found.has(type)) throw new Departure(`descriptors of type ${type}`, "one", "two");
    expectEqual(`the length of descriptor type ${type}`, length, ID_LENGTHS[type] ?? length);
    found.set(type, bytes.subarray(at + 4, at + 4 + length));
  }
  return found;
}

check("texts", CONTROLLER, "SN, MN and FR are ASCII, padded with spaces", async (t) => {
  const bytes = await t.nvme.identify(Cns.Controller);
  for (const [name, [start, end]] of Object.entries(TEXTS)) {
    const field = bytes.subarray(start, end);
    expectThat(name, field, "bytes from 20h to 7Eh", /^[ -~]+$/.test(field.toString("latin1")));
  }
});

check(
  "controller",
  CONTROLLER,
  "the version, the ID, the entry sizes and the NQN are ones that hosts take",
  async (t) => {
    const { controllerId, submissionEntrySizes, completionEntrySizes, nqn, controllerType } = t.can.controller;
    expectThat("CNTLID", controllerId, "below FFF0h", controllerId < FIRST_RESERVED_CONTROLLER_ID);
    expectEqual("SQES bits 3:0", submissionEntrySizes & 0xf, 6);
    expectEqual("CQES bits 3:0", completionEntrySizes & 0xf, 4);
    expectAtLeast("SQES bits 7:4", submissionEntrySizes >> 4, 6);
    expectAtLeast("CQES bits 7:4", completionEntrySizes >> 4, 4);
    if (isSince(t.can, 1, 3)) expectThat("SUBNQN", nqn, "a name that begins with nqn.", nqn.startsWith("nqn."));
    if (isSince(t.can, 1, 4)) expectEqual("CNTRLTYPE", controllerType, 1);
  },
);

check("counts", CONTROLLER, "NN and MNAN cover the namespaces, and TNVMCAP the free space", async (t) => {
  const { maxNamespaceId, maxNamespaces, totalCapacity, unallocatedCapacity } = await t.nvme.identifyController();
  expectAtLeast("NN", maxNamespaceId, Math.max(maxNamespaces, ...(await t.nvme.namespaceIds("attached"))));
  expectAtLeast("TNVMCAP", totalCapacity, unallocatedCapacity);
});

check("namespace", NAMESPACE, "NUSE is at most NCAP, NCAP at most NSZE, and the format in use is listed", async (t) => {
  const { size, capacity, used, formatIndex, formatCount0Based } = await t.nvme.identifyNamespace(t.disk.nsid);
  expectAtLeast("NCAP", capacity, Math.max(1, used));
  expectAtLeast("NSZE", size, capacity);
  expectAtLeast("NLBAF", formatCount0Based, formatIndex);
});

check("inactive", NAMESPACE, "a valid NSID that is not attached gets zeros", async (t) => {
  const attached = await t.nvme.namespaceIds("attached");
  const nsid = t.can.controller.maxNamespaceId;
  if (attached.includes(nsid)) throw new Skip("the drive's last NSID is attached");
  const bytes = await t.nvme.identify(Cns.Namespace, nsid);
  expectThat(`namespace ${nsid}`, bytes, `${IDENTIFY_SIZE} zeros`, isZero(bytes));
});

check("invalid-nsid", NAMESPACE, "NSID 0 and one above NN are refused", async (t) => {
  for (const nsid of [0, Math.min(t.can.controller.maxNamespaceId + 1, ALL_NAMESPACES - 1)]) {
    await expectNvme(`Identify Namespace of NSID ${nsid}`, t.nvme.identify(Cns.Namespace, nsid), BAD_NSID);
  }
});

check("active-list", LISTS, "the attached namespaces ascend, from above the NSID given", async (t) => {
  if (t.has("secondNamespace")) await t.addDisk();
  const list = async (after: number): Promise<number[]> =>
    namespaceList.decode(await t.nvme.identify(Cns.ActiveNamespaces, after)).nsids;
  const all = await list(0);
  const nsids = [...new Set(all.filter((nsid) => nsid !== 0))].sort((a, b) => a - b);
  expectEqual("the list", all.slice(0, nsids.length + 1), [...nsids, 0].slice(0, all.length));
  expectThat("the list", nsids, `one with ${t.disk.nsid}`, nsids.includes(t.disk.nsid));
  const rest = await list(nsids[0] ?? 0);
  expectEqual(`the list above ${nsids[0]}`, rest.slice(0, nsids.length - 1), nsids.slice(1));
  expectThat(`the list above ${nsids[0]}`, rest.slice(0, 4), `none with ${nsids[0]}`, !rest.includes(nsids[0] ?? 0));
});

check("list-limit", LISTS, "no list begins above FFFFFFFDh", async (t) => {
  for (const nsid of [ALL_NAMESPACES - 1, ALL_NAMESPACES]) {
    await expectNvme(`the list above ${nsid}`, t.nvme.identify(Cns.ActiveNamespaces, nsid), BAD_NSID);
  }
});

check(
  "descriptors",
  LISTS,
  "a namespace's descriptors are well formed, and agree with its NGUID and EUI64",
  async (t) => {
    t.need(since(1, 3));
    const found = await namespaceIdentifiers(t, t.disk.nsid);
    const { nguid, eui64 } = await t.nvme.identifyNamespace(t.disk.nsid);
    for (const [name, type, field] of [
      ["NGUID", NamespaceIdType.Nguid, nguid],
      ["EUI64", NamespaceIdType.Eui64, eui64],
    ] as const) {
      if (found.has(type)) expectEqual(`the ${name} descriptor`, found.get(type), field);
    }
  },
);

check("reserved-cns", "NVMe Identify", "a reserved CNS is refused", async (t) => {
  await expectNvme("Identify with CNS F0h", t.nvme.identify(RESERVED_CNS), "InvalidField");
});
