import { z } from "zod";
import type { Profile } from "../../../profile/schema.js";
import type { FirmwareSlots } from "../../controller-report.js";
import { savedField } from "../../saved/field.js";

function schema({ nvme: { firmwareSlots } }: Profile): z.ZodType<FirmwareSlots> {
  const revision = z.string().regex(/^[ -~]{0,8}$/);
  const slot = z.int().min(1).max(firmwareSlots);
  const revisions = z.array(revision.nullable()).length(firmwareSlots);
  return z
    .strictObject({ running: revision, activeSlot: slot, nextSlot: slot.nullable(), revisions })
    .refine(
      (slots) => slots.revisions[(slots.nextSlot ?? slots.activeSlot) - 1] !== null,
      "the slot to start is empty",
    );
}

/** An activation need not be saved, since power-on makes it again. */
export const FIRMWARE_SLOTS = savedField<FirmwareSlots>({
  key: "firmware",
  schema,
  initial: ({ identity: { firmware }, nvme }) => ({
    running: firmware,
    activeSlot: 1,
    nextSlot: null,
    revisions: Array.from({ length: nvme.firmwareSlots }, (_, index) => (index === 0 ? firmware : null)),
  }),
});

export function activated(slots: FirmwareSlots): FirmwareSlots {
  const { nextSlot, revisions } = slots;
  if (nextSlot === null) return slots;
  return { running: revisions[nextSlot - 1] as string, activeSlot: nextSlot, nextSlot: null, revisions };
}
