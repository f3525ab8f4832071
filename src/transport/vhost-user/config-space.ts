import { Channel } from "../socket/channel.js";
import type { Disk } from "./disk.js";
import { CONFIG_CHANGED, configAccess, encodeMessage, framing, MAX_CONFIG_SIZE } from "./protocol.js";
import { WRITEBACK_OFFSET } from "./virtio.js";

/** The guest's own doing, so no reason to drop a front-end that cannot be told of it. */
export class ReadOnlyConfig extends Error {}

/** The disk's configuration, as one front-end reads it, writes it and hears of its changes. */
export class ConfigSpace {
  #toFrontEnd: Channel | undefined;
  /** As the front-end last read it. */
  #known: Buffer | undefined;

  constructor(private readonly disk: Disk) {}

  /** A front-end that reconnects does not read it again. */
  get wasRead(): boolean {
    return this.#known !== undefined;
  }

  /** Takes the descriptor over, unless it throws. */
  setChannel(fd: number): void {
    this.close();
    this.#toFrontEnd = new Channel(fd, framing, { message() {}, closed() {} });
  }

  read(payload: Buffer): Buffer {
    const access = configAccess.decode(payload);
    // An empty reply is how this message fails.
    if (access.offset + access.size > MAX_CONFIG_SIZE) return Buffer.alloc(0);
    this.#known = this.disk.config();
    const space = Buffer.concat([this.#known], MAX_CONFIG_SIZE);
    return Buffer.concat([configAccess.encode(access), space.subarray(access.offset, access.offset + access.size)]);
  }

  /** Only `writeback` can change. With a flag, as in a migration, other fields may come with it. */
  write(payload: Buffer): void {
    const { offset, size, flags } = configAccess.decode(payload);
    const bytes = payload.subarray(configAccess.size);
    if (bytes.length !== size)
      throw new Error(`a write of the configuration claims ${size} bytes and has ${bytes.length}`);
    const writeback = bytes[WRITEBACK_OFFSET - offset];
    if (writeback === undefined || (size > 1 && flags === 0)) {
      throw new ReadOnlyConfig("of the configuration, only the write-cache switch can be written");
    }
    this.disk.writeCache.choose(writeback !== 0);
    this.#known?.writeUInt8(Number(writeback !== 0), WRITEBACK_OFFSET);
  }

  /** Call it only while a ring runs: a stopped QEMU ignores the news and, before 7.2, crashes on it. */
  announceIfChanged(): void {
    if (!this.#known?.equals(this.disk.config())) this.#toFrontEnd?.send(encodeMessage(CONFIG_CHANGED, 0));
  }

  close(): void {
    this.#toFrontEnd?.close();
  }
}
