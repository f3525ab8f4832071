import { closeSync } from "node:fs";
import { addon, type Mapping } from "../../addon/addon.js";
import { PAGE_SIZE, Register } from "../../nvme/spec/registers.js";
import { BAR0_SIZE } from "./pci-config.js";

/** After the last work, the page is watched without a pause for this long. */
const SPIN_MS = 0.5;
/** Then each pause is this share of the time that it has been quiet, so the delay is small beside the host's own. */
const PAUSE_SHARE = 1 / 16;
/** Waking costs CPU time, and at this pace an idle drive uses well under 1% of a core. */
export const LONGEST_PAUSE_MS = 32;

/** BAR0's doorbells as memory that the client maps. A write there sends no message, so the page has to be looked at. */
export class DoorbellPage {
  /** A file as long as BAR0, since a client maps the page at its place in the BAR. */
  readonly fd = addon().createMemoryFile(BAR0_SIZE);
  readonly dwords: Uint32Array;
  readonly #mapping: Mapping;
  #lastWork = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor() {
    try {
      this.#mapping = new (addon().Mapping)(this.fd, Register.Doorbells, PAGE_SIZE, true);
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
    this.dwords = new Uint32Array(this.#mapping.window(0, PAGE_SIZE));
  }

  noteWork(): void {
    this.#lastWork = performance.now();
  }

  /** Has `look` called after a pause. False if it is too soon for one. */
  pause(look: () => void): boolean {
    const quiet = performance.now() - this.#lastWork;
    if (quiet < SPIN_MS) return false;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(look, Math.min(Math.ceil(quiet * PAUSE_SHARE), LONGEST_PAUSE_MS));
    return true;
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#mapping.unmap();
    closeSync(this.fd);
  }
}
