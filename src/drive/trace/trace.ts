import type { DoorName, Request } from "../../nvme/ports.js";
import { STATUS_MASK, statusName } from "../../nvme/spec/status.js";
import type { Subsystem } from "../../nvme/subsystem.js";
import type { TcgEvent } from "../../tcg/hooks.js";
import { forwardedRequest } from "../forwarded-request.js";
import type { CommandEvent, DriveEvent, TraceEvent } from "./event.js";

import { type Recorded, Recording } from "./recording.js";

type Listener = (event: TraceEvent, recorded?: Recorded) => void;

/** Tells its listeners what the drive is asked and what it answers. */
export class Trace {
  readonly #listeners = new Set<Listener>();
  /** Those of them that want each command's data too. */
  readonly #recorders = new Set<Listener>();

  constructor(
    private readonly subsystem: Pick<Subsystem, "describe">,
    private readonly activeChanged: () => void,
  ) {}

  get active(): boolean {
    return this.#listeners.size > 0;
  }

  /** Returns the function that stops listening. */
  listen(listener: Listener, { recording = false } = {}): () => void {
    if (recording) this.#recorders.add(listener);
    this.#listeners.add(listener);
    this.activeChanged();
    return () => {
      this.#listeners.delete(listener);
      this.#recorders.delete(listener);
      this.activeChanged();
    };
  }

  /** The request to run in place of `request`, so that its completion is reported. */
  watch(door: DoorName, request: Request, controller?: number): Request {
    if (!this.active) return request;
    const { name, ranges = [] } = this.subsystem.describe(request);
    const { opcode, nsid, cdw10, cdw11, cdw12, cdw13, cdw14, cdw15 } = request.command;
    const recording = this.#recorders.size > 0 ? new Recording(request) : undefined;
    const complete: Request["complete"] = (status, result, reason) => {
      const event: CommandEvent = {
        kind: request.queueId === 0 ? "admin" : "io",
        door,
        ...(controller && { controller }),
        command: name,
        opcode,
        nsid,
        ranges,
        dwords: [cdw10, cdw11, cdw12, cdw13, cdw14, cdw15],
        status: statusName(status),
        statusCode: status & STATUS_MASK,
        ...(reason !== undefined && { reason }),
      };
      this.#emit(event, recording?.finish(status, result));
      request.complete(status, result, reason);
    };
    return forwardedRequest(request, complete, recording);
  }

  tcg(event: TcgEvent): void {
    this.#emit(event);
  }

  notice(text: string): void {
    this.#emit({ kind: "drive", text });
  }

  #emit(event: CommandEvent | TcgEvent | DriveEvent, recorded?: Recorded): void {
    const stamped = { time: new Date().toISOString(), ...event };
    for (const listener of this.#listeners) {
      if (this.#recorders.has(listener)) listener(stamped, recorded);
      else listener(stamped);
    }
  }
}
