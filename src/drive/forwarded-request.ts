import type { DataBuffer } from "../media/data-buffer.js";
import type { Request } from "../nvme/ports.js";

/** A request that stands in for `original`, with its completion, and perhaps its data, passing through other hands. */
export function forwardedRequest(
  original: Request,
  complete: Request["complete"],
  data: DataBuffer = original.data,
): Request {
  return {
    command: original.command,
    queueId: original.queueId,
    data,
    kept: original.kept,
    metadata: original.metadata,
    get abandoned(): boolean {
      return original.abandoned;
    },
    complete,
  };
}
