import type { SecurityAddress } from "../../../host/nvme/client.js";
import { readNamespaceLevel0 } from "../../../host/tcg/discovery.js";
import { ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import { Status } from "../../../nvme/spec/status.js";
import { level0Header } from "../../../tcg/spec/level0.js";
import { ComId, Protocol } from "../../../tcg/spec/protocols.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import {
  expectAtLeast,
  expectEqual,
  expectFields,
  expectNvme,
  expectThat,
  nvmeStatusOf,
  Skip,
} from "../../fixture/verdict.js";
import { expectCutAndPadded, expectRisingCodes, expectSendDiscarded } from "../discovery-steps.js";
import { RANGE1 } from "../steps.js";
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
  for (const name of ["tper", "locking", "opal2"] as const) expectFields(name, t.can.features[name], {});
});

check("max-keys", "CNL 4.2.1.6", "there is a key for every namespace that can exist", async (t) => {
  expectAtLeast("the Maximum Key Count", (await descriptor(t)).maxKeys, t.can.controller.maxNamespaceId);
});

check("max-ranges", "CNL 4.2.1.8", "ranges per namespace are allowed exactly with Range_C", async (t) => {
  const { rangeCapable, maxRangesPerNamespace: most } = await descriptor(t);
  expectThat("Maximum Ranges Per Namespace", most, rangeCapable ? "more than 0" : "0", most > 0 === rangeCapable);
});

check("range-p", "CNL 4.2.1.5", "Range_P shows a range within a namespace", async (t) => {
  const { admin } = await withWhole(t);
  expectFields("the descriptor", await descriptor(t), { rangePresent: false });
  if (!t.has("rangeC")) return;
  const part = await assign(admin, t.disk, t.disk.zones(1));
  expectFields("the descriptor", await descriptor(t), { rangePresent: true });
  await deassign(admin, part);
  expectFields("the descriptor", await descriptor(t), { rangePresent: false });
});

check("unused-keys", "CNL 4.2.1.7, 4.2.1.6", "each namespace and each range in one uses a key", async (t) => {
  await expectKeysInUse(t, 1);
  const { admin } = await withWhole(t);
  await expectKeysInUse(t, 1);
  if (!t.has("rangeC")) return;
  await assign(admin, t.disk, t.disk.zones(1));
  await expectKeysInUse(t, 2);
});

check("unused-keys-single", "CNL 4.2.1.7", "with one namespace, each range that is set uses a key", async (t) => {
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
  const { formats, formatCount0Based } = await t.nvme.identifyNamespace(t.disk.nsid);
  const plain = formats.slice(0, formatCount0Based + 1).filter((format) => format.metadataSize === 0);
  const blockSize = plain.map((format) => 2 ** format.blockSizeLog2).find((size) => size !== t.disk.blockSize);
  if (blockSize && t.has("namespaces"))
    sizes.set(await t.nvme.createNamespace({ blockSize, blocks: 32768 }), blockSize);
  for (const [nsid, logicalBlockSize] of sizes) {
    const { namespaceGeometry } = (await readNamespaceLevel0(t.nvme, nsid)).features;
    if (!namespaceGeometry) throw new Skip("the drive reports no namespace geometry");
    expectFields(`descriptor 0405h of namespace ${nsid}`, namespaceGeometry, { length: 0x1c, logicalBlockSize });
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
    await expectNvme(`IF-RECV for NSID ${nsid}`, readNamespaceLevel0(t.nvme, nsid), "InvalidField");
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
