// How blocks and their metadata travel between the host's buffers and the drive's.
import { type DataBuffer, fillPieces, gather, scatter } from "../../../media/data-buffer.js";
import { checkTransferSize, type Site } from "../../command-row.js";
import { namedRange } from "../../io/footprint.js";
import type { Request } from "../../ports.js";
import { ProtectionFlag } from "../../spec/metadata.js";
import { Blocks, type Target } from "./blocks.js";
import { asksAction, type Expectation, expectationOf, standInExpectation, validate } from "./protection.js";

/** A Read, a Write or a Compare. Making one refuses a command that cannot be carried out. */
export class HostTransfer {
  readonly expected: Expectation;
  /** Whether the host knows nothing of metadata. */
  readonly blocksOnly: boolean;
  readonly #count: number;
  /** Where the metadata lies, if it travels at all. */
  readonly #metadata: DataBuffer | "inline" | undefined;

  constructor(
    { device, controller }: Site,
    private readonly target: Target,
    private readonly request: Request,
  ) {
    const { lba, blocks } = namedRange(request);
    const { settings, protection, blockSize } = target;
    this.#count = blocks;
    this.blocksOnly = !request.metadata && !controller.isFabrics;
    // A virtio host has no way to ask for a check.
    const checks = controller.port.door === "vhost-user" ? ProtectionFlag.CheckGuard : 0;
    this.expected = this.blocksOnly
      ? standInExpectation(lba, target, checks)
      : expectationOf(request.command, lba, target);
    validate(target, this.expected);
    if (this.blocksOnly || (asksAction(this.expected) && settings.size === protection?.size)) return;
    this.#metadata = settings.inline || controller.isFabrics ? "inline" : request.metadata;
    if (this.#metadata === "inline") checkTransferSize(device, blocks * (blockSize + settings.size));
  }

  receive(): Blocks {
    const blocks = Blocks.blank(this.target, this.#count);
    const { data, metadata } = blocks;
    if (this.#metadata !== "inline") {
      gather(this.request.data, data.length).copy(data);
      if (this.#metadata) gather(this.#metadata, metadata.length).copy(metadata);
      return blocks;
    }
    const sent = gather(this.request.data, data.length + metadata.length);
    for (let index = 0, offset = 0; index < blocks.count; index++) {
      offset += sent.copy(blocks.dataOf(index), 0, offset);
      offset += sent.copy(blocks.metadataOf(index), 0, offset);
    }
    return blocks;
  }

  send(blocks: Blocks): void {
    const { data, metadata } = blocks;
    if (this.#metadata !== "inline") {
      // Both buffers are checked before either is filled.
      const pieces = this.#metadata?.map(metadata.length, "to-host") ?? [];
      scatter(this.request.data, data);
      fillPieces(pieces, metadata);
      return;
    }
    const sent = Buffer.alloc(data.length + metadata.length);
    for (let index = 0, offset = 0; index < blocks.count; index++) {
      offset += blocks.dataOf(index).copy(sent, offset);
      offset += blocks.metadataOf(index).copy(sent, offset);
    }
    scatter(this.request.data, sent);
  }
}
