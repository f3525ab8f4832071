import { UserError } from "../../support/errors.js";
import { methodStatusName } from "../../tcg/spec/status.js";

/** The TPer answered a method with an error status. */
export class TcgStatusError extends UserError {
  override readonly name = "TcgStatusError";
  /** The status by name, such as "NOT_AUTHORIZED". */
  readonly status: string;

  constructor(
    /** The invoked object's name, such as "Locking_Range1". For StartSession it is the authority's. */
    readonly object: string,
    readonly method: string,
    readonly code: number,
  ) {
    const action = method === "StartSession" ? `starting a session as ${object}` : `${object}.${method}`;
    super(`${action} failed: ${methodStatusName(code)}`);
    this.status = methodStatusName(code);
  }
}
