// Asynchronous events. Only on PCIe are they this host's alone: Linux takes them for itself.
import { AsyncEvent } from "../../../nvme/spec/completion.js";
import { FeatureId, NAMESPACE_NOTICES } from "../../../nvme/spec/features.js";
import { namespaceList } from "../../../nvme/spec/identify.js";
import { CriticalWarning, LogId } from "../../../nvme/spec/logs.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import { hex } from "../../../support/text.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, expectThat, Skip } from "../../fixture/verdict.js";
import { type EventRequest, openPcie, PCIE, type Pcie } from "./pcie-steps.js";
import { ANY_SANITIZE, finishSanitize, startSanitize } from "./sanitize-steps.js";
import { changeFeature, offers, readSmart } from "./steps.js";
import { overheat } from "./temperature-steps.js";

export const eventCases = group("nvme/events", PCIE);
const { check } = eventCases;

const EVENTS = "NVMe Asynchronous Event Request";
const CONFIGURED = `${EVENTS}, NVMe Asynchronous Event Configuration`;
const NOT_ABORTED = 0x1;
const COOL = 400;

/** With just these events enabled, of those that can be switched. */
async function listen(t: Fixture, enabled: number): Promise<Pcie> {
  const pcie = await openPcie(t);
  await changeFeature(t, FeatureId.AsyncEventConfiguration, enabled);
  return pcie;
}

async function expectEvent(request: EventRequest, event: number): Promise<void> {
  expectEqual("the event", `${hex(await request.event(), 6)}h`, `${hex(event, 6)}h`);
}

async function expectWaiting(pcie: Pcie, step: string, ...requests: EventRequest[]): Promise<void> {
  await pcie.settle();
  expectEqual(`requests that have completed ${step}`, requests.filter(({ completion }) => completion).length, 0);
}

check(
  "limit",
  `${EVENTS}, NVMe Identify Controller`,
  "AERL + 1 requests wait and no more, afresh after a reset",
  async (t) => {
    const length = t.can.controller.asyncEventLimit0Based + 1;
    for (const when of ["at first", "after a reset"]) {
      const pcie = await listen(t, 0);
      if (length + 2 >= pcie.host.adminQueue.entries) throw new Skip("AERL is more than the admin queue holds");
      await expectWaiting(pcie, when, ...Array.from({ length }, () => pcie.requestEvent()));
      await expectNvme("one more request", pcie.requestEvent().event(), "AsyncEventLimitExceeded");
    }
  },
);

check("temperature", CONFIGURED, "passing a threshold is an event", async (t) => {
  const request = (await listen(t, CriticalWarning.Temperature)).requestEvent();
  await overheat(t);
  await expectEvent(request, AsyncEvent.Temperature);
});

check("disabled", CONFIGURED, "an event that is not enabled is not reported", async (t) => {
  const pcie = await listen(t, 0);
  const request = pcie.requestEvent();
  await overheat(t);
  await expectWaiting(pcie, "with the event disabled", request);
});

check("masked", EVENTS, "an event masks its type until its log is read", async (t) => {
  const pcie = await listen(t, CriticalWarning.Temperature);
  const first = pcie.requestEvent();
  await overheat(t);
  await first.event();
  const low = await t.nvme.getFeature(FeatureId.TemperatureThreshold);
  const again = async (): Promise<void> => {
    for (const threshold of [COOL, low]) await t.nvme.setFeature(FeatureId.TemperatureThreshold, threshold);
  };
  const second = pcie.requestEvent();
  await again();
  await expectWaiting(pcie, "before the log is read", second);
  await readSmart(t);
  await again();
  await expectEvent(second, AsyncEvent.Temperature);
});

check(
  "namespace",
  `${CONFIGURED}, NVMe Changed Namespace List`,
  "an attach is an event, and is listed until the list is read",
  async (t) => {
    t.need("secondNamespace", offers("namespaceNotices", "Namespace Attribute Notices"));
    const changed = async (): Promise<number[]> =>
      namespaceList.decode(await t.nvme.getLog(LogId.ChangedNamespaces, namespaceList.size)).nsids.filter(Boolean);
    const nsid = await t.createNamespace();
    const pcie = await listen(t, NAMESPACE_NOTICES);
    await changed();
    const request = pcie.requestEvent();
    await t.nvme.attachNamespace(nsid);
    await expectEvent(request, AsyncEvent.NamespaceChanged);
    expectEqual("the list", await changed(), [nsid]);
    expectEqual("the list, read again", await changed(), []);
  },
);

check("sanitize", `${EVENTS}, NVMe Sanitize`, "the end of a sanitize is an event", async (t) => {
  t.need(ANY_SANITIZE);
  const request = (await listen(t, 0)).requestEvent();
  await startSanitize(t);
  await finishSanitize(t);
  await expectEvent(request, AsyncEvent.SanitizeCompleted);
});

check("doorbell", `${EVENTS}, NVMe Queue model`, "a doorbell value beyond its queue is an event", async (t) => {
  const pcie = await listen(t, 0);
  const { entries } = await pcie.createQueues(1);
  const request = pcie.requestEvent();
  await pcie.settle();
  await pcie.write(pcie.host.doorbellRegister(2), entries);
  await expectEvent(request, AsyncEvent.InvalidDoorbellValue);
});

check("abort", "NVMe Abort", "Abort tells the truth about what it has aborted", async (t) => {
  const pcie = await listen(t, 0);
  const abort = async (id: number): Promise<boolean> =>
    !((await pcie.admin({ opcode: AdminOpcode.Abort, cdw10: id << 16 })).result & NOT_ABORTED);
  expectEqual("a command that was never sent is aborted", await abort(0x7001), false);
  const request = pcie.requestEvent(0x7002);
  await pcie.settle();
  if (await abort(0x7002)) return expectNvme("the aborted request", request.event(), "AbortRequested");
  await pcie.settle();
  expectThat("the request", request.completion?.status, "no success", request.completion?.status !== 0);
});
