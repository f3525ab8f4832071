// No case commits an image, since nothing could undo that on a real drive.
import {
  COMMIT_ACTION_SHIFT,
  CommitAction,
  FIRMWARE_GRANULARITY_UNIT,
  firmwareFields,
} from "../../../nvme/spec/firmware.js";
import { firmwareSlotLog, LogId } from "../../../nvme/spec/logs.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import type { Decoded } from "../../../support/layout.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectAtLeast, expectEqual, expectNvme, expectThat, Skip } from "../../fixture/verdict.js";
import { needField } from "./capability-steps.js";
import { refusal } from "./steps.js";

export const firmwareCases = group("nvme/firmware");
const { check } = firmwareCases;

const UPDATE = "NVMe firmware update";
const MOST_SLOTS = 7;
/** FWUG. */
const ANY_GRANULARITY = 0xff;

const needUpdate = (t: Fixture): Promise<Decoded<typeof firmwareFields>> =>
  needField(t, firmwareFields, "firmwareUpdate", "firmware update");
const readSlots = (t: Fixture): Promise<Buffer> => t.nvme.getLog(LogId.FirmwareSlots, firmwareSlotLog.size);

check("slots", UPDATE, "a slot can take an image, and the log names no slot that is not there", async (t) => {
  const { slots, firstSlotReadOnly } = await needUpdate(t);
  const { activeSlot, nextSlot, revisions } = firmwareSlotLog.decode(await readSlots(t));
  expectAtLeast("FRMW's count of slots", slots, firstSlotReadOnly ? 2 : 1);
  expectAtLeast("the active slot", activeSlot, 1);
  expectThat(
    "the active and the next slot",
    [activeSlot, nextSlot],
    `at most ${slots}`,
    Math.max(activeSlot, nextSlot) <= slots,
  );
  expectEqual("the revisions past the last slot", revisions.slice(slots).join(""), "");
});

check("absent-slot", UPDATE, "a slot that is not there cannot be activated", async (t) => {
  const { slots } = await needUpdate(t);
  if (slots === MOST_SLOTS) throw new Skip("the drive has every slot");
  const before = await readSlots(t);
  const cdw10 = (CommitAction.ActivateAtReset << COMMIT_ACTION_SHIFT) | (slots + 1);
  await expectNvme(
    "Firmware Commit",
    t.nvme.admin({ opcode: AdminOpcode.FirmwareCommit, cdw10 }),
    refusal("InvalidFirmwareSlot"),
  );
  expectEqual("the log", await readSlots(t), before);
});

check("download-alone", UPDATE, "a download that is never committed changes nothing", async (t) => {
  const { granularity } = await needUpdate(t);
  const data = Buffer.alloc((granularity % ANY_GRANULARITY || 1) * FIRMWARE_GRANULARITY_UNIT);
  const before = await readSlots(t);
  if (firmwareSlotLog.decode(before).nextSlot !== 0) throw new Skip("a reset would activate an image");
  if (data.length > (await t.nvme.maxTransfer())) throw new Skip("a piece of an image is too large to send");
  // A drive may look at the image as it comes, so either status will do.
  const piece = t.nvme.admin({ opcode: AdminOpcode.FirmwareImageDownload, cdw10: data.length / 4 - 1, data });
  await expectNvme("Firmware Image Download", piece, ["Success", "InvalidFirmwareImage"]);
  await t.resetController();
  expectEqual("the log", await readSlots(t), before);
  expectEqual("FR", (await t.nvme.identifyController()).firmware, t.can.controller.firmware);
});
