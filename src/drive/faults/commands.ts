// What a fault does to an NVMe command.
import { type DataBuffer, fillPieces, gather, slicePieces } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import { overrun } from "../../nvme/overrun.js";
import type { Request } from "../../nvme/ports.js";
import { DO_NOT_RETRY, MORE, RETRY_DELAY_SHIFT, Status } from "../../nvme/spec/status.js";
import type { Subsystem } from "../../nvme/subsystem.js";
import type { Clock } from "../../support/clock.js";
import { forwardedRequest } from "../forwarded-request.js";
import type { FaultAction, Patch } from "./fault.js";

export interface FaultTargets {
  readonly subsystem: Pick<Subsystem, "controllers" | "injectError">;
  readonly clock: Clock;
  losePower(): void;
  /** The CRD value that stands for this delay. */
  retryDelayIndex(milliseconds: number): number;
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
    case "status": {
      const { status, retry, more, retryDelay } = action;
      const retrying =
        retryDelay === undefined
          ? retry
            ? 0
            : DO_NOT_RETRY
          : targets.retryDelayIndex(retryDelay) << RETRY_DELAY_SHIFT;
      const field = status | retrying | (more ? MORE : 0);
      if (more) targets.subsystem.injectError(request, field);
      request.complete(field, 0, INJECTED);
      break;
    }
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
    case "replace":
      proceed(replacing(request, action.patches));
      break;
    case "overrun":
      proceed(withReply(request, (length) => overrun(request, length, action.bytes)));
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

/** Calls `edit` once the command has succeeded, if it gave the host `length` bytes. */
function withReply(request: Request, edit: (length: number) => unknown, source: DataBuffer = request.data): Request {
  let returned = 0;
  const data: DataBuffer = {
    map(length, direction) {
      const pieces = source.map(length, direction);
      if (direction === "to-host") returned = Math.max(returned, length);
      return pieces;
    },
  };
  const complete: Request["complete"] = (status, result, reason) => {
    try {
      if (returned > 0 && status === Status.Success) edit(returned);
    } catch (error) {
      // The host has taken its buffer away, so there is nothing left to change.
      if (!(error instanceof NvmeError)) throw error;
    }
    request.complete(status, result, reason);
  };
  return forwardedRequest(request, complete, data);
}

/** Puts other bytes in the reply. Those that would lie past its end are left out. */
export function replacing(request: Request, patches: readonly Patch[]): Request {
  return withReply(request, (length) => {
    const pieces = request.data.map(length, "to-host");
    for (const { offset, hex } of patches) {
      const bytes = Buffer.from(hex, "hex");
      fillPieces(slicePieces(pieces, offset, bytes.length), bytes);
    }
  });
}

/** Inverts the first byte of the command's data, whichever way it goes. The host's own copy of a write is left alone. */
function corrupting(request: Request): Request {
  const { data } = request;
  return withReply(request, (length) => withFirstByteInverted(data.map(length, "to-host")), {
    map: (length, direction) =>
      direction === "to-drive" ? withFirstByteInverted([gather(data, length)]) : data.map(length, direction),
  });
}

function withFirstByteInverted(pieces: readonly Uint8Array[]): readonly Uint8Array[] {
  const first = pieces.find((piece) => piece.length > 0);
  if (first) first[0] = ~(first[0] ?? 0);
  return pieces;
}
