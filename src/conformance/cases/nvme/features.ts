import { FeatureCapability, FeatureId, FeatureSelect, timestamp } from "../../../nvme/spec/features.js";
import { Cns } from "../../../nvme/spec/identify.js";
import { CriticalWarning } from "../../../nvme/spec/logs.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import { Status } from "../../../nvme/spec/status.js";
import { hex } from "../../../support/text.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, expectThat, nvmeStatusOf, Skip } from "../../fixture/verdict.js";
import { PCIE } from "./pcie-steps.js";
import { changeFeature, eventually, offers, readSmart, refusal, since } from "./steps.js";
import { needThresholds, overheat, WARNING_LAG_MS } from "./temperature-steps.js";

export const featureCases = group("nvme/features");
const { check } = featureCases;

const GET = "NVMe Get Features";
const SET = "NVMe Set Features";
const TEMPERATURE = "NVMe Temperature Threshold";

const SELECT = offers("saveAndSelect", "Save and Select fields");
const RESERVED_FEATURE = 0x60;
const RESERVED_SELECT = 7;
const UNDER_TEMPERATURE = 1 << 20;
const POWER_STATES_OFFSET = 263;
const LAST_POWER_STATE = 31;
const SET_BY_HOST = 1;
const CLOCK_SLACK_MS = 2000;

const { TemperatureThreshold: THRESHOLD } = FeatureId;
const { Saveable } = FeatureCapability;

const threshold = async (t: Fixture, select: number = FeatureSelect.Current): Promise<number> =>
  (await t.nvme.getFeature(THRESHOLD, { select })) & 0xffff;
const capabilitiesOf = (t: Fixture, id: number, nsid = 0): Promise<number> =>
  t.nvme.getFeature(id, { nsid, select: FeatureSelect.Capabilities });

check("mandatory", GET, "the features that every controller has can be read", async (t) => {
  const { Arbitration, PowerManagement, NumberOfQueues, WriteAtomicity, AsyncEventConfiguration } = FeatureId;
  const ofPcie = t.has(PCIE) ? [FeatureId.InterruptCoalescing, FeatureId.InterruptVector] : [];
  for (const id of [
    NumberOfQueues,
    AsyncEventConfiguration,
    Arbitration,
    PowerManagement,
    THRESHOLD,
    WriteAtomicity,
    ...ofPcie,
  ]) {
    await expectNvme(`feature ${hex(id, 2)}h`, t.nvme.getFeature(id), "Success");
  }
  await expectNvme("feature 05h", t.nvme.getFeature(FeatureId.ErrorRecovery, { nsid: t.disk.nsid }), "Success");
});

check("reserved", `${GET}, ${SET}`, "a reserved feature is refused", async (t) => {
  await expectNvme("Get of feature 60h", t.nvme.getFeature(RESERVED_FEATURE), "InvalidField");
  await expectNvme("Set of feature 60h", t.nvme.setFeature(RESERVED_FEATURE, 0), "InvalidField");
});

check("reserved-select", GET, "a reserved Select value is refused", async (t) => {
  t.need(SELECT);
  await expectNvme(
    "Select 7",
    t.nvme.getFeature(FeatureId.NumberOfQueues, { select: RESERVED_SELECT }),
    "InvalidField",
  );
});

check("thresholds", TEMPERATURE, "the upper and the lower threshold are kept apart", async (t) => {
  await needThresholds(t);
  await changeFeature(t, THRESHOLD, 400);
  await changeFeature(t, THRESHOLD, 200, { selector: UNDER_TEMPERATURE });
  expectEqual("the upper threshold", await threshold(t), 400);
  expectEqual("the lower threshold", (await t.nvme.getFeature(THRESHOLD, { cdw11: UNDER_TEMPERATURE })) & 0xffff, 200);
});

check("warning", `${TEMPERATURE}, NVMe SMART / Health Information`, "the warning follows the threshold", async (t) => {
  const comesTo = (wanted: boolean): Promise<boolean> =>
    eventually(
      t,
      WARNING_LAG_MS,
      async () => Boolean((await readSmart(t)).criticalWarning & CriticalWarning.Temperature) === wanted,
    );
  await overheat(t);
  expectEqual("the warning is set, above the threshold", await comesTo(true), true);
  await t.nvme.setFeature(THRESHOLD, 400);
  expectEqual("the warning is clear, below it", await comesTo(false), true);
});

check(
  "write-cache",
  "NVMe Volatile Write Cache",
  "the cache can be turned off and on, if VWC reports one",
  async (t) => {
    const id = FeatureId.VolatileWriteCache;
    if (!t.can.controller.volatileWriteCache)
      return expectNvme("Get, with no cache", t.nvme.getFeature(id), refusal("InvalidField"));
    for (const enabled of [0, 1]) {
      const setting = changeFeature(t, id, enabled);
      if ((await nvmeStatusOf(setting)) === Status.FeatureNotChangeable)
        throw new Skip("the write cache cannot be switched");
      await expectNvme(`Set to ${enabled}`, setting, "Success");
      expectEqual("WCE", (await t.nvme.getFeature(id)) & 1, enabled);
      await t.disk.fill(0);
      await t.disk.expectIntact(0);
    }
  },
);

check("select", GET, "a Set without Save changes neither the default nor the saved value", async (t) => {
  t.need(SELECT);
  await needThresholds(t);
  const others = async (): Promise<number[]> => [
    await threshold(t, FeatureSelect.Default),
    await threshold(t, FeatureSelect.Saved),
  ];
  const before = await others();
  await changeFeature(t, THRESHOLD, Math.max(...before) + 1);
  expectEqual("the default and the saved threshold", await others(), before);
  expectEqual("its Changeable bit", Boolean((await capabilitiesOf(t, THRESHOLD)) & FeatureCapability.Changeable), true);
});

check("reset", SET, "a controller reset ends a value that was not saved", async (t) => {
  await needThresholds(t);
  await t.resetController();
  const before = await threshold(t);
  await changeFeature(t, THRESHOLD, before + 1);
  await t.resetController();
  expectEqual("the threshold after the reset", await threshold(t), before);
});

check("save", SET, "a saved value outlives a controller reset and a power cycle", async (t) => {
  t.need(SELECT);
  await needThresholds(t);
  if (!((await capabilitiesOf(t, THRESHOLD)) & Saveable)) throw new Skip("the temperature threshold cannot be saved");
  const before = await threshold(t, FeatureSelect.Saved);
  t.afterwards(() => t.nvme.setFeature(THRESHOLD, before, { save: true }));
  await t.nvme.setFeature(THRESHOLD, before + 1, { save: true });
  expectEqual("the saved threshold", await threshold(t, FeatureSelect.Saved), before + 1);
  await t.resetController();
  expectEqual("the threshold after a reset", await threshold(t), before + 1);
  if (t.has("powerCycle")) await t.powerCycle();
  expectEqual("the threshold at the end", await threshold(t), before + 1);
});

check("not-saveable", SET, "Save is refused where the capabilities lack it", async (t) => {
  t.need(SELECT);
  for (const [id, nsid] of [
    [FeatureId.ErrorRecovery, t.disk.nsid],
    [FeatureId.AsyncEventConfiguration, 0],
  ] as const) {
    if ((await capabilitiesOf(t, id, nsid)) & Saveable) continue;
    const saving = t.nvme.setFeature(id, await t.nvme.getFeature(id, { nsid }), { nsid, save: true });
    return expectNvme(`Set of feature ${hex(id, 2)}h with Save`, saving, "FeatureNotSaveable");
  }
  throw new Skip("the features that are tried can all be saved");
});

check("not-by-namespace", SET, "a controller's feature cannot be set for one namespace", async (t) => {
  t.need(since(1, 4));
  const id = FeatureId.AsyncEventConfiguration;
  const setting = t.nvme.setFeature(id, await t.nvme.getFeature(id), { nsid: t.disk.nsid });
  await expectNvme("Set of feature 0Bh with an NSID", setting, "FeatureNotNamespaceSpecific");
});

check("power-state", "NVMe Power Management", "a power state above NPSS is refused", async (t) => {
  const last = (await t.nvme.identify(Cns.Controller)).readUInt8(POWER_STATES_OFFSET);
  if (last >= LAST_POWER_STATE) throw new Skip("the drive has every power state");
  await expectNvme(
    `power state ${last + 1}`,
    changeFeature(t, FeatureId.PowerManagement, last + 1),
    refusal("InvalidField"),
  );
});

check("timestamp", "NVMe Timestamp", "the clock goes on from what the host sets", async (t) => {
  t.need(offers("timestamp", "Timestamp feature"));
  const [set, cdw10] = [Date.now(), FeatureId.Timestamp];
  await t.nvme.admin({ opcode: AdminOpcode.SetFeatures, cdw10, data: timestamp.encode({ milliseconds: set }) });
  const { data } = await t.nvme.admin({ opcode: AdminOpcode.GetFeatures, cdw10, receive: timestamp.size });
  const { milliseconds, origin } = timestamp.decode(data);
  const isNear = milliseconds >= set && milliseconds <= Date.now() + CLOCK_SLACK_MS;
  expectThat("the time since the Set, in ms", milliseconds - set, "what has passed", isNear);
  expectEqual("Timestamp Origin", origin, SET_BY_HOST);
});
