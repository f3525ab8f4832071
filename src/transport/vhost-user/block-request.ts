import type { Chain } from "./chain.js";

/** A virtio-blk request, from when it is taken off its ring until it is put back. */
export class BlockRequest {
  /** A `BlockStatus`, once it has ended. */
  status: number | undefined;
  /** Bytes given to the guest, the status aside. */
  written = 0;
  abandoned = false;

  constructor(
    readonly chain: Chain,
    readonly queueIndex: number,
    private readonly ended: () => void,
  ) {}

  end(status: number): void {
    if (this.abandoned) return;
    this.status = status;
    this.ended();
  }
}
