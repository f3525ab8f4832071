import type { MethodStatusName } from "./spec/status.js";

/** A refused method. The host gets the status, and a trace the reason, which cites its clause and quotes no secret. */
export class MethodError extends Error {
  override readonly name = "MethodError";

  constructor(
    readonly status: MethodStatusName,
    reason: string,
  ) {
    super(reason);
  }
}

export function checkParameter(holds: boolean, reason: string): asserts holds {
  if (!holds) throw new MethodError("INVALID_PARAMETER", reason);
}
