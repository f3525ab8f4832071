import { QUIRKS, type Quirk } from "../profile/quirks.js";
import type { Profile } from "../profile/schema.js";
import type { SubsystemEvents } from "./ports.js";

/** Call it where the quirk would act. If the drive has it, the trace says so. */
export function quirkActs({ profile, events }: { profile: Profile; events: SubsystemEvents }, quirk: Quirk): boolean {
  if (!profile.quirks.includes(quirk)) return false;
  events.notice(`quirk ${quirk}: ${QUIRKS[quirk]}`);
  return true;
}
