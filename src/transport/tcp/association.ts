import { NvmeError } from "../../nvme/error.js";
import type { ControllerPort } from "../../nvme/ports.js";
import { ControllerStatus, Register } from "../../nvme/spec/registers.js";
import { Status } from "../../nvme/spec/status.js";
import type { Capsule } from "./capsule.js";
import type { Connection } from "./connection.js";
import type { FabricsController } from "./discovery.js";
import { FabricsType, PropertySize } from "./spec/fabrics.js";

/** The properties that exist on a fabric, with their sizes. */
const PROPERTIES: ReadonlyMap<number, number> = new Map([
  [Register.Capabilities, PropertySize.Qword],
  [Register.Version, PropertySize.Dword],
  [Register.Configuration, PropertySize.Dword],
  [Register.Status, PropertySize.Dword],
  [Register.SubsystemReset, PropertySize.Dword],
  [Register.ReadyTimeouts, PropertySize.Dword],
]);
const READ_ONLY: ReadonlySet<number> = new Set([Register.Capabilities, Register.Version, Register.ReadyTimeouts]);

interface HostIdentity {
  readonly hostId: Buffer;
  readonly hostNqn: string;
}

/** Why an association ended. */
export type Ending = "left" | "expired" | "reset";

/** One host's hold on one controller: an admin connection, and the I/O connections that live no longer than it. */
export class Association {
  readonly controller: FabricsController;
  readonly #admin: Connection;
  readonly #io = new Map<number, Connection>();
  readonly #ended: (ending: Ending) => void;
  /** The Property Set that is being carried out. */
  #setting: Capsule | undefined;
  /** From a reset until the next enable. Linux resets by clearing CC.EN, closing its connections and making new ones. */
  #resetting = false;
  #over = false;

  constructor(
    readonly host: HostIdentity,
    admin: Connection,
    openController: (port: ControllerPort) => FabricsController,
    ended: (ending: Ending) => void,
  ) {
    this.#admin = admin;
    this.#ended = ended;
    this.controller = openController({
      door: "tcp",
      hostId: host.hostId,
      hostNqn: host.hostNqn,
      enable: () => {
        this.#resetting = false;
        return true;
      },
      disable: () => this.#disable(),
      keepAliveExpired: () => this.#end("expired"),
    });
  }

  get isReady(): boolean {
    return (this.controller.readRegister(Register.Status) & ControllerStatus.Ready) !== 0;
  }

  /** Throws `NvmeError`. */
  addQueue(id: number, connection: Connection): void {
    if (!this.isReady) throw new NvmeError("CommandSequenceError", "the controller is not enabled");
    if (this.#io.has(id)) throw new NvmeError("CommandSequenceError", `queue ${id} is already connected`);
    this.#io.set(id, connection);
  }

  /** Hosts drop their I/O queues one by one before they shut down, so only the admin queue's loss ends it all. */
  removeQueue(connection: Connection): void {
    if (connection === this.#admin) {
      this.#end(this.#resetting ? "reset" : "left");
    } else {
      this.#io.delete(connection.queueId);
      this.controller.queueDropped();
    }
  }

  /** Property Get or Property Set. Throws `NvmeError`. */
  accessProperty(capsule: Capsule, type: number): void {
    const { cdw10, cdw11: offset, cdw12: value } = capsule.command;
    const size = cdw10 & 7;
    // A controller before NVMe 2.0 has no CRTO.
    const absent = offset === Register.ReadyTimeouts && this.controller.readRegister(offset) === 0;
    if (absent || PROPERTIES.get(offset) !== size)
      throw new NvmeError("InvalidField", "no property has that offset and size");
    if (type === FabricsType.PropertyGet) {
      const high = size === PropertySize.Qword ? this.controller.readRegister(offset + 4) : 0;
      capsule.completeWide(this.controller.readRegister(offset), high >>> 0);
      return;
    }
    if (READ_ONLY.has(offset)) throw new NvmeError("InvalidField", "the property is read-only");
    this.#setting = capsule;
    this.controller.writeRegister(offset, value);
    this.#setting = undefined;
    capsule.complete(Status.Success, 0);
  }

  #disable(): void {
    this.#resetting = true;
    this.#admin.abandonCommands(this.#setting);
    for (const connection of this.#io.values()) connection.close();
    // A host learns of another's reset by losing the connection. After its own, even by NSSR, Linux goes on to write CC
    // and would wait a minute for the response.
    if (!this.#setting) queueMicrotask(() => this.#end("reset"));
  }

  #end(ending: Ending): void {
    if (this.#over) return;
    this.#over = true;
    for (const connection of [...this.#io.values(), this.#admin]) connection.close();
    this.controller.close();
    this.#ended(ending);
  }
}
