import { setTimeout as sleep } from "node:timers/promises";
import { COMMAND_SIZE, decodeCommand } from "../../nvme/spec/command.js";
import { FeatureId } from "../../nvme/spec/features.js";
import { CAPSULE_UNIT, Cns, IDENTIFY_SIZE, identifyController } from "../../nvme/spec/identify.js";
import type { NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { Configuration, ControllerStatus, Register, STANDARD_ENTRY_SIZES } from "../../nvme/spec/registers.js";
import { Status, statusName } from "../../nvme/spec/status.js";
import { UserError } from "../../support/errors.js";
import { hex, printable } from "../../support/text.js";
import {
  connectCommand,
  connectData,
  DISCOVERY_NQN,
  DYNAMIC_CONTROLLER,
  FabricsType,
  PropertySize,
} from "../../transport/tcp/spec/fabrics.js";
import { ADMIN_IN_CAPSULE_SIZE } from "../../transport/tcp/spec/pdu.js";
import { ProtocolError } from "../errors.js";
import { type LinkOptions, TcpQueue } from "./tcp-queue.js";

/** Every controller takes an admin queue of this size. */
const ADMIN_ENTRIES = 32;
const IO_ENTRIES = 128;
/** Identify Controller's ICDOFF. */
const IN_CAPSULE_OFFSET = 1800;
const STATUS_POLL_MS = 10;
const KEEP_ALIVES_PER_TIMEOUT = 4;

export interface AssociationOptions extends LinkOptions {
  readonly hostId: Buffer;
  readonly hostNqn: string;
  readonly controllerId: number;
  readonly keepAliveMs: number;
}

/** A host's hold on one controller: its admin queue and, unless it is for discovery, one I/O queue. */
export class TcpAssociation {
  readonly admin: TcpQueue;
  readonly #options: AssociationOptions;
  readonly #nqn: string;
  #io: TcpQueue | undefined;
  #keepAlive: NodeJS.Timeout | undefined;

  private constructor(options: AssociationOptions, nqn: string) {
    this.#options = options;
    this.#nqn = nqn;
    this.admin = new TcpQueue(options, 0, ADMIN_ENTRIES);
  }

  static async open(options: AssociationOptions, nqn: string): Promise<TcpAssociation> {
    const association = new TcpAssociation(options, nqn);
    try {
      await association.#start();
      return association;
    } catch (error) {
      await association.close();
      throw error;
    }
  }

  get io(): TcpQueue {
    if (!this.#io) throw new UserError("a discovery controller takes no I/O; name a subsystem");
    return this.#io;
  }

  /** Runs a command that must succeed. */
  async require(what: string, command: NvmeCommand, queue: TcpQueue = this.admin): Promise<NvmeCompletion> {
    const completion = await queue.run(command);
    if (completion.status === Status.Success) return completion;
    const { status } = completion;
    const why = (command.opcode === AdminOpcode.Fabrics && this.#connectRefusal(status)) || statusName(status);
    throw new UserError(`the NVMe/TCP target refused ${what} for ${printable(this.#nqn)}: ${why}`);
  }

  /** Clears CC.EN, which is a Controller Level Reset. */
  async disable(): Promise<void> {
    await this.#io?.close();
    await this.#configure(STANDARD_ENTRY_SIZES, 0);
  }

  async close(): Promise<void> {
    clearInterval(this.#keepAlive);
    await this.#io?.close();
    await this.admin.close();
  }

  async #start(): Promise<void> {
    const discovers = this.#nqn === DISCOVERY_NQN;
    const keepAliveMs = discovers ? 0 : this.#options.keepAliveMs;
    const controllerId = await this.#connect(
      this.admin,
      discovers ? DYNAMIC_CONTROLLER : this.#options.controllerId,
      keepAliveMs,
    );
    const mostEntries = ((await this.#getProperty(Register.Capabilities, PropertySize.Qword)) & 0xffff) + 1;
    await this.#configure(STANDARD_ENTRY_SIZES | Configuration.Enable, ControllerStatus.Ready);
    if (discovers) return;
    // A broken link fails the caller's next command, which is where it can be told.
    const keepAlive = (): unknown => this.admin.run({ opcode: AdminOpcode.KeepAlive }).catch(() => undefined);
    if (keepAliveMs > 0) this.#keepAlive = setInterval(keepAlive, keepAliveMs / KEEP_ALIVES_PER_TIMEOUT).unref();

    const identify = { opcode: AdminOpcode.Identify, cdw10: Cns.Controller, receive: IDENTIFY_SIZE };
    const { data } = await this.require("Identify", identify);
    const { commandCapsuleSize, maxCommands } = identifyController.decode(data);
    await this.require("an I/O queue", { opcode: AdminOpcode.SetFeatures, cdw10: FeatureId.NumberOfQueues });
    const entries = Math.max(2, Math.min(IO_ENTRIES, mostEntries, maxCommands || IO_ENTRIES));
    this.#io = new TcpQueue(this.#options, 1, entries);
    await this.#connect(this.#io, controllerId, 0);
    const startsAtOnce = data.readUInt16LE(IN_CAPSULE_OFFSET) === 0;
    this.#io.inCapsuleSize = startsAtOnce ? commandCapsuleSize * CAPSULE_UNIT - COMMAND_SIZE : 0;
  }

  #connectRefusal(status: number): string | undefined {
    if (status === Status.ConnectInvalidParameters) return "invalid parameters; check the NQN";
    if (status === Status.ConnectControllerBusy) return "it is busy; disconnect another host";
    if (status === Status.ConnectIncompatibleFormat) return "it wants a newer format of Connect";
    if (status !== Status.ConnectInvalidHost) return undefined;
    return `it does not admit the host ${printable(this.#options.hostNqn)}; allow it there, or set /etc/nvme/hostnqn`;
  }

  /** Returns the controller's ID. */
  async #connect(queue: TcpQueue, id: number, keepAliveMs: number): Promise<number> {
    const { hostId, hostNqn } = this.#options;
    const data = connectData.encode({ hostId, controllerId: id, subsystemNqn: this.#nqn, hostNqn });
    const dwords = decodeCommand(
      connectCommand.encode({ queueId: queue.id, entries0Based: queue.entries - 1, keepAliveMs }),
    );
    queue.inCapsuleSize = ADMIN_IN_CAPSULE_SIZE;
    const command = { ...dwords, opcode: AdminOpcode.Fabrics, nsid: FabricsType.Connect, data };
    const { result } = await this.require("Connect", command, queue);
    if (result >>> 16 !== 0)
      throw new UserError("the NVMe/TCP target wants authentication; turn that off for this host");
    return result;
  }

  async #getProperty(offset: number, size: number): Promise<number> {
    const command = { opcode: AdminOpcode.Fabrics, nsid: FabricsType.PropertyGet, cdw10: size, cdw11: offset };
    return (await this.require("Property Get", command)).result;
  }

  /** Writes CC, and waits for CSTS.RDY to be `ready`. */
  async #configure(value: number, ready: number): Promise<void> {
    const command = { opcode: AdminOpcode.Fabrics, nsid: FabricsType.PropertySet, cdw11: Register.Configuration };
    await this.require("Property Set", { ...command, cdw12: value });
    const deadline = performance.now() + this.#options.timeoutMs;
    for (;;) {
      const status = await this.#getProperty(Register.Status, PropertySize.Dword);
      if ((status & ControllerStatus.Ready) === ready) return;
      if ((ready && status & ControllerStatus.Fatal) || performance.now() > deadline) {
        throw new ProtocolError(`the NVMe/TCP controller does not follow CC.EN (CSTS is ${hex(status)}h); restart it`);
      }
      await sleep(STATUS_POLL_MS);
    }
  }
}
