// What the drive says of itself.
import { DATA_REMOVAL_MECHANISMS } from "../../../host/tcg/data-removal.js";
import { readLevel0, readNamespaceLevel0 } from "../../../host/tcg/discovery.js";
import { exchangeProperties } from "../../../host/tcg/session-manager.js";
import { hex } from "../../../support/text.js";
import { descriptorHeader, UNLIMITED_RANGES } from "../../../tcg/spec/level0.js";
import { Protocol } from "../../../tcg/spec/protocols.js";
import { Authority, CPin, OnlyRow, Table } from "../../../tcg/spec/uids.js";
import { ANY_FAILURE, expectEqual, expectFields, expectNvme, Skip } from "../../fixture/verdict.js";
import { descriptor } from "../cnl/steps.js";
import { listedProtocols } from "../discovery-steps.js";
import { profileGroup } from "./steps.js";

export const profileDiscoveryCases = profileGroup();
const { trait } = profileDiscoveryCases;

const FIRST_VENDOR_CODE = 0xc000;
const LAST_CODE = 0xffff;
const LONGEST_TIME = 0xffff;

trait("write-protection", "TP4005 Figure 109", "NWPC offers the profile's states", async (t, { nvme }) => {
  const offers = (state: string): boolean => [state, "all"].includes(nvme.writeProtection);
  expectFields("Identify Controller", t.can.controller, {
    writeProtect: nvme.writeProtection !== "none",
    writeProtectUntilPowerCycle: offers("until-power-cycle"),
    writeProtectPermanently: offers("permanent"),
  });
});

trait(
  "feature-sets",
  "Opal 2.10, 3.1.1",
  "the drive has the profile's feature sets, and no others",
  async (t, { opal }) => {
    expectEqual("the drive has TCG security", t.has("tcg"), opal.ssc.length > 0);
    const protocols = t.can.controller.security ? await listedProtocols(t) : [];
    expectEqual("protocol 1 is listed", protocols.includes(Protocol.Tcg), t.has("tcg"));
    if (!t.has("tcg")) return;
    const features = await t.level0();
    const found = {
      geometryDescriptor: features.geometry !== undefined,
      singleUserMode: features.singleUserMode !== undefined,
      dataStoreDescriptor: features.dataStore !== undefined,
      namespaceLocking: features.namespaceLocking !== undefined,
      blockSid: features.blockSid !== undefined,
      freezeLockingSp: features.blockSid?.freezeSupported ?? false,
      comIdManagement: features.tper?.comIdManagement,
      activeFromFactory: features.locking?.enabled,
      psid: (await t.visitor.rows(Table.Authority)).includes(Authority.PSID),
    };
    for (const key of Object.keys(found) as (keyof typeof found)[]) expectEqual(`opal.${key}`, found[key], opal[key]);
  },
);

trait(
  "sizes",
  "Opal 3.1.1.5, 4.3.5.1",
  "it has the profile's ComIDs, authorities, ranges and MBR",
  async (t, { opal }) => {
    const { baseComId, comIds, ranges, admins, users } = opal;
    expectFields("the SSC's descriptor", t.ssc.descriptor, { baseComId, comIds });
    expectFields("the Locking SP", t.can, { ranges, admins, users, mbrSize: opal.shadowMbr ? opal.mbrSize : 0 });
  },
);

trait("versions", "Core 3.3.6.3", "descriptors have the versions that the profile gives", async (t, { opal }) => {
  t.need("tcg");
  const given = new Map(
    Object.entries(opal.descriptorVersions).map(([code, byte]) => [Number.parseInt(code, 16), byte]),
  );
  const named = t.can.descriptors.filter(({ code }) => given.has(code) && code < FIRST_VENDOR_CODE);
  if (named.length === 0) throw new Skip("the profile gives no descriptor's version");
  for (const { code, bytes } of named) expectEqual(`byte 2 of descriptor ${hex(code, 4)}h`, bytes[2], given.get(code));
});

trait("vendor", "Core 3.3.6.3", "Level 0 ends in the profile's vendor descriptors", async (t, { opal }) => {
  t.need("tcg");
  const wanted: Buffer[] = opal.vendorDescriptors.map((text) => Buffer.from(text, "hex"));
  const code = Math.min(LAST_CODE, Math.max(FIRST_VENDOR_CODE, ...wanted.map((bytes) => bytes.readUInt16BE() + 1)));
  if (opal.closingDescriptor) wanted.push(Buffer.concat([descriptorHeader.encode({ code, version: 1, length: 4 })], 8));
  const found = (await readLevel0(t.nvme)).descriptors.filter((one) => one.code >= FIRST_VENDOR_CODE);
  expectEqual(
    "the vendor's descriptors",
    found.map(({ bytes }) => bytes),
    wanted,
  );
});

trait("properties", "Opal 4.1.1.1", "Properties lists the profile's names and values", async (t, { opal }) => {
  t.need("tcg");
  const { tper } = await exchangeProperties(t.channel);
  expectEqual("the names", Object.keys(tper), opal.properties);
  const values = {
    MaxComPacketSize: opal.maxComPacketSize,
    MaxResponseComPacketSize: opal.maxResponseComPacketSize,
    MaxPacketSize: opal.maxPacketSize,
    MaxIndTokenSize: opal.maxIndTokenSize,
    MaxAuthentications: opal.maxAuthentications,
    DefSessionTimeout: opal.sessionTimeoutMs,
    MinSessionTimeout: opal.minSessionTimeoutMs,
    MaxSessionTimeout: opal.maxSessionTimeoutMs,
    DefTransTimeout: 0,
    MinTransTimeout: 0,
    MaxTransTimeout: 0,
    MaxComIDTime: 0,
    ...opal.propertyTimes,
  };
  const listed = Object.entries(values).filter(([name]) => opal.properties.includes(name));
  expectFields("the TPer's properties", tper, Object.fromEntries(listed));
});

trait("tries", "Opal 4.2.1.8, 4.3.1.9", "the PINs have the profile's TryLimit and Persistence", async (t, { opal }) => {
  const cells = { TryLimit: opal.tryLimit, Persistence: opal.triesPersist };
  await t.sid.expect(CPin.SID, cells);
  await (await t.activate()).expect(CPin.user(1), cells);
});

trait(
  "removal-times",
  "Opal2.30 3.1.1.6.3, 3.1.1.6.4",
  "it has the profile's removal mechanisms and times",
  async (t, { opal }) => {
    const { dataRemoval } = await t.level0();
    const offered = DATA_REMOVAL_MECHANISMS.filter((_, bit) => (dataRemoval?.mechanisms ?? 0) & (1 << bit));
    expectEqual("the mechanisms", offered.toSorted(), opal.dataRemoval.map(({ mechanism }) => mechanism).sort());
    if (!dataRemoval) return;
    for (const [bit, mechanism] of DATA_REMOVAL_MECHANISMS.entries()) {
      const seconds = opal.dataRemoval.find((one) => one.mechanism === mechanism)?.seconds ?? 0;
      const unit = dataRemoval.inMinutes & (1 << bit) ? 120 : 2;
      expectEqual(`the seconds in a unit of ${mechanism}'s time`, unit, seconds > 2 * LONGEST_TIME ? 120 : 2);
      expectEqual(`the time of ${mechanism}`, dataRemoval.times[bit], Math.ceil(seconds / unit));
    }
    const [first] = opal.dataRemoval;
    await t.visitor.expect(OnlyRow.DataRemovalMechanism, {
      ActiveDataRemovalMechanism: first ? DATA_REMOVAL_MECHANISMS.indexOf(first.mechanism) : -1,
    });
  },
);

trait(
  "key-limits",
  "CNL 4.2.1.6, 4.2.1.8",
  "it has the profile's keys and ranges per namespace",
  async (t, { opal }) => {
    t.need("tcg", "cnl");
    const maxRangesPerNamespace = opal.rangesPerNamespace === "unlimited" ? UNLIMITED_RANGES : opal.rangesPerNamespace;
    expectFields("descriptor 0403h", await descriptor(t), { maxKeys: opal.keys, maxRangesPerNamespace });
  },
);

trait(
  "namespace-level0",
  "CNL 4.2.2.3",
  "each namespace reports the profile's geometry, or none",
  async (t, { opal }) => {
    t.need("tcg", "cnl");
    if (opal.namespaceLevel0 === "absent") {
      return expectNvme("Namespace Level 0 Discovery", readNamespaceLevel0(t.nvme, t.disk.nsid), ANY_FAILURE);
    }
    for (const { nsid, blockSize } of [t.disk, ...(t.has("secondNamespace") ? [await t.addDisk()] : [])]) {
      const { namespaceGeometry } = (await readNamespaceLevel0(t.nvme, nsid)).features;
      const step = `descriptor 0405h of namespace ${nsid}`;
      const grid = opal.namespaceAlignment.find((one) => one.nsid === nsid) ?? opal;
      if (opal.namespaceLevel0 === "empty") expectEqual(step, namespaceGeometry, undefined);
      else {
        expectFields(step, namespaceGeometry, {
          align: grid.alignmentRequired,
          alignmentGranularity: Math.ceil(grid.alignmentSize / blockSize),
          lowestAlignedLba: grid.lowestAlignedLba,
        });
      }
    }
  },
);
