import { writeRefusal } from "../../../siis/lock-view.js";
import { errorMessage } from "../../../support/errors.js";
import { chunksOf, ownData } from "../../block-range.js";
import type { Device } from "../../device.js";
import { NvmeError } from "../../error.js";
import { metadataOfPattern } from "../../lba-formats.js";
import { BACKGROUND_CHUNK_SIZE } from "../../limits.js";
import { quirkActs } from "../../quirks.js";
import { allocatedBytes } from "../../saved/records.js";
import { SanitizeAction, SanitizeFlag } from "../../spec/admin.js";
import { AsyncEvent } from "../../spec/completion.js";
import { GLOBAL_DATA_ERASED, LAST_SANITIZE, type LastSanitize } from "./state.js";

declare module "../../hooks.js" {
  interface DeviceEvents {
    sanitizeStarted: { readonly cdw10: number };
    sanitizeEnded: { readonly succeeded: boolean };
  }
}

declare module "../../ports.js" {
  interface InjectedFaults {
    sanitizeStarts(): void;
    /** What the faults that struck the last sanitize, and are still armed, do to it. Infinity is stuck. */
    sanitizeFault(): { readonly durationMs: number; readonly fails: boolean };
  }
}

/** Erasing takes no time, but a host must be able to meet a drive that is sanitizing. */
export const LEAST_DURATION_MS = 1000;
/** Where the reported drives stay: 1%. */
const STUCK_AT = 0.01;

export function sanitizeAction(cdw10: number): number {
  return cdw10 & 0x7;
}

/**
 * The commit that starts a sanitize already moves every namespace to empty media. What runs in the background is the
 * removal of the old files and, for an overwrite that may not deallocate, the writing of its pattern.
 */
export class SanitizeOperation {
  readonly #last: { readonly value: LastSanitize };
  #startedAt = 0;
  #overwritten = 0;
  #stopped = false;
  /** For its time to be up; the background work follows that. */
  #waiting = false;
  #endless = false;
  #work: Promise<void> | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(private readonly device: Device) {
    this.#last = device.saved.follow(LAST_SANITIZE);
  }

  get last(): LastSanitize {
    return this.#last.value;
  }

  get running(): boolean {
    return this.last.status === "running";
  }

  get fractionDone(): number {
    if (this.#durationMs === Infinity) return STUCK_AT;
    if (!this.#keepsPattern) return (this.device.parts.clock.now() - this.#startedAt) / this.#durationMs;
    return this.#overwritten / Math.max(1, allocatedBytes(this.device.saved.state.namespaces));
  }

  /** Refuses a command that a sanitize, running or failed, rules out. */
  restrict(): void {
    const { status } = this.last;
    if (status === "running") throw new NvmeError("SanitizeInProgress", "a sanitize is running");
    if (status === "failed") throw new NvmeError("SanitizeFailed", "the last sanitize failed; run another");
  }

  async start(cdw10: number, pattern: number): Promise<void> {
    const { inventory, saved, parts } = this.device;
    await inventory.update(async (change, quiesce) => {
      this.#checkMayProceed((cdw10 & SanitizeFlag.UnrestrictedExit) !== 0);
      const namespaces = inventory.all();
      for (const namespace of namespaces) namespace.refuseIfReadOnly();
      parts.security().sanitize(change, sanitizeAction(cdw10) === SanitizeAction.CryptoErase);
      await quiesce(namespaces);
      inventory.put(change, inventory.blanked(namespaces));
      saved.put(change, LAST_SANITIZE.set({ status: "running", cdw10, pattern }));
      saved.put(change, GLOBAL_DATA_ERASED.set(false));
      change.onCommit(() => {
        parts.faults().sanitizeStarts();
        this.resume();
      });
    });
    this.device.emit("sanitizeStarted", { cdw10 });
  }

  exitFailureMode(): Promise<void> {
    const { inventory, saved } = this.device;
    return inventory.update((change) => {
      this.#checkMayProceed(true);
      if (this.last.status === "failed")
        saved.put(change, LAST_SANITIZE.set({ ...this.last, status: "failure-exited" }));
    });
  }

  /** Runs the background part from its beginning, if a sanitize is under way. */
  resume(): void {
    if (!this.running || this.#stopped) return;
    const { parts } = this.device;
    this.#startedAt = parts.clock.now();
    this.#overwritten = 0;
    this.#endless = quirkActs(parts, "endless-sanitize");
    this.#waiting = true;
    this.reschedule();
  }

  /** Call it when the time that the sanitize takes may have changed. */
  reschedule(): void {
    if (!this.#waiting || this.#stopped) return;
    const { clock } = this.device.parts;
    this.#cancelTimer?.();
    if (this.#durationMs === Infinity) return;
    this.#cancelTimer = clock.after(Math.max(0, this.#startedAt + this.#durationMs - clock.now()), () => {
      this.#waiting = false;
      this.#work = this.#finish();
    });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelTimer?.();
    await this.#work;
  }

  /** A failure is left for another sanitize alone to mend, unless the command that failed allowed more. */
  #checkMayProceed(unrestricted: boolean): void {
    const { status, cdw10 } = this.last;
    if (status === "running" || (unrestricted && !(cdw10 & SanitizeFlag.UnrestrictedExit))) this.restrict();
  }

  get #durationMs(): number {
    if (this.#endless) return Infinity;
    return Math.max(LEAST_DURATION_MS, this.device.parts.faults().sanitizeFault().durationMs);
  }

  get #keepsPattern(): boolean {
    const { cdw10 } = this.last;
    return sanitizeAction(cdw10) === SanitizeAction.Overwrite && (cdw10 & SanitizeFlag.NoDeallocate) !== 0;
  }

  async #finish(): Promise<void> {
    const { inventory, saved, parts, controllers } = this.device;
    const succeeded = await this.#erase().then(
      () => !parts.faults().sanitizeFault().fails,
      (error: unknown) => {
        parts.log.error(`the sanitize failed: ${errorMessage(error)}`);
        return false;
      },
    );
    if (this.#stopped) return;
    try {
      if (!succeeded) await this.#giveSpaceBack();
      await inventory.update((change) => {
        saved.put(change, LAST_SANITIZE.set({ ...this.last, status: succeeded ? "completed" : "failed" }));
        saved.put(change, GLOBAL_DATA_ERASED.set(succeeded));
        change.onCommit(() => {
          for (const { events } of controllers()) events.raise(AsyncEvent.SanitizeCompleted);
          this.device.emit("sanitizeEnded", { succeeded });
        });
      });
    } catch (error) {
      parts.log.warn(`the sanitize starts again, since its end was not saved: ${errorMessage(error)}`);
      this.resume();
    }
  }

  async #erase(): Promise<void> {
    const { inventory } = this.device;
    await inventory.update(() => inventory.removeOrphans());
    if (this.#keepsPattern) await this.#overwrite();
  }

  /** Only the last pass can be seen, and inverted or not, it writes the pattern as given. */
  async #overwrite(): Promise<void> {
    const word = Buffer.alloc(4);
    word.writeUInt32LE(this.last.pattern);
    const data = ownData(Buffer.alloc(BACKGROUND_CHUNK_SIZE, word));
    for (const namespace of this.device.inventory.all()) {
      const metadata = metadataOfPattern(namespace.record, word, BACKGROUND_CHUNK_SIZE / namespace.blockSize);
      for await (const { lba, blocks } of chunksOf({ lba: 0, blocks: namespace.blocks }, namespace.blockSize)) {
        if (this.#stopped) return;
        const refusal = writeRefusal(namespace.view, lba, blocks);
        if (refusal) throw new Error(refusal);
        await namespace.gate.track(Promise.resolve(namespace.media.write(namespace.view, lba, blocks, data, metadata)));
        this.#overwritten += blocks * namespace.blockSize;
      }
      await namespace.flush();
    }
  }

  /** An overwrite that filled the disk would leave no room to record its failure. */
  async #giveSpaceBack(): Promise<void> {
    await Promise.allSettled(
      this.device.inventory.all().map(async ({ media, blocks }) => {
        await media.deallocate(0, blocks);
        await media.flush();
      }),
    );
  }
}
