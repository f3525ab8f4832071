// What the doors and the drive see of the NVM subsystem.
import type { DataBuffer } from "../media/data-buffer.js";
import type { Profile } from "../profile/schema.js";
import type { NamespaceFacts } from "../siis/interface.js";
import type { Command } from "./spec/command.js";

export type DoorName = "vfio-user" | "vhost-user" | "tcp" | "local";

/** Bytes at the start of a Write's first block and at the end of its last, which stay as they are. */
export interface KeptBytes {
  readonly before: number;
  readonly after: number;
}

/** One command on its way through the drive. */
export interface Request {
  readonly command: Command;
  /** 0 is the admin queue. */
  readonly queueId: number;
  /** Throws `NvmeError` for a bad PRP, SGL or address, and once the request is abandoned. */
  readonly data: DataBuffer;
  /** Only the virtio door sets it. `data` then holds that much less than the blocks do. */
  readonly kept?: KeptBytes | undefined;
  /** Where separate metadata lies. A fabric has no such place, nor has a host that knows nothing of metadata. */
  readonly metadata?: DataBuffer | undefined;
  /** True once the door has given the request up (its queue or connection is gone). `complete` then does nothing. */
  readonly abandoned: boolean;
  /**
   * Called once, perhaps before `submit` returns. `status` is the completion's 15-bit Status Field (code in 7:0, type in
   * 10:8, Do Not Retry in 14), and `reason` says why it is not success.
   */
  complete(status: number, result: number, reason?: string): void;
}

export interface CompletionQueueSpec {
  readonly id: number;
  readonly entries: number;
  readonly address: number;
  /** Undefined when the queue raises no interrupt. */
  readonly vector: number | undefined;
}

export interface SubmissionQueueSpec {
  readonly id: number;
  readonly entries: number;
  readonly address: number;
  readonly completionQueueId: number;
}

/** Queues in host memory. The controller has checked identifiers, sizes, vectors and order; a method may throw `NvmeError`. */
export interface MemoryQueues {
  readonly vectors: number;
  createCompletionQueue(queue: CompletionQueueSpec): void;
  createSubmissionQueue(queue: SubmissionQueueSpec): void;
  deleteCompletionQueue(id: number): void;
  /** Ends the queue's outstanding commands with Command Aborted due to SQ Deletion. */
  deleteSubmissionQueue(id: number): void;
  configureShadowDoorbells(doorbells: number, eventIndexes: number): void;
}

/** The host's memory, by bus address. An access fails whole unless the host has mapped all of it. */
export interface HostMemoryAccess {
  /** Whether the function may start an access at all. */
  readonly mastering: boolean;
  read(address: number, length: number): Buffer | undefined;
  write(address: number, bytes: Uint8Array): boolean;
}

/** What a controller needs from its door. A "vhost-user" or "local" controller has no registers to set and is always ready. */
export interface ControllerPort {
  readonly door: DoorName;
  /** Which PCIe function, TCP port or local connection it is, from 1. The drive's own commands and virtio have none. */
  readonly number?: number | undefined;
  /** Present on PCIe alone. */
  readonly queues?: MemoryQueues;
  /** Present on PCIe alone. */
  readonly memory?: HostMemoryAccess;
  /** The 16-byte Host Identifier of a Fabrics Connect. */
  readonly hostId?: Buffer;
  readonly hostNqn?: string;
  /** CC.EN was set. False means that the admin queues are unusable, which is a fatal status. */
  enable?(): boolean;
  /** A Controller Level Reset, from whatever cause: abandon every request and drop the queues. */
  disable?(): void;
  /** A shutdown has ended. The host may now free its queues, though it has not reset the controller. */
  shutDown?(): void;
  /** A namespace came, went, or changed its format or protection. */
  namespacesChanged?(): void;
  /** The drive was pulled out. Its controller has been reset. */
  removed?(): void;
  /** The Keep Alive timer ran out. */
  keepAliveExpired?(): void;
}

export interface Controller {
  readonly id: number;
  /** I/O queue pairs that the host may use: the profile's most, however many it asked for. */
  readonly ioQueueCount: number;
  /** Never throws, and completes the request unless it is an Asynchronous Event Request. */
  submit(request: Request): void;
  /** CAP, VS, CC, CSTS and NSSR, by dword. Other offsets read as zero and ignore writes. */
  readRegister(offset: number): number;
  writeRegister(offset: number, value: number): void;
  /** The timeout of a Fabrics Connect; 0 for none. */
  setKeepAliveTimeout(milliseconds: number): void;
  /** A Controller Level Reset that also clears CC, as a function level reset does. No TCG reset. */
  reset(): void;
  /** The door has abandoned the commands of one queue. New commands wait until those have ended. */
  queueDropped(): void;
  /** The host wrote a doorbell that does not exist, or a value that it cannot hold. Raises an error event. */
  reportDoorbellError(kind: "register" | "value"): void;
  /** Sets CSTS.CFS; commands go unanswered until a reset. Does nothing behind a door without registers. */
  failFatally(): void;
  close(): void;
}

/** The drive, as a door sees it. */
export interface DoorSide {
  readonly profile: Profile;
  /** Set while commands are watched or meddled with. */
  readonly interceptor: Interceptor | undefined;
  /** False while the drive is pulled out. A door then shows nothing of it. */
  readonly present: boolean;
  /** Over TCP, throws `NvmeError` if the drive has no room for another. */
  openController(port: ControllerPort): Controller;
  /** An attached namespace. */
  activeNamespace(nsid: number): NamespaceFacts | undefined;
  /**
   * The PCI device was reset, as by a guest's reboot or its waking: a TCG Hardware reset. The door resets its own
   * controller. `asleep` says that the host had put it in D3hot and not used it since.
   */
  deviceReset(asleep?: boolean): void;
  /** The host has put the PCI device in D3hot. True if that costs it power; the door then resets its own controller. */
  enteredD3(): boolean;
  /** A client has left the door. */
  disconnected(): void;
}

/** Stands between a door and its controller, to watch or to meddle. `proceed` runs the request, or one put in its place. */
export type Interceptor = (
  door: DoorName,
  request: Request,
  proceed: (request: Request) => void,
  controllerId: number,
) => void;

/** How many of each kind the drive is served with. */
export interface PortCounts {
  readonly pcie: number;
  readonly tcp: number;
}

/** The injected faults that strike elsewhere than at a command. A capability adds its own by `declare module`. */
export interface InjectedFaults {
  /** CC.EN was set: the milliseconds until CSTS.RDY follows, or Infinity. */
  readyDelay(): number;
}

/** What the subsystem asks of the drive around it. Commands that arrive during a reset wait for it. */
export interface SubsystemEvents {
  hardwareReset(asleep: boolean): Promise<void>;
  /** Whether it starts a power cycle. */
  enteredD3(): boolean;
  disconnected(): void;
  /** Some controller has had a Controller Level Reset. */
  controllerReset(): void;
  /** A line for the trace. */
  notice(text: string): void;
  /** Set, it brings the vendor command that cycles power into being. */
  readonly powerCycleRequested?: () => Promise<void>;
}
