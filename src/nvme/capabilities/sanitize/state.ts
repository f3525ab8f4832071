import { z } from "zod";
import { dword, type SavedField, savedField } from "../../saved/field.js";

const lastSanitize = z.strictObject({
  status: z.enum(["never", "running", "completed", "failed", "failure-exited"]),
  cdw10: dword,
  pattern: dword,
});

export type LastSanitize = z.output<typeof lastSanitize>;

export const LAST_SANITIZE: SavedField<LastSanitize> = savedField<LastSanitize>({
  key: "sanitize",
  onEveryDrive: true,
  schema: () => lastSanitize,
  initial: () => ({ status: "never", cdw10: 0, pattern: 0 }),
});

/** No block has been written since the drive was made or last sanitized. */
export const GLOBAL_DATA_ERASED: SavedField<boolean> = savedField<boolean>({
  key: "erased",
  onEveryDrive: true,
  schema: () => z.boolean(),
  initial: () => true,
});
