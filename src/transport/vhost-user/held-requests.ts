import { BlockRequest } from "./block-request.js";
import { RingError } from "./chain.js";
import type { DirtyLog } from "./dirty-log.js";
import type { InflightRecord } from "./inflight.js";
import { MAX_HELD_REQUESTS } from "./limits.js";
import type { Ring } from "./ring.js";
import { BlockStatus } from "./virtio.js";

/**
 * The requests of one ring, from when they are taken until they are handed back. With an inflight record they go back as
 * they end, and without one strictly in order. Either way the used index and the record say which are still owed, so none
 * is lost when this process is killed.
 */
export class HeldRequests {
  /** The available index of the next chain to take. */
  next = 0;
  usedIndex = 0;
  /** Oldest first. */
  readonly #requests: BlockRequest[] = [];
  /** The heads that an earlier process took, which come before the ring's. */
  #recovered: number[] = [];
  #record: InflightRecord | undefined;
  #anyEnded = false;
  readonly #ended: () => void;

  constructor(
    private readonly queueIndex: number,
    private readonly log: DirtyLog,
    ended: () => void,
  ) {
    this.#ended = () => {
      this.#anyEnded = true;
      ended();
    };
  }

  get isEmpty(): boolean {
    return this.#requests.length === 0;
  }

  /** The base that the front-end gave is no guide: after a restart cloud-hypervisor's lies past requests that are owed. */
  resume(ring: Ring, record: InflightRecord | undefined): void {
    this.usedIndex = ring.usedIndex;
    this.#record = record;
    this.#recovered = record?.recover(this.usedIndex) ?? [];
    this.next = (this.usedIndex + this.#recovered.length) & 0xffff;
  }

  /** How many may be taken now. Throws `RingError`, as `take` and `handBack` do. */
  takeable(ring: Ring): number {
    const held = this.#requests.length;
    const recovered = this.#recovered.length;
    return Math.min(recovered + ring.waiting(this.next, held + recovered), MAX_HELD_REQUESTS - held);
  }

  hasWork(ring: Ring): boolean {
    const offered = this.#recovered.length > 0 || ring.offersBeyond(this.next);
    return this.#anyEnded || (offered && this.#requests.length < MAX_HELD_REQUESTS);
  }

  take(ring: Ring): BlockRequest {
    const isRecovered = this.#recovered.length > 0;
    const chain = ring.chain(isRecovered ? (this.#recovered[0] as number) : ring.headAt(this.next));
    if (isRecovered) this.#recovered.shift();
    else {
      this.next = (this.next + 1) & 0xffff;
      this.#record?.taken(chain.head);
    }
    const request = new BlockRequest(chain, this.queueIndex, this.#ended);
    this.#requests.push(request);
    return request;
  }

  handBack(ring: Ring): void {
    if (!this.#anyEnded) return;
    this.#anyEnded = false;
    const requests = this.#requests;
    const record = this.#record;
    let count = 0;
    for (const { chain, status, written } of requests) {
      if (status === undefined) {
        if (record) continue;
        break;
      }
      if (!chain.putLastByte(status)) throw new RingError("a request's status lies outside the guest's memory");
      if (this.log.coversBuffers) chain.markWritable(this.log);
      ring.putUsed(this.usedIndex + count++, chain.head, status === BlockStatus.Ok ? written + 1 : 1);
      record?.addToBatch(chain.head);
    }
    if (count === 0) return;
    this.usedIndex = (this.usedIndex + count) & 0xffff;
    ring.publishUsed(this.usedIndex);
    record?.batchPublished(this.usedIndex);
    this.#dropEnded(count);
  }

  /**
   * Gives up the requests under way, and leaves the ring as if they had never been taken. A migration carries no inflight
   * record, so where later ones have overtaken them their heads are moved up in the available ring.
   */
  putBack(ring: Ring | undefined): void {
    const dropped = this.#requests.splice(0);
    for (const request of dropped) {
      request.abandoned = true;
      if (this.log.coversBuffers) request.chain.markWritable(this.log);
    }
    const heads = [...dropped.map(({ chain }) => chain.head), ...this.#recovered.splice(0)];
    this.next = (this.next - heads.length) & 0xffff;
    this.#anyEnded = false;
    if (!ring || !this.#record) return;
    for (const [offset, head] of heads.entries()) ring.restoreHead(this.next + offset, head);
    // Newest first, so that the record and the ring agree at every step.
    for (const head of heads.reverse()) this.#record.forget(head);
  }

  /** Removes the first `count` that have ended. */
  #dropEnded(count: number): void {
    const requests = this.#requests;
    let kept = 0;
    let left = count;
    for (const request of requests) {
      if (left > 0 && request.status !== undefined) left--;
      else requests[kept++] = request;
    }
    while (requests.length > kept) requests.pop();
  }
}
