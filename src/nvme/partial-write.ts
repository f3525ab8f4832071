// A Write that covers its first or last block only in part, for a virtio driver that does not know the block size.
import { type BlockRange, ownData } from "./block-range.js";
import type { IoCommand } from "./command-row.js";
import type { ControllerState } from "./controller/controller-state.js";
import type { Device } from "./device.js";
import { admit, refuseIfAbandoned } from "./io/admission.js";
import { NO_BLOCKS, namedRange } from "./io/footprint.js";
import type { Namespace } from "./namespace.js";
import type { KeptBytes, Request } from "./ports.js";
import { blockDwords, FORCE_UNIT_ACCESS } from "./spec/io.js";

/**
 * The Write row, made to read what it must keep. It has the namespace to itself meanwhile, so it can undo no other
 * command, whichever door that came through. It needs leave both to read those blocks and to write them.
 */
export function partialWrite(
  write: IoCommand,
  read: IoCommand,
  controller: ControllerState,
  kept: KeptBytes,
): IoCommand {
  // The zeros that stand in for a read-locked block must not be written back.
  const { getsZeros: _, ...strictRead } = read;

  async function fetch(device: Device, namespace: Namespace, request: Request, range: BlockRange): Promise<Buffer> {
    const bytes = Buffer.alloc(namespace.blockSize);
    const dwords = blockDwords(range.lba, range.blocks);
    // The other flags say how protection information is handled.
    dwords.cdw12 |= request.command.cdw12 & ~0xffff & ~FORCE_UNIT_ACCESS;
    const command = { ...request.command, ...dwords, opcode: read.opcode };
    const own = { command, queueId: request.queueId, data: ownData(bytes), abandoned: false, complete() {} };
    admit(device, controller, namespace, strictRead, own, NO_BLOCKS);
    await read.run(device, namespace, own, NO_BLOCKS, controller);
    return bytes;
  }

  async function readAndWrite(device: Device, namespace: Namespace, request: Request): Promise<void> {
    const { view, blockSize } = namespace;
    const { lba, blocks } = namedRange(request);
    const block = (at: number): Promise<Buffer> => fetch(device, namespace, request, { lba: at, blocks: 1 });
    refuseIfAbandoned(request);
    const edges = { before: Buffer.alloc(0) as Buffer, after: Buffer.alloc(0) as Buffer };
    if (kept.before > 0) edges.before = (await block(lba)).subarray(0, kept.before);
    if (kept.after > 0) edges.after = (await block(lba + blocks - 1)).subarray(blockSize - kept.after);
    // What was read under a key that has since been erased must not come back under the new one.
    if (namespace.view !== view) return readAndWrite(device, namespace, request);
    admit(device, controller, namespace, write, request, NO_BLOCKS);
    const map = (length: number): Uint8Array[] =>
      [edges.before, ...request.data.map(length - kept.before - kept.after, "to-drive"), edges.after].filter(
        (piece) => piece.length > 0,
      );
    const { command, queueId } = request;
    await write.run(
      device,
      namespace,
      { command, queueId, data: { map }, abandoned: false, complete() {} },
      NO_BLOCKS,
      controller,
    );
  }

  return {
    ...write,
    run(device, namespace, request) {
      const earlier = namespace.gate.settled();
      return namespace.gate.holdDuring(() => earlier.then(() => readAndWrite(device, namespace, request)));
    },
  };
}
