import type { SecurityAddress } from "../../../host/nvme/client.js";
import { readNamespaceLevel0 } from "../../../host/tcg/discovery.js";
import { ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import { Status } from "../../../nvme/spec/status.js";
import { level0Header } from "../../../tcg/spec/level0.js";
import { ComId, Protocol } from "../../../tcg/spec/protocols.js";
import { lockingRange } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { gridOf } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import { OTHER_INVALID_COMMAND_PARAMETER } from "../../fixture/interface-errors.js";
import {
  ANY_FAILURE,
  expectAtLeast,
  expectEqual,
  expectFields,
  expectNvme,
  expectThat,
  nvmeStatusOf,
  Skip,
} from "../../fixture/verdict.js";
import { expectCutAndPadded, expectRisingCodes, expectSendDiscarded } from "../discovery-steps.js";
import { otherBlockSize } from "../io-steps.js";
import { RANGE1, upTo } from "../steps.js";
import { assign, deassign, descriptor, unallocated, withWhole } from "./steps.js";

export const cnlDiscoveryCases = group("cnl/discovery", "tcg", "cnl");
const { check } = cnlDiscoveryCases;

const address = (nsid: number): SecurityAddress => ({ protocol: Protocol.Tcg, comId: ComId.NamespaceLevel0, nsid });

/** Namespace Level 0 Discovery is demanded only with Range_C. */
async function needDiscovery(t: Fixture): Promise<void> {
  if (t.has("rangeC") || (await nvmeStatusOf(readNamespaceLevel0(t.nvme, t.disk.nsid))) === Status.Success) return;
  throw new Skip("the drive has no Namespace Level 0 Discovery");
}

async function expectKeysInUse(t: Fixture, used: number): Promise<void> {
  const { maxKeys, unusedKeys } = await descriptor(t);
  expectEqual("the Maximum Key Count", maxKeys, t.can.features.namespaceLocking?.maxKeys);
  expectEqual("the Unused Key Count", unusedKeys, maxKeys - used);
}

check("descriptor", "CNL 4.2.1.3, 4.2", "the descriptor has its length, beside Opal's", async (t) => {
  const { version, length } = await descriptor(t);
  expectAtLeast("Version", version, 1);
  expectEqual("Length", length, 0x10);
  for (const name of ["tper", "locking"] as const) expectFields(name, t.can.features[name], {});
});

check("max-keys", "CNL 4.2.1.6", "there is a key for every namespace that can exist", async (t) => {
  expectAtLeast("the Maximum Key Count", (await descriptor(t)).maxKeys, t.can.namespaces);
});

check("max-ranges", "CNL 4.2.1.8", "ranges per namespace are allowed exactly with Range_C", async (t) => {
  const { rangeCapable, maxRangesPerNamespace: most } = await descriptor(t);
  expectThat("Maximum Ranges Per Namespace", most, rangeCapable ? "more than 0" : "0", most > 0 === rangeCapable);
});

check("range-p", "CNL 4.2.1.5", "Range_P shows a range within a namespace", async (t) => {
  const { admin } = await withWhole(t);
  expectFields("the descriptor", await descriptor(t), { rangePresent: false });
  if (!t.has("part")) return;
  const part = await assign(admin, t.disk, t.disk.zones(1));
  expectFields("the descriptor", await descriptor(t), { rangePresent: true });
  await deassign(admin, part);
  expectFields("the descriptor", await descriptor(t), { rangePresent: false });
});

check("unused-keys", "CNL 4.2.1.7, 4.2.1.6", "each namespace and each range in one uses a key", async (t) => {
  await expectKeysInUse(t, 1);
  const { admin } = await withWhole(t);
  await expectKeysInUse(t, 1);
  if (!t.has("part")) return;
  await assign(admin, t.disk, t.disk.zones(1));
  await expectKeysInUse(t, 2);
});

check("unused-keys-single", "CNL 4.2.1.7", "with one namespace, each range that is set uses a key", async (t) => {
  t.need("range");
  const admin = await t.activate();
  await admin.set(RANGE1, t.disk.zones(1));
  await expectKeysInUse(t, 2);
  await admin.set(RANGE1, { RangeStart: 0, RangeLength: 0 });
  await expectKeysInUse(t, 1);
});

check("namespace", "CNL 4.2.2.3, 4.2.1.4, 4.2.2.3.2, 4.2.2.4", "a namespace has a Level 0 of its own", async (t) => {
  await needDiscovery(t);
  const level0 = await readNamespaceLevel0(t.nvme, t.disk.nsid);
  expectEqual("Data structure revision", level0.revision, 1);
  expectRisingCodes(level0);
  const size = level0.descriptors.reduce((sum, { bytes }) => sum + bytes.length, level0Header.size);
  expectEqual("Length of parameter data", level0.length, size - 4);
  const ofTheDrive = Object.keys(level0.features).filter((name) => name !== "namespaceGeometry");
  expectEqual("descriptors that are no namespace's", ofTheDrive, []);
});

check("geometry", "CNL 4.2.2.5.1, 4.2.2.5.3, 4.2.2.3", "the geometry is that of the namespace named", async (t) => {
  await needDiscovery(t);
  const sizes = new Map([[t.disk.nsid, t.disk.blockSize]]);
  const blockSize = await otherBlockSize(t);
  if (blockSize && t.has("secondNamespace") && !t.can.controller.formatAffectsAll) {
    sizes.set(await t.nvme.createNamespace({ blockSize, blocks: 32768 }), blockSize);
  }
  for (const [nsid, logicalBlockSize] of sizes) {
    const { namespaceGeometry } = (await readNamespaceLevel0(t.nvme, nsid)).features;
    if (!namespaceGeometry) throw new Skip("the drive reports no namespace geometry");
    expectFields(`descriptor 0405h of namespace ${nsid}`, namespaceGeometry, { length: 0x1c, logicalBlockSize });
    const { version, alignmentGranularity: step, lowestAlignedLba } = namespaceGeometry;
    expectAtLeast("Version", version, 1);
    // Opal 4.3.5.2.1.1 leaves no aligned start otherwise.
    if (namespaceGeometry.align)
      expectAtLeast("AlignmentGranularity, beside LowestAlignedLBA", step, lowestAlignedLba + 1);
  }
});

check("all-namespaces", "CNL 4.2.2.3", "NSID FFFFFFFFh gives the header alone", async (t) => {
  await needDiscovery(t);
  const expected = { length: 0x2c, revision: 1, descriptors: [] };
  expectFields("the response", await readNamespaceLevel0(t.nvme, ALL_NAMESPACES), expected);
});

check("no-namespace", "CNL 4.2.2.3", "an NSID that is not allocated is refused", async (t) => {
  await needDiscovery(t);
  for (const nsid of unallocated(t)) {
    await expectNvme(`IF-RECV for NSID ${nsid}`, readNamespaceLevel0(t.nvme, nsid), OTHER_INVALID_COMMAND_PARAMETER);
  }
});

check("transfer-length", "CNL 4.2.2.3", "the response is cut or padded to the transfer", async (t) => {
  await needDiscovery(t);
  await expectCutAndPadded(t, address(t.disk.nsid));
});

check("send", "CNL 4.2.2.2", "an IF-SEND is taken and discarded", async (t) => {
  await needDiscovery(t);
  await expectSendDiscarded(t, address(t.disk.nsid));
});

check(
  "geometry-holds",
  "CNL 4.2.2.5.4",
  "Assign takes the finest range that the namespace's geometry allows",
  async (t) => {
    t.need("part");
    const { namespaceGeometry: geometry } = (await readNamespaceLevel0(t.nvme, t.disk.nsid)).features;
    if (!geometry) throw new Skip("the drive reports no namespace geometry");
    const { origin, step } = gridOf(geometry);
    const { admin } = await withWhole(t);
    const part = await assign(admin, t.disk, { RangeStart: origin + step, RangeLength: step });
    if (step % 2 === 0) await admin.set(part, { RangeLength: step / 2 }, "INVALID_PARAMETER");
  },
);

check("geometry-format", "CNL 4.2.2.5.5", "the namespace's geometry follows a Format", async (t) => {
  t.need("format");
  await needDiscovery(t);
  const logicalBlockSize = await otherBlockSize(t);
  if (!logicalBlockSize) throw new Skip("the drive has one block size");
  await t.nvme.format(t.disk.nsid, { blockSize: logicalBlockSize });
  const { namespaceGeometry } = (await readNamespaceLevel0(t.nvme, t.disk.nsid)).features;
  if (!namespaceGeometry) throw new Skip("the drive reports no namespace geometry");
  expectFields("descriptor 0405h", namespaceGeometry, { logicalBlockSize });
});

check("set-no-key", "CNL 4.2.1.7", "Set places no range without an unused key", async (t) => {
  const { unusedKeys } = await descriptor(t);
  if (unusedKeys >= Math.min(t.can.ranges, 32)) throw new Skip("the Locking objects run out before the keys");
  const admin = await t.activate();
  for (const n of upTo(unusedKeys)) await admin.set(lockingRange(n), t.disk.zones(n));
  const last = lockingRange(unusedKeys + 1);
  await admin.set(last, t.disk.zones(0), ANY_FAILURE);
  await admin.set(last, t.disk.zones(0, 0));
  if (unusedKeys > 0) await admin.set(RANGE1, t.disk.zones(0));
  await expectKeysInUse(t, unusedKeys + 1);
});
