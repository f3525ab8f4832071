// Departures from the specifications that real drives have. docs/profiles.md gives the source of each.

/** By name, what the drive then does. */
export const QUIRKS = {
  "stale-geometry": "Level 0's geometry keeps the old block size after a Format",
  "undeclared-missing-mbr": "there is no shadow MBR, and Level 0 does not say so",
  "below-ssc-minimum": "there are fewer ranges, authorities, DataStore bytes or features than the SSC demands",
  "format-refused-while-sid-blocked": "Format is refused while the SID is blocked",
  "revert-ignores-keep": "a RevertSP that is asked to keep the data erases it",
  "revert-erases-inactive": "a Revert of the Admin SP erases the data although the Locking SP is inactive",
  "silent-after-stack-reset": "the TPer stops answering after STACK_RESET, until a power cycle",
  "authenticate-refused": "the Authenticate method is refused, so only StartSession authenticates",
  "large-mbr-write-refused": "a write to the shadow MBR that needs more than the smallest packet is refused",
  "session-timeout-refused": "StartSession refuses a SessionTimeout that lies within the reported limits",
  "sanitize-log-overrun": "the sanitize log is written past the length asked for",
  "endless-sanitize": "a sanitize never ends",
} as const;

export type Quirk = keyof typeof QUIRKS;

export const QUIRK_NAMES = Object.keys(QUIRKS) as Quirk[];
