import { UserError } from "../support/errors.js";

/** The drive's answer breaks the protocol, or never came. */
export class ProtocolError extends UserError {
  override readonly name = "ProtocolError";
}
