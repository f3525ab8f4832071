import { z } from "zod";
import { UserError } from "../support/errors.js";
import { printable } from "../support/text.js";

/** A profile that cannot make a drive. `path` is the key to mend. */
export class ProfileError extends UserError {
  constructor(path: readonly PropertyKey[], problem: string) {
    super(printable(path.length === 0 ? problem : `${z.core.toDotPath(path)}: ${problem}`));
  }
}
