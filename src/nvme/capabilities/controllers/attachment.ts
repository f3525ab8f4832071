// Which controllers a namespace is attached to.
import { z } from "zod";
import { NvmeError } from "../../error.js";
import { count, type SavedField, savedField } from "../../saved/field.js";
import type { NamespaceRecord } from "../../saved/records.js";
import { attachmentRefusal, failingEntry } from "../namespace-management.js";

/** Of opaldrive's own commands and of virtio disks. It is no path: it is in no list, and has what any controller has. */
export const SERVICE_CONTROLLER_ID = 0;
export const LAST_CONTROLLER_ID = 0xffef;

const attachmentSchema = z
  .strictObject({
    shared: z.boolean(),
    /** Whether a controller has the namespace unless it is among the exceptions. This covers those yet to come. */
    byDefault: z.boolean(),
    exceptions: z.array(count.min(1).max(LAST_CONTROLLER_ID)).max(2047),
  })
  .refine((it) => it.shared || (!it.byDefault && it.exceptions.length <= 1), "a private namespace is attached twice");

type Attachment = z.output<typeof attachmentSchema>;

const TO_ALL: Attachment = { shared: true, byDefault: true, exceptions: [] };

export const ATTACHMENT: SavedField<Attachment> = savedField<Attachment>({
  key: "attachment",
  schema: () => attachmentSchema.default(TO_ALL),
  initial: (_profile, made) =>
    made?.shared ? TO_ALL : { shared: false, byDefault: false, exceptions: made ? [1] : [] },
});

export function isAttachedTo(record: NamespaceRecord, id: number): boolean {
  const { byDefault, exceptions } = ATTACHMENT.in(record);
  return id === SERVICE_CONTROLLER_ID || byDefault !== exceptions.includes(id);
}

/** The patch that attaches a namespace to all of `ids`, or detaches it from all. `known` are the drive's controllers. */
export function changeAttachment(
  record: NamespaceRecord,
  ids: readonly number[],
  attach: boolean,
  known: readonly number[],
): Pick<NamespaceRecord, "attached"> {
  const { shared, byDefault } = ATTACHMENT.in(record);
  const having = new Set(known.filter((id) => isAttachedTo(record, id)));
  for (const [index, id] of ids.entries()) {
    if (having.has(id) === attach) throw attachmentRefusal(record.nsid, attach, index);
    if (attach && !shared && having.size > 0) {
      const reason = `namespace ${record.nsid} is private, and controller ${[...having][0]} has it`;
      throw new NvmeError("NamespaceIsPrivate", reason, failingEntry(index));
    }
    having[attach ? "add" : "delete"](id);
  }
  const attached = having.size > 0;
  // What holds for every controller that there is will hold for the next.
  const toOthers = (byDefault && attached) || (shared && having.size === known.length);
  const exceptions = known.filter((id) => having.has(id) !== toOthers);
  return { attached, ...ATTACHMENT.set({ shared, byDefault: toOthers, exceptions }) };
}
