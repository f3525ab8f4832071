import { UnderWay } from "../support/under-way.js";

/** Knows which jobs are under way, and can make new ones wait. */
export class Gate extends UnderWay {
  #holds = 0;
  #opening: Promise<void> | undefined;
  #open: (() => void) | undefined;

  /** Undefined while the gate is open. Otherwise wait for it, and then look again. */
  get opening(): Promise<void> | undefined {
    return this.#opening;
  }

  /** Closes the gate until the function returned is called. Holds may overlap. */
  hold(): () => void {
    this.#holds++;
    this.#opening ??= new Promise((resolve) => {
      this.#open = resolve;
    });
    return () => {
      if (--this.#holds > 0) return;
      this.#opening = undefined;
      this.#open?.();
    };
  }

  async holdDuring(work: () => Promise<void>): Promise<void> {
    const release = this.hold();
    try {
      await work();
    } finally {
      release();
    }
  }
}
