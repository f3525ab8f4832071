// The client's end of vfio-user. The server may be anybody's, and may be slow, wrong or gone.
import { constants } from "node:os";
import { addon } from "../../../addon/addon.js";
import { errorCode, UserError } from "../../../support/errors.js";
import { asNumber, bigLe, type Layout, layout } from "../../../support/layout.js";
import { MiB } from "../../../support/size.js";
import { Channel, type Framing } from "../../../transport/socket/channel.js";
import {
  deviceInfo,
  dmaMap,
  framing,
  header,
  IrqAction,
  IrqData,
  irqInfo,
  irqSet,
  MessageType,
  regionAccess,
  regionInfo,
  VfioCommand,
  version,
} from "../../../transport/vfio-user/protocol.js";
import { ProtocolError } from "../../errors.js";
import { GREETING_TIMEOUT_MS } from "../timeouts.js";
import type { HostMemory } from "./memory.js";

/** What a server sends that does not map our memory, or chooses not to use its mapping. */
const ServerCommand = { DmaRead: 11, DmaWrite: 12 } as const;
/** The data follows, in a write and in the reply to a read. */
const dmaAccess = layout(16, { address: asNumber(bigLe(0)), count: asNumber(bigLe(8)) });

/** The protocol's default, which some servers assume whatever they are told. */
const MAX_DATA_SIZE = MiB;
const FRAMING: Framing = { ...framing, maxMessageSize: header.size + dmaAccess.size + MAX_DATA_SIZE };
const CAPABILITIES = { max_msg_fds: 8, max_data_xfer_size: MAX_DATA_SIZE, twin_socket: { supported: true } };
const EMPTY: Buffer = Buffer.alloc(0);

const NOT_CONNECTED: Readonly<Record<string, string>> = {
  ENOENT: "there is no such socket",
  ECONNREFUSED: "no server listens there",
  EACCES: "permission denied",
  ENAMETOOLONG: "a socket's path has at most 107 bytes",
  EAGAIN: "the server takes no more clients",
};

/** The server answered a message with an error number. */
export class RefusedError extends ProtocolError {}

interface Call {
  readonly command: number;
  settle(reply: Buffer | Error): void;
}

export class VfioUserClient {
  readonly channel: Channel;
  /** Resolves when the connection has ended, with the error that every later call gets. */
  readonly closed: Promise<Error>;
  /** On which a server sends its own commands, so that they cannot cross ours. */
  #twin: Channel | undefined;
  #end: Error | undefined;
  #lastId = 0;
  readonly #calls = new Map<number, Call>();

  constructor(
    socket: string,
    private readonly memory: HostMemory | undefined,
    private readonly timeoutMs: number,
  ) {
    let ended: (error: Error) => void;
    this.closed = new Promise((resolve) => {
      ended = resolve;
    });
    this.channel = new Channel(connect(socket), FRAMING, {
      message: (bytes, descriptors) => this.#received(this.channel, bytes, descriptors),
      closed: (fault) => {
        this.#end = new ProtocolError(`the vfio-user connection has ended${fault ? `: ${fault}` : ""}`);
        this.#twin?.close();
        for (const call of this.#calls.values()) call.settle(this.#end);
        ended(this.#end);
      },
    });
  }

  throwIfClosed(): void {
    if (this.#end) throw this.#end;
  }

  /** Resolves with the whole reply. A server that takes too long is dropped. */
  exchange(command: number, payload = EMPTY, descriptors: readonly number[] = []): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.throwIfClosed();
      const id = this.#nextId();
      const timeoutMs =
        command === VfioCommand.Version ? Math.min(this.timeoutMs, GREETING_TIMEOUT_MS) : this.timeoutMs;
      const late = `the server did not answer ${commandName(command)} in ${timeoutMs / 1000} s`;
      const timer = setTimeout(() => this.channel.close(late), timeoutMs);
      const settle = (reply: Buffer | Error): void => {
        clearTimeout(timer);
        this.#calls.delete(id);
        if (reply instanceof Error) reject(reply);
        else resolve(reply);
      };
      this.#calls.set(id, { command, settle });
      this.channel.send(message({ id, command }, payload), descriptors);
    });
  }

  /** Resolves with the reply's payload, or rejects with `RefusedError`. */
  async call(command: number, payload?: Buffer, descriptors?: readonly number[]): Promise<Buffer> {
    const reply = await this.exchange(command, payload, descriptors);
    const { failed, errno } = header.decode(reply);
    if (failed) throw new RefusedError(`the vfio-user server refused ${commandName(command)} with errno ${errno}`);
    return reply.subarray(header.size);
  }

  /** A message that wants no reply. */
  notify(command: number, payload: Buffer): void {
    this.channel.send(message({ id: this.#nextId(), command, noReply: true }, payload));
  }

  async negotiate(): Promise<void> {
    const json = Buffer.from(`${JSON.stringify({ capabilities: CAPABILITIES })}\0`);
    const offer = Buffer.concat([version.encode({ major: 0, minor: 1 }), json]);
    const { major } = await this.#ask(VfioCommand.Version, offer, version);
    if (major !== 0) throw new ProtocolError(`the server speaks version ${major} of vfio-user, and only 0 is known`);
  }

  describeDevice(): Promise<{ pci: boolean; resettable: boolean; irqs: number }> {
    return this.#ask(VfioCommand.GetInfo, deviceInfo.encode({ argsz: deviceInfo.size }), deviceInfo);
  }

  async regionSize(index: number): Promise<number> {
    const question = regionInfo.encode({ argsz: regionInfo.size, index });
    return (await this.#ask(VfioCommand.GetRegionInfo, question, regionInfo)).size;
  }

  async interruptCount(index: number): Promise<number> {
    return (await this.#ask(VfioCommand.GetIrqInfo, irqInfo.encode({ argsz: irqInfo.size, index }), irqInfo)).count;
  }

  /** One at a time, since a server need not take more descriptors in a message. */
  async routeInterrupt(index: number, vector: number, eventfd: number): Promise<void> {
    const how = { data: IrqData.Eventfds, action: IrqAction.Trigger };
    const payload = irqSet.encode({ argsz: irqSet.size, ...how, index, start: vector, count: 1 });
    await this.call(VfioCommand.SetIrqs, payload, [eventfd]);
  }

  async share({ region: { address, size, fd } }: HostMemory): Promise<void> {
    const payload = dmaMap.encode({ argsz: dmaMap.size, readable: true, writable: true, address, size });
    await this.call(VfioCommand.DmaMap, payload, [fd]);
  }

  async readBytes(region: number, offset: number, count: number): Promise<Buffer> {
    const reply = await this.call(VfioCommand.RegionRead, regionAccess.encode({ region, offset, count }));
    if (reply.length !== regionAccess.size + count) throw cutShort(VfioCommand.RegionRead);
    return reply.subarray(regionAccess.size);
  }

  async read(region: number, offset: number, size = 4): Promise<number> {
    return (await this.readBytes(region, offset, size)).readUIntLE(0, size);
  }

  write(region: number, offset: number, value: number, size = 4): Promise<Buffer> {
    const data = Buffer.alloc(4);
    data.writeUInt32LE(value >>> 0);
    const access = regionAccess.encode({ region, offset, count: size });
    return this.call(VfioCommand.RegionWrite, Buffer.concat([access, data.subarray(0, size)]));
  }

  async #ask<T>(command: number, question: Buffer, answer: Layout<T>): Promise<T> {
    const reply = await this.call(command, question);
    if (reply.length < answer.size) throw cutShort(command);
    return answer.decode(reply);
  }

  #nextId(): number {
    this.#lastId = (this.#lastId + 1) & 0xffff;
    return this.#lastId;
  }

  /** Throwing drops the connection. */
  #received(channel: Channel, bytes: Buffer, descriptors: number[]): void {
    const { id, command, type, noReply } = header.decode(bytes);
    if (type === MessageType.Command) {
      const reply = this.#serve(command, bytes.subarray(header.size));
      const outcome = typeof reply === "number" ? { failed: true, errno: reply } : {};
      const payload = typeof reply === "number" ? EMPTY : reply;
      if (!noReply) channel.send(message({ id, command, type: MessageType.Reply, ...outcome }, payload));
      return;
    }
    const call = this.#calls.get(id);
    // Some servers acknowledge a write that asked for no reply.
    if (!call) return;
    if (type !== MessageType.Reply || call.command !== command)
      throw new Error("the server answered no message of ours");
    // The twin socket is the only descriptor that this reply can carry.
    if (command === VfioCommand.Version) this.#adoptTwin(descriptors);
    call.settle(bytes);
  }

  #adoptTwin(descriptors: number[]): void {
    const [fd] = descriptors;
    if (fd === undefined || this.#twin) return;
    const twin: Channel = new Channel(fd, FRAMING, {
      message: (bytes, passed) => this.#received(twin, bytes, passed),
      closed: (fault) => this.channel.close(fault),
    });
    descriptors.shift();
    this.#twin = twin;
  }

  /** The reply's payload, or an error number. */
  #serve(command: number, payload: Buffer): Buffer | number {
    if (command !== ServerCommand.DmaRead && command !== ServerCommand.DmaWrite) return constants.errno.ENOTSUP;
    if (payload.length < dmaAccess.size) return constants.errno.EINVAL;
    const { address, count } = dmaAccess.decode(payload);
    const [access, data] = [payload.subarray(0, dmaAccess.size), payload.subarray(dmaAccess.size)];
    if (count > MAX_DATA_SIZE || !this.memory?.holds(address, count)) return constants.errno.EFAULT;
    if (command === ServerCommand.DmaRead) return Buffer.concat([access, this.memory.bytes(address, count)]);
    if (data.length !== count) return constants.errno.EINVAL;
    data.copy(this.memory.bytes(address, count));
    return access;
  }
}

function connect(socket: string): number {
  try {
    return addon().connect(socket);
  } catch (error) {
    const code = errorCode(error);
    if (code === undefined) throw error;
    throw new UserError(`cannot connect to ${socket}: ${NOT_CONNECTED[code] ?? code}`);
  }
}

function message(fields: Parameters<typeof header.encode>[0], payload: Buffer): Buffer {
  return Buffer.concat([header.encode({ ...fields, size: header.size + payload.length }), payload]);
}

function commandName(command: number): string {
  return Object.entries(VfioCommand).find(([, code]) => code === command)?.[0] ?? `command ${command}`;
}

function cutShort(command: number): ProtocolError {
  return new ProtocolError(`the vfio-user server's reply to ${commandName(command)} has the wrong size`);
}
