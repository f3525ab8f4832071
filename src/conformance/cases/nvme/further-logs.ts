// Telemetry, the persistent event log, LBA status, and SMART by namespace.
import { blockDwords } from "../../../nvme/spec/io.js";
import {
  LbaStatusAction,
  LbaStatusCondition,
  lbaStatusDescriptor,
  lbaStatusFields,
  lbaStatusHeader,
  lbaStatusLogHeader,
} from "../../../nvme/spec/lba-status.js";
import { LogId, RETAIN_ASYNC_EVENT, smartByNamespaceField, smartLog } from "../../../nvme/spec/logs.js";
import { AdminOpcode, IoOpcode } from "../../../nvme/spec/opcodes.js";
import {
  EventLogAction,
  EventType,
  eventHeader,
  eventLogFields,
  eventLogHeader,
} from "../../../nvme/spec/persistent-events.js";
import { CREATE_TELEMETRY, telemetryField, telemetryHeader } from "../../../nvme/spec/telemetry.js";
import type { Decoded } from "../../../support/layout.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectAtLeast, expectEqual, expectFields, expectNvme, expectThat, Skip } from "../../fixture/verdict.js";
import { needField } from "./capability-steps.js";
import { offers, refusal } from "./steps.js";

export const furtherLogCases = group("nvme/further-logs");
const { check, choice } = furtherLogCases;

const TELEMETRY = "NVMe Telemetry logs";
const EVENTS = "NVMe Persistent Event log";
const LBA_STATUS = "NVMe Get LBA Status";
/** As much of a long log as a case looks at. */
const SOME = 4096;

/** `parameter` is the Log Specific Parameter. No event is cleared. */
function readLog(t: Fixture, id: number, parameter: number, length: number): Promise<Buffer> {
  return t.nvme.getLog(id | (parameter << 8) | RETAIN_ASYNC_EVENT, length);
}

async function readTelemetry(t: Fixture, id: number, parameter = 0): Promise<Decoded<typeof telemetryHeader>> {
  await needField(t, telemetryField, "telemetry", "telemetry");
  return telemetryHeader.decode(await readLog(t, id, parameter, telemetryHeader.size));
}

check("telemetry", TELEMETRY, "a capture has nested data areas, and stays as it is until the next", async (t) => {
  const created = await readTelemetry(t, LogId.HostTelemetry, CREATE_TELEMETRY);
  const [first = 0, second = 0, third = 0] = created.lastBlocks;
  expectFields("the header", created, { logId: LogId.HostTelemetry, oui: t.can.controller.oui });
  expectThat("the last blocks", created.lastBlocks, "in rising order", first <= second && second <= third);
  const read = (): Promise<Buffer> =>
    readLog(t, LogId.HostTelemetry, 0, Math.min(SOME, (third + 1) * telemetryHeader.size));
  const before = await read();
  await t.disk.fill(0);
  expectEqual("the capture, after some I/O", await read(), before);
});

check("controller-telemetry", TELEMETRY, "both logs say the same of the controller's own capture", async (t) => {
  const { controllerDataAvailable, controllerGeneration } = await readTelemetry(t, LogId.HostTelemetry);
  const expected = { logId: LogId.ControllerTelemetry, controllerDataAvailable, controllerGeneration };
  expectFields("log 08h", await readTelemetry(t, LogId.ControllerTelemetry), expected);
});

const readEvents = (t: Fixture, action: number, length = eventLogHeader.size): Promise<Buffer> =>
  readLog(t, LogId.PersistentEvents, action, length);

/** Establishes a new context, until the case ends. */
async function establish(t: Fixture): Promise<Decoded<typeof eventLogHeader>> {
  await needField(t, eventLogFields, "persistentEvents", "persistent event log");
  t.afterwards(() => readEvents(t, EventLogAction.Release));
  await readEvents(t, EventLogAction.Release);
  return eventLogHeader.decode(await readEvents(t, EventLogAction.Establish));
}

check("event-context", EVENTS, "the log names the drive, and is read within one context at a time", async (t) => {
  const header = await establish(t);
  const { serial, model, vendorId } = t.can.controller;
  expectFields("the header", header, { logId: LogId.PersistentEvents, serial, model, vendorId });
  const { events, length, generation } = header;
  const again = eventLogHeader.decode(await readEvents(t, EventLogAction.Read));
  expectFields("the header, read again", again, { events, length, generation });
  await expectNvme("a second context", readEvents(t, EventLogAction.Establish), refusal("CommandSequenceError"));
  await readEvents(t, EventLogAction.Release);
  await expectNvme("a read with no context", readEvents(t, EventLogAction.Read), refusal("CommandSequenceError"));
});

check("event-power-on", EVENTS, "the events outlast a power cycle, which is one of them", async (t) => {
  t.need("powerCycle");
  const before = await establish(t);
  if (!(before.supportedEvents & (1 << EventType.PowerOnOrReset))) throw new Skip("the drive does not log power-on");
  await t.powerCycle();
  const after = await establish(t);
  expectAtLeast("the events", after.events, 2);
  expectAtLeast("the power cycles", after.powerCycles, before.powerCycles + 1);
  const log = await readEvents(t, EventLogAction.Read, SOME);
  const types: number[] = [];
  for (let at = eventLogHeader.size; at + eventHeader.size <= Math.min(SOME, after.length); ) {
    const { type, headerLength, length } = eventHeader.decode(log, at);
    types.push(type);
    at += 3 + headerLength + length;
  }
  expectThat("the first events' types", types, "a power-on among them", types.includes(EventType.PowerOnOrReset));
});

async function unrecoverable(t: Fixture, lba: number, blocks: number): Promise<number[]> {
  const { cdw10, cdw11 } = blockDwords(lba, blocks);
  const dwords = { cdw10, cdw11, cdw12: SOME / 4 - 1, cdw13: (LbaStatusAction.Tracked << 24) | blocks };
  const { data } = await t.nvme.admin({
    opcode: AdminOpcode.GetLbaStatus,
    nsid: t.disk.nsid,
    ...dwords,
    receive: SOME,
  });
  const { descriptors, condition } = lbaStatusHeader.decode(data);
  expectThat("the count of descriptors", descriptors, `at most ${blocks}`, descriptors <= blocks);
  expectThat("the condition", condition, "that none remain", condition !== LbaStatusCondition.MoreRemain);
  const offsetOf = (index: number): number => lbaStatusHeader.size + index * lbaStatusDescriptor.size;
  return Array.from({ length: descriptors }, (_, index) => lbaStatusDescriptor.decode(data, offsetOf(index)).lba);
}

check(
  "lba-status",
  LBA_STATUS,
  "a block that was just written is not listed, and the log has its header",
  async (t) => {
    await needField(t, lbaStatusFields, "getLbaStatus", "Get LBA Status");
    await t.disk.write(0);
    expectEqual("the blocks listed", await unrecoverable(t, 0, 1), []);
    const { length } = lbaStatusLogHeader.decode(await readLog(t, LogId.LbaStatus, 0, lbaStatusLogHeader.size));
    expectAtLeast("the log's length", length, lbaStatusLogHeader.size);
  },
);

choice("lba-status-marked", LBA_STATUS, "a block is listed from Write Uncorrectable until it is written", async (t) => {
  await needField(t, lbaStatusFields, "getLbaStatus", "Get LBA Status");
  t.need(offers("writeUncorrectable", "Write Uncorrectable"));
  t.afterwards(() => t.disk.write(1));
  await t.nvme.io({ opcode: IoOpcode.WriteUncorrectable, nsid: t.disk.nsid, ...blockDwords(1, 1) });
  expectEqual("the blocks listed", await unrecoverable(t, 0, 4), [1]);
  await t.disk.write(1);
  expectEqual("the blocks listed after a write", await unrecoverable(t, 0, 4), []);
});

check("smart-by-namespace", "NVMe SMART log", "a namespace's log counts the commands sent to it", async (t) => {
  await needField(t, smartByNamespaceField, "smartByNamespace", "SMART log by namespace");
  const writes = async (): Promise<number> =>
    smartLog.decode(await t.nvme.getLog(LogId.Smart | RETAIN_ASYNC_EVENT, smartLog.size, t.disk.nsid)).writeCommands;
  const before = await writes();
  await t.disk.write(0);
  expectAtLeast("its write commands", await writes(), before + 1);
});
