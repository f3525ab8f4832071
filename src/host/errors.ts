import { UserError } from "../support/errors.js";

/** The drive's answer breaks the protocol, or never came. */
export class ProtocolError extends UserError {
  override readonly name = "ProtocolError";
}

/** The way to the drive has no room for such a command, so the drive never saw it. */
export class CannotCarryError extends UserError {}

/** The drive is none of the Opal family. */
export class NoTcgError extends UserError {}

/** The drive has dropped the session. To the library's users it is a `ProtocolError`. */
export class SessionLostError extends ProtocolError {}
