import { statusName } from "../../nvme/spec/status.js";
import { UserError } from "../../support/errors.js";

/** The controller completed a command with an error status. */
export class NvmeStatusError extends UserError {
  override readonly name = "NvmeStatusError";
  /** The status in NVMe's words, such as "Access Denied". */
  readonly status: string;

  constructor(
    command: string,
    /** Status code type in bits 10:8, status code in bits 7:0. */
    readonly code: number,
  ) {
    super(`${command} failed: ${statusName(code)}`);
    this.status = statusName(code);
  }
}
