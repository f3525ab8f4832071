import { type DataBuffer, gather } from "../../media/data-buffer.js";
import type { Request } from "../../nvme/ports.js";
import { DO_NOT_RETRY, Status } from "../../nvme/spec/status.js";
import type { Subsystem } from "../../nvme/subsystem.js";
import type { Clock } from "../../support/clock.js";
import { forwardedRequest } from "../forwarded-request.js";
import type { FaultAction } from "./fault.js";

export interface FaultTargets {
  readonly subsystem: Pick<Subsystem, "controllers" | "describe" | "injectCriticalWarning">;
  readonly clock: Clock;
  losePower(): void;
}

const INJECTED = "an injected fault";

/** Does to an NVMe command what a fault asks. `proceed` runs the command. */
export function strikeCommand(
  action: FaultAction,
  request: Request,
  proceed: (request: Request) => void,
  targets: FaultTargets,
): void {
  const dropWithPower = (): void => {
    targets.losePower();
    request.complete(Status.AbortedPowerLoss, 0, INJECTED);
  };
  switch (action.kind) {
    case "status":
      request.complete(action.status | (action.retry ? 0 : DO_NOT_RETRY), 0, INJECTED);
      break;
    case "delay":
      targets.clock.after(action.milliseconds, () => {
        if (!request.abandoned) proceed(request);
      });
      break;
    case "lose-completion":
      proceed(forwardedRequest(request, () => {}));
      break;
    case "corrupt":
      proceed(corrupting(request));
      break;
    case "fatal":
      for (const controller of targets.subsystem.controllers()) controller.failFatally();
      proceed(request);
      break;
    case "power-loss":
      if (action.when === "before") dropWithPower();
      else proceed(forwardedRequest(request, dropWithPower));
      break;
    default:
      proceed(request);
  }
}

/** Inverts the first byte of the command's data, whichever way it goes. The host's own copy of a write is left alone. */
function corrupting(request: Request): Request {
  let returnsData = false;
  const data: DataBuffer = {
    map(length, direction) {
      if (direction === "to-drive") return withFirstByteInverted([gather(request.data, length)]);
      returnsData ||= length > 0;
      return request.data.map(length, direction);
    },
  };
  const complete: Request["complete"] = (status, result, reason) => {
    try {
      if (returnsData && status === Status.Success) withFirstByteInverted(request.data.map(1, "to-host"));
    } catch {
      // The host has taken its buffer away, so there is nothing left to corrupt.
    }
    request.complete(status, result, reason);
  };
  return forwardedRequest(request, complete, data);
}

function withFirstByteInverted(pieces: readonly Uint8Array[]): readonly Uint8Array[] {
  const first = pieces.find((piece) => piece.length > 0);
  if (first) first[0] = ~(first[0] ?? 0);
  return pieces;
}
