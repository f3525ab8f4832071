// What NVMe 2.0 added to every controller.
import {
  COMMAND_SET_DESCRIPTOR,
  CommandSetCns,
  effectsLogsField,
  FeatureScope,
  independentNamespace,
  NVM_COMMAND_SET,
  repeatedNamespaceFields,
  supportLog,
} from "../../../nvme/spec/command-sets.js";
import { FeatureCapability, FeatureId, FeatureSelect, hostBehaviorData } from "../../../nvme/spec/features.js";
import { Cns, namespaceList, RETRY_DELAYS } from "../../../nvme/spec/identify.js";
import { LogId } from "../../../nvme/spec/logs.js";
import { CapabilityHigh, Register } from "../../../nvme/spec/registers.js";
import { hex } from "../../../support/text.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { ANY_FAILURE, expectAtLeast, expectEqual, expectFields, expectNvme, Skip } from "../../fixture/verdict.js";
import { changeFeatureData, featureData, needField } from "./capability-steps.js";
import { namespaceIdentifiers } from "./identify.js";
import { openPcie, PCIE } from "./pcie-steps.js";
import { isSupported, offers, since } from "./steps.js";

export const commandSetCases = group("nvme/command-sets");
const { check } = commandSetCases;

const IDENTIFY = "NVMe Identify for I/O command sets";
const SUPPORT = "NVMe logs of what is supported";

async function supported(t: Fixture, id: number): Promise<number[]> {
  await needField(t, effectsLogsField, "effectsLogs", "logs of supported pages and features");
  return supportLog.decode(await t.nvme.getLog(id, supportLog.size, 0)).entries;
}

check("namespace", IDENTIFY, "a namespace names its command set, and is in that set's list", async (t) => {
  t.need(since(2, 0));
  const identifiers = await namespaceIdentifiers(t, t.disk.nsid);
  expectEqual("the command set descriptor", identifiers.get(COMMAND_SET_DESCRIPTOR), Buffer.of(NVM_COMMAND_SET));
  const { nsids } = namespaceList.decode(await t.nvme.identify(CommandSetCns.ActiveNamespaces));
  expectEqual("the namespace is in CNS 07h", nsids.includes(t.disk.nsid), true);
});

check("independent", IDENTIFY, "CNS 08h agrees with Identify Namespace, and shows it ready", async (t) => {
  t.need(since(2, 0));
  const repeated = repeatedNamespaceFields.decode(await t.nvme.identify(Cns.Namespace, t.disk.nsid));
  const own = independentNamespace.decode(await t.nvme.identify(CommandSetCns.IndependentNamespace, t.disk.nsid));
  expectFields("CNS 08h", own, { ...repeated, ready: true });
});

check("logs", SUPPORT, "log 00h lists the pages that are answered", async (t) => {
  const entries = await supported(t, LogId.Supported);
  for (const id of [LogId.Supported, LogId.Errors, LogId.Smart, LogId.FirmwareSlots, LogId.FeatureEffects]) {
    expectEqual(`log ${hex(id, 2)}h is listed`, isSupported(entries[id]), true);
  }
  // Only pages that a read leaves as they were.
  for (const id of [LogId.SelfTest, LogId.HostTelemetry, LogId.Ana, LogId.Sanitize]) {
    await expectNvme(`log ${hex(id, 2)}h`, t.nvme.getLog(id, 512), isSupported(entries[id]) ? "Success" : ANY_FAILURE);
  }
});

check("features", SUPPORT, "log 12h lists the features that are answered, with their scope", async (t) => {
  t.need(offers("saveAndSelect", "Select field"));
  const entries = await supported(t, LogId.FeatureEffects);
  for (const id of Object.values(FeatureId)) {
    const entry = entries[id] ?? 0;
    const asked = t.nvme.getFeature(id, { select: FeatureSelect.Capabilities });
    await expectNvme(`feature ${hex(id, 2)}h`, asked, isSupported(entry) ? "Success" : ANY_FAILURE);
    if (!(entry & FeatureScope.Namespace)) continue;
    expectEqual(
      `feature ${hex(id, 2)}h is by namespace`,
      !!((await asked) & FeatureCapability.NamespaceSpecific),
      true,
    );
  }
});

check("ready-timeouts", "NVMe Controller Ready Timeouts", "CRTO allows at least what CAP.TO does", async (t) => {
  t.need(since(2, 0), PCIE);
  const pcie = await openPcie(t);
  const modes = await pcie.read(Register.CapabilitiesHigh);
  const timeouts = await pcie.read(Register.ReadyTimeouts);
  expectEqual("CAP.CRMS bit 0", (modes & CapabilityHigh.ReadyWithMedia) !== 0, true);
  expectAtLeast("CRWMT", timeouts & 0xffff, (await pcie.read(Register.Capabilities)) >>> 24);
  if (modes & CapabilityHigh.ReadyIndependentOfMedia) expectAtLeast("CRWMT", timeouts & 0xffff, timeouts >>> 16);
});

check(
  "retry-delays",
  "NVMe Host Behavior Support",
  "a drive with retry delays lets the host enable them",
  async (t) => {
    const delay = (await t.nvme.identify(Cns.Controller)).readUInt16LE(RETRY_DELAYS.offset);
    if (delay === 0) throw new Skip("the drive has no retry delays");
    const { data } = await featureData(t, FeatureId.HostBehavior, hostBehaviorData.size);
    for (const retryDelays of [1, 0]) {
      hostBehaviorData.write(data, { retryDelays });
      await changeFeatureData(t, FeatureId.HostBehavior, 0, data);
      const now = await featureData(t, FeatureId.HostBehavior, hostBehaviorData.size);
      expectFields("the feature", hostBehaviorData.decode(now.data), { retryDelays });
    }
  },
);
