import { effectsLog, errorLogEntry, firmwareSlotLog, LogId, smartLog } from "../../../nvme/spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import { STATUS_MASK, statusName } from "../../../nvme/spec/status.js";
import type { Decoded } from "../../../support/layout.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import {
  expectAtLeast,
  expectEqual,
  expectFields,
  expectNvme,
  expectThat,
  nvmeStatusOf,
} from "../../fixture/verdict.js";
import { eventually, offers, readSmart } from "./steps.js";

export const logCases = group("nvme/logs");
const { check, choice } = logCases;

const COMMAND = "NVMe Get Log Page";
const SMART = "NVMe SMART / Health Information";
const ERRORS = "NVMe Error Information";

const OFFSETS = offers("logOffsets", "log page offsets (LPA bit 2)");
const RESERVED_LOG = 0x60;
const DATA_UNIT = 512_000;
/** A drive may bring its counters up to date now and then. */
const COUNTER_LAG_MS = 5000;

type Counter = "readCommands" | "writeCommands" | "dataUnitsRead" | "dataUnitsWritten";

/** Gives by how much the counter has risen. */
async function expectRise(t: Fixture, counter: Counter, least: number, work: () => Promise<unknown>): Promise<number> {
  const before = (await readSmart(t))[counter];
  await work();
  let rise = 0;
  await eventually(t, COUNTER_LAG_MS, async () => {
    rise = (await readSmart(t))[counter] - before;
    return rise >= least;
  });
  expectAtLeast(`the rise of ${counter}`, rise, least);
  return rise;
}

async function readErrors(t: Fixture): Promise<Decoded<typeof errorLogEntry>[]> {
  const length = t.can.controller.errorLogEntries0Based + 1;
  const size = Math.min(length * errorLogEntry.size, await t.nvme.maxTransfer());
  const bytes = await t.nvme.getLog(LogId.Errors, size);
  return Array.from({ length: size / errorLogEntry.size }, (_, at) =>
    errorLogEntry.decode(bytes, at * errorLogEntry.size),
  );
}

async function readAt(t: Fixture, id: number, offset: number, length: number): Promise<Buffer> {
  const dwords = { cdw10: id | ((length / 4 - 1) << 16), cdw12: offset };
  return (await t.nvme.admin({ opcode: AdminOpcode.GetLogPage, nsid: ALL_NAMESPACES, ...dwords, receive: length }))
    .data;
}

check(
  "health",
  SMART,
  "the spare and its threshold are percentages, and bit 0 of the warning follows them",
  async (t) => {
    const { availableSpare, spareThreshold, criticalWarning } = await readSmart(t);
    expectThat("Available Spare", availableSpare, "at most 100", availableSpare <= 100);
    expectThat("its threshold", spareThreshold, "at most 100", spareThreshold <= 100);
    if (availableSpare < spareThreshold) expectEqual("Critical Warning bit 0", criticalWarning & 1, 1);
  },
);

check("command-counts", SMART, "reads and writes are counted", async (t) => {
  await expectRise(t, "writeCommands", 4, () => t.disk.fill(0, 1));
  await expectRise(t, "readCommands", 4, () => t.disk.expectIntact(0, 1));
});

check("data-units", SMART, "a data unit is 1,000 times 512 bytes, whatever the block size", async (t) => {
  const blocks = Math.ceil((2 * DATA_UNIT) / t.disk.blockSize);
  const rise = await expectRise(t, "dataUnitsWritten", 2, () => t.disk.write(0, blocks));
  expectThat("the rise of dataUnitsWritten", rise, "2 or 3", rise <= 3);
  await expectRise(t, "dataUnitsRead", 2, () => t.disk.read(0, blocks));
});

check(
  "power-cycles",
  `${SMART}, ${ERRORS}`,
  "a power cycle is counted, and the count of errors outlives it",
  async (t) => {
    t.need("powerCycle");
    const before = await readSmart(t);
    await t.powerCycle();
    const after = await readSmart(t);
    expectAtLeast("Power Cycles", after.powerCycles, before.powerCycles + 1);
    expectAtLeast("Number of Error Information Log Entries", after.errorLogEntries, before.errorLogEntries);
  },
);

check("error-order", ERRORS, "the newest entry comes first", async (t) => {
  for (let count = 0; count < 3; count++) await nvmeStatusOf(t.disk.read(t.disk.blocks));
  const counts = (await readErrors(t)).map(({ count }) => count).filter((count) => count !== 0);
  expectEqual(
    "the error counts",
    counts,
    [...new Set(counts)].sort((a, b) => b - a),
  );
});

choice("error-entry", ERRORS, "a command that fails gets an entry, with its status and NSID", async (t) => {
  const [before] = await readErrors(t);
  const status = await nvmeStatusOf(t.disk.read(t.disk.blocks));
  const [newest] = await readErrors(t);
  expectFields("the newest entry", newest, { count: (await readSmart(t)).errorLogEntries, nsid: t.disk.nsid });
  expectAtLeast("its count", newest?.count, (before?.count ?? 0) + 1);
  expectEqual("its status", statusName((newest?.status ?? 0) & STATUS_MASK), statusName(status));
});

check(
  "firmware-slot",
  "NVMe Firmware Slot Information",
  "the active slot exists, and holds Identify's FR",
  async (t) => {
    const { firmware, firmwareSlots } = await t.nvme.identifyController();
    const { activeSlot, revisions } = firmwareSlotLog.decode(
      await t.nvme.getLog(LogId.FirmwareSlots, firmwareSlotLog.size),
    );
    expectThat(
      "the active slot",
      activeSlot,
      `from 1 to ${firmwareSlots}`,
      activeSlot >= 1 && activeSlot <= firmwareSlots,
    );
    expectEqual(`the revision in slot ${activeSlot}`, revisions[activeSlot - 1], firmware);
  },
);

check("part", COMMAND, "a host may read only the start of a log", async (t) => {
  const whole = await t.nvme.getLog(LogId.FirmwareSlots, firmwareSlotLog.size);
  expectEqual("the first 16 bytes of log 03h", await readAt(t, LogId.FirmwareSlots, 0, 16), whole.subarray(0, 16));
  await expectNvme("the first 4 bytes of log 02h", readAt(t, LogId.Smart, 0, 4), "Success");
});

check("offset", COMMAND, "a log can be read from an offset", async (t) => {
  t.need(OFFSETS);
  const [id, size, offset] = t.can.controller.effectsLog
    ? [LogId.Effects, effectsLog.size, 1024]
    : [LogId.FirmwareSlots, firmwareSlotLog.size, 8];
  const whole = await t.nvme.getLog(id, size);
  expectEqual(`the log from byte ${offset}`, await readAt(t, id, offset, size - offset), whole.subarray(offset));
});

check("offset-beyond", COMMAND, "an offset beyond the log is refused", async (t) => {
  t.need(OFFSETS);
  await expectNvme("log 02h from byte 1,024", readAt(t, LogId.Smart, 2 * smartLog.size, smartLog.size), "InvalidField");
});

check("reserved", COMMAND, "a reserved log is refused", async (t) => {
  await expectNvme("log 60h", t.nvme.getLog(RESERVED_LOG, 512), ["InvalidLogPage", "InvalidField"]);
});
