import type { DoorName, Request } from "../../nvme/ports.js";
import { STATUS_MASK, statusName } from "../../nvme/spec/status.js";
import type { Subsystem } from "../../nvme/subsystem.js";
import type { TcgEvent } from "../../tcg/hooks.js";
import { forwardedRequest } from "../forwarded-request.js";
import type { CommandEvent, DriveEvent, TraceEvent } from "./event.js";

type Listener = (event: TraceEvent) => void;

/** Tells its listeners what the drive is asked and what it answers. */
export class Trace {
  readonly #listeners = new Set<Listener>();

  constructor(
    private readonly subsystem: Pick<Subsystem, "describe">,
    private readonly activeChanged: () => void,
  ) {}

  get active(): boolean {
    return this.#listeners.size > 0;
  }

  /** Returns the function that stops listening. */
  listen(listener: Listener): () => void {
    this.#listeners.add(listener);
    this.activeChanged();
    return () => {
      this.#listeners.delete(listener);
      this.activeChanged();
    };
  }

  /** The request to run in place of `request`, so that its completion is reported. */
  watch(door: DoorName, request: Request): Request {
    if (!this.active) return request;
    const { name, ranges = [] } = this.subsystem.describe(request);
    const { opcode, nsid, cdw10, cdw11, cdw12, cdw13, cdw14, cdw15 } = request.command;
    return forwardedRequest(request, (status, result, reason) => {
      this.#emit({
        kind: request.queueId === 0 ? "admin" : "io",
        door,
        command: name,
        opcode,
        nsid,
        ranges,
        dwords: [cdw10, cdw11, cdw12, cdw13, cdw14, cdw15],
        status: statusName(status),
        statusCode: status & STATUS_MASK,
        ...(reason !== undefined && { reason }),
      });
      request.complete(status, result, reason);
    });
  }

  tcg(event: TcgEvent): void {
    this.#emit(event);
  }

  notice(text: string): void {
    this.#emit({ kind: "drive", text });
  }

  #emit(event: CommandEvent | TcgEvent | DriveEvent): void {
    const stamped = { time: new Date().toISOString(), ...event };
    for (const listener of this.#listeners) listener(stamped);
  }
}
