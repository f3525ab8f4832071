import { NvmeError } from "../error.js";
import { MAX_ASYNC_EVENT_REQUESTS } from "../limits.js";

const typeOf = (event: number): number => event & 0x7;
const logOf = (event: number): number => event >> 16;

interface Waiter {
  readonly commandId: number;
  readonly resolve: (event: number) => void;
  readonly reject: (error: NvmeError) => void;
}

/** One controller's asynchronous events. Reporting one masks its type until its log page is read. */
export class AsyncEvents {
  readonly #waiters: Waiter[] = [];
  #pending: number[] = [];
  #reported: number[] = [];

  /** Never settles if the controller is reset first, since a reset leaves the request without a completion. */
  next(commandId: number): Promise<number> {
    if (this.#waiters.length >= MAX_ASYNC_EVENT_REQUESTS) {
      throw new NvmeError("AsyncEventLimitExceeded", `${MAX_ASYNC_EVENT_REQUESTS} requests are already waiting`);
    }
    return new Promise((resolve, reject) => {
      this.#waiters.push({ commandId, resolve, reject });
      this.#deliver();
    });
  }

  /** Whether there was such a request. */
  abort(commandId: number): boolean {
    const index = this.#waiters.findIndex((waiter) => waiter.commandId === commandId);
    if (index >= 0) this.#waiters.splice(index, 1)[0]?.reject(new NvmeError("AbortRequested", "the host aborted it"));
    return index >= 0;
  }

  raise(event: number): void {
    if (!this.#pending.includes(event)) this.#pending.push(event);
    this.#deliver();
  }

  logRead(logId: number): void {
    this.#pending = this.#pending.filter((event) => logOf(event) !== logId);
    this.#reported = this.#reported.filter((event) => logOf(event) !== logId);
    this.#deliver();
  }

  #deliver(): void {
    for (const event of this.#pending) {
      if (this.#reported.some((other) => typeOf(other) === typeOf(event))) continue;
      const waiter = this.#waiters.shift();
      if (!waiter) return;
      this.#pending = this.#pending.filter((other) => other !== event);
      this.#reported.push(event);
      waiter.resolve(event);
    }
  }
}
