import { z } from "zod";
import type { Profile } from "../../profile/schema.js";

export const count: z.ZodInt = z.int().min(0);
export const dword: z.ZodInt = count.max(0xffffffff);

type ProfileNamespace = Profile["namespaces"][number];

interface FieldDefinition<T> {
  readonly key: string;
  /** Every drive's state holds it, even one that lacks the capability. Format 1 was so; a new field need not be. */
  readonly onEveryDrive?: true;
  schema(profile: Profile): z.ZodType<T>;
  /** In a new drive, or a new namespace. One that the drive is made with has its entry of the profile in `made`. */
  initial(profile: Profile, made?: ProfileNamespace): T;
}

/** A capability's key in the state file: of the "nvme" section, or of each namespace's record. */
export interface SavedField<T = unknown> extends FieldDefinition<T> {
  /** Its value in the section or the record. */
  in(holder: object): T;
  /** A patch that gives it this value. */
  set(value: T): object;
}

export function savedField<T>(definition: FieldDefinition<T>): SavedField<T> {
  const { key } = definition;
  return { ...definition, in: (holder) => (holder as Record<string, T>)[key] as T, set: (value) => ({ [key]: value }) };
}

export function initialValues(fields: readonly SavedField[], profile: Profile, made?: ProfileNamespace): object {
  return Object.fromEntries(fields.map((field) => [field.key, field.initial(profile, made)]));
}
