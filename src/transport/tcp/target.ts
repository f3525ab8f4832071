import type { Socket } from "node:net";
import { gather } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import type { ControllerPort, DoorSide } from "../../nvme/ports.js";
import { encodeCommand } from "../../nvme/spec/command.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { Status } from "../../nvme/spec/status.js";
import type { Clock } from "../../support/clock.js";
import type { Decoded } from "../../support/layout.js";
import type { Log } from "../../support/log.js";
import { printable } from "../../support/text.js";
import { Association, type Ending } from "./association.js";
import { BufferPool } from "./buffer-pool.js";
import type { Capsule } from "./capsule.js";
import { Connection } from "./connection.js";
import { DiscoveryController, type Endpoint, type FabricsController } from "./discovery.js";
import {
  ConnectField,
  connectCommand,
  connectData,
  DISCOVERY_NQN,
  DYNAMIC_CONTROLLER,
  FabricsType,
  MAX_NQN_LENGTH,
} from "./spec/fabrics.js";

/** Discovery controllers included. */
export const MAX_ASSOCIATIONS = 32;
/** Connections that have not got through Connect. One more displaces the oldest, so that none can keep a host out. */
export const MAX_STRANGERS = 128;
const CONNECT_TIMEOUT_MS = 30_000;

type ConnectData = Decoded<typeof connectData>;

class InvalidParameter extends NvmeError {
  constructor(
    readonly field: keyof typeof ConnectField,
    reason: string,
  ) {
    super("ConnectInvalidParameters", reason);
  }
}

interface TargetSettings {
  readonly drive: DoorSide;
  readonly log: Log;
  readonly clock: Clock;
  /** Where the host at the other end of a socket can reach each of the drive's ports. */
  endpointsFor(socket: Socket): Promise<Endpoint[]>;
}

/** Binds connections to controllers through Connect, and routes their commands. */
export class Target {
  readonly #settings: TargetSettings;
  readonly #pool = new BufferPool();
  /** With the function that cancels each one's deadline. */
  readonly #strangers = new Map<Connection, () => void>();
  readonly #bound = new Map<Connection, Association>();
  readonly #associations = new Set<Association>();
  /** The associations with the drive itself, by controller ID. */
  readonly #controllers = new Map<number, Association>();

  constructor(settings: TargetSettings) {
    this.#settings = settings;
  }

  accept(socket: Socket): void {
    const { drive, clock, log } = this.#settings;
    const connection: Connection = new Connection(
      socket,
      { maxTransferSize: drive.profile.nvme.maxTransferSize, pool: this.#pool, clock, log },
      { execute: (capsule) => this.#execute(capsule, connection, socket), closed: () => this.#forget(connection) },
    );
    const [oldest] = this.#strangers.keys();
    if (this.#strangers.size >= MAX_STRANGERS) oldest?.destroy();
    this.#strangers.set(
      connection,
      clock.after(CONNECT_TIMEOUT_MS, () => connection.destroy()),
    );
  }

  #stopWaitingFor(connection: Connection): void {
    this.#strangers.get(connection)?.();
    this.#strangers.delete(connection);
  }

  #forget(connection: Connection): void {
    this.#stopWaitingFor(connection);
    this.#bound.get(connection)?.removeQueue(connection);
    this.#bound.delete(connection);
  }

  #execute(capsule: Capsule, connection: Connection, socket: Socket): void {
    const association = this.#bound.get(connection);
    const type = capsule.command.opcode === AdminOpcode.Fabrics ? capsule.command.nsid & 0xff : undefined;
    try {
      if (!this.#settings.drive.present) {
        connection.destroy();
      } else if (type === FabricsType.Connect) {
        this.#connect(capsule, connection, socket);
      } else if (!association) {
        throw new NvmeError("CommandSequenceError", "Connect must come first");
      } else if (type === undefined) {
        // I/O queues exist only while the controller is ready.
        if (connection.queueId === 0 && !association.isReady)
          throw new NvmeError("CommandSequenceError", "the controller is not enabled");
        association.controller.submit(capsule);
      } else if (connection.queueId === 0 && (type === FabricsType.PropertyGet || type === FabricsType.PropertySet)) {
        association.accessProperty(capsule, type);
      } else {
        throw new NvmeError("InvalidOpcode", `this queue has no Fabrics command of type ${type}`);
      }
    } catch (error) {
      if (!(error instanceof NvmeError)) throw error;
      this.#settings.log[type === FabricsType.Connect ? "warn" : "debug"](`NVMe/TCP: refused: ${error.message}`);
      capsule.complete(error.statusField, error instanceof InvalidParameter ? ConnectField[error.field] : 0);
    }
  }

  #connect(capsule: Capsule, connection: Connection, socket: Socket): void {
    const { identity, nvme } = this.#settings.drive.profile;
    const { format, queueId, entries0Based, keepAliveMs } = connectCommand.decode(encodeCommand(capsule.command));
    if (this.#bound.has(connection)) throw new NvmeError("CommandSequenceError", "the queue is already connected");
    if (format !== 0) throw new NvmeError("ConnectIncompatibleFormat", `Connect has no format ${format}`);
    const data = connectData.decode(gather(capsule, connectData.size));
    if (data.subsystemNqn !== identity.nqn && data.subsystemNqn !== DISCOVERY_NQN) {
      const asked = printable(data.subsystemNqn);
      throw new InvalidParameter("SubsystemNqn", `a host asked for "${asked}", and the drive is ${identity.nqn}`);
    }
    if (!data.hostNqn.startsWith("nqn.") || Buffer.byteLength(data.hostNqn) > MAX_NQN_LENGTH) {
      throw new InvalidParameter("HostNqn", "the host's name is not an NQN");
    }
    if (entries0Based === 0 || entries0Based >= nvme.queueEntries) {
      throw new InvalidParameter("Entries", `a queue has 2 to ${nvme.queueEntries} entries`);
    }

    const association = queueId === 0 ? this.#associate(data, connection, socket) : this.#find(data, queueId);
    if (queueId === 0) association.controller.setKeepAliveTimeout(keepAliveMs);
    else association.addQueue(queueId, connection);
    this.#stopWaitingFor(connection);
    this.#bound.set(connection, association);
    connection.queueId = queueId;
    connection.entries = entries0Based + 1;
    capsule.complete(Status.Success, association.controller.id);
  }

  #associate(data: ConnectData, connection: Connection, socket: Socket): Association {
    if (data.controllerId !== DYNAMIC_CONTROLLER) throw new InvalidParameter("ControllerId", "controllers are dynamic");
    if (this.#associations.size >= MAX_ASSOCIATIONS) {
      throw new NvmeError("ConnectControllerBusy", `${MAX_ASSOCIATIONS} hosts are connected, which is the limit`);
    }
    const { drive, clock, log, endpointsFor } = this.#settings;
    const discovers = data.subsystemNqn === DISCOVERY_NQN;
    const open = (port: ControllerPort): FabricsController =>
      discovers
        ? new DiscoveryController(
            drive.profile,
            () => endpointsFor(socket),
            clock,
            () => port.keepAliveExpired?.(),
          )
        : drive.openController(port);
    const association: Association = new Association(data, connection, open, (ending) => {
      this.#associations.delete(association);
      if (!discovers) this.#ended(association, ending);
    });
    this.#associations.add(association);
    if (!discovers) {
      this.#controllers.set(association.controller.id, association);
      log.info(`NVMe/TCP: ${printable(data.hostNqn)} has connected to controller ${association.controller.id}`);
    }
    return association;
  }

  #ended({ controller }: Association, ending: Ending): void {
    const { drive, log } = this.#settings;
    this.#controllers.delete(controller.id);
    if (ending === "expired") log.warn(`NVMe/TCP: the host of controller ${controller.id} sent no Keep Alive in time`);
    else log.info(`NVMe/TCP: controller ${controller.id} is disconnected`);
    if (ending !== "reset" && this.#controllers.size === 0) drive.disconnected();
  }

  #find(data: ConnectData, queueId: number): Association {
    if (data.subsystemNqn === DISCOVERY_NQN) throw new InvalidParameter("QueueId", "discovery has no I/O queues");
    const association = this.#controllers.get(data.controllerId);
    if (!association) throw new InvalidParameter("ControllerId", `there is no controller ${data.controllerId}`);
    const { host, controller } = association;
    if (host.hostNqn !== data.hostNqn) throw new InvalidParameter("HostNqn", "the controller is another host's");
    if (!host.hostId.equals(data.hostId)) throw new InvalidParameter("HostId", "the controller is another host's");
    if (queueId > controller.ioQueueCount) throw new InvalidParameter("QueueId", `there is no queue ${queueId}`);
    return association;
  }
}
