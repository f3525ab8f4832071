import type { Request } from "../../nvme/ports.js";
import { Cns, RETRY_DELAYS } from "../../nvme/spec/identify.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { UserError } from "../../support/errors.js";
import { replacing } from "./commands.js";

/** A completion names its retry delay by an index into Identify Controller, so that shows the delays of the armed faults. */
export class RetryDelays {
  /** In milliseconds. A delay keeps its place while it is armed, since the host has read it there. */
  #places: (number | undefined)[];

  /** `own` are the profile's, which come first and stay. */
  constructor(private readonly own: readonly number[]) {
    this.#places = Array.from({ length: RETRY_DELAYS.count }, (_, place) => own[place]);
  }

  add(milliseconds: number): void {
    if (this.#places.includes(milliseconds)) return;
    const free = this.#places.indexOf(undefined);
    if (free < 0)
      throw new UserError(`a controller has ${RETRY_DELAYS.count} retry delays; use one of ${this.#places.join(", ")}`);
    this.#places[free] = milliseconds;
  }

  keepOnly(armed: readonly (number | undefined)[]): void {
    this.#places = this.#places.map((delay, place) => (armed.includes(delay) ? delay : this.own[place]));
  }

  /** CRD. */
  indexOf(milliseconds: number): number {
    return this.#places.indexOf(milliseconds) + 1;
  }

  /** The request to run in place of `request`. */
  shownIn(request: Request): Request {
    const { opcode, cdw10 } = request.command;
    if (request.queueId !== 0 || opcode !== AdminOpcode.Identify || (cdw10 & 0xff) !== Cns.Controller) return request;
    const patches = this.#places.flatMap((delay, place) => {
      if (delay === undefined) return [];
      const units = Buffer.alloc(2);
      units.writeUInt16LE(Math.ceil(delay / RETRY_DELAYS.unitMs));
      return [{ offset: RETRY_DELAYS.offset + units.length * place, hex: units.toString("hex") }];
    });
    return replacing(request, patches);
  }
}
