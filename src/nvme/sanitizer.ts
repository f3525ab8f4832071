import type { Profile } from "../profile/schema.js";
import type { SecuritySubsystem } from "../siis/interface.js";
import { writeRefusal } from "../siis/lock-view.js";
import type { Clock } from "../support/clock.js";
import { errorMessage } from "../support/errors.js";
import type { Log } from "../support/log.js";
import { NvmeError } from "./error.js";
import type { Inventory } from "./inventory.js";
import type { Ledger } from "./ledger.js";
import { BACKGROUND_CHUNK_SIZE } from "./limits.js";
import type { SubsystemEvents } from "./ports.js";
import { quirkActs } from "./quirks.js";
import { chunksOf, scratchData } from "./scratch.js";
import { SanitizeAction, SanitizeFlag } from "./spec/admin.js";
import { SanitizeStatus, sanitizeLog } from "./spec/logs.js";
import { allocatedBytes } from "./state.js";

/** Erasing takes no time, but a host must be able to meet a drive that is sanitizing. */
const LEAST_DURATION_MS = 1000;
const NO_ESTIMATE = 0xffffffff;
const ALL_DONE = 0xffff;

const STATUS = {
  never: SanitizeStatus.Never,
  running: SanitizeStatus.InProgress,
  completed: SanitizeStatus.Completed,
  failed: SanitizeStatus.Failed,
  "failure-exited": SanitizeStatus.Failed,
} as const;

/** Where the reported drives stay: 1%. */
const STUCK_AT = 0.01;

/** The actions that erase, in the order of the log's estimates. */
export const SANITIZE_ACTION_NAMES = new Map<number, Profile["nvme"]["sanitizeActions"][number]>([
  [SanitizeAction.Overwrite, "overwrite"],
  [SanitizeAction.BlockErase, "block-erase"],
  [SanitizeAction.CryptoErase, "crypto-erase"],
]);

interface SanitizerParts {
  readonly profile: Profile;
  readonly events: SubsystemEvents;
  readonly clock: Clock;
  readonly log: Log;
  readonly security: () => SecuritySubsystem;
}

export function sanitizeAction(cdw10: number): number {
  return cdw10 & 0x7;
}

/**
 * The commit that starts a sanitize already moves every namespace to empty media. What runs in the background is the
 * removal of the old files and, for an overwrite that may not deallocate, the writing of its pattern.
 */
export class Sanitizer {
  #startedAt = 0;
  #overwritten = 0;
  #stopped = false;
  #stuck = false;
  #work: Promise<void> | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(
    private readonly parts: SanitizerParts,
    private readonly ledger: Ledger,
    private readonly inventory: Inventory,
    private readonly ended: () => void,
  ) {}

  get running(): boolean {
    return this.ledger.state.sanitize.status === "running";
  }

  /** Refuses a command that a sanitize, running or failed, rules out. */
  restrict(): void {
    const { status } = this.ledger.state.sanitize;
    if (status === "running") throw new NvmeError("SanitizeInProgress", "a sanitize is running");
    if (status === "failed") throw new NvmeError("SanitizeFailed", "the last sanitize failed; run another");
  }

  start(cdw10: number, pattern: number): Promise<void> {
    return this.inventory.update(async (change, quiesce) => {
      this.#checkMayProceed((cdw10 & SanitizeFlag.UnrestrictedExit) !== 0);
      const namespaces = this.inventory.all();
      for (const namespace of namespaces) namespace.refuseIfProtected();
      this.parts.security().sanitize(change, sanitizeAction(cdw10) === SanitizeAction.CryptoErase);
      await quiesce(namespaces);
      const sanitize = { status: "running", cdw10, pattern } as const;
      this.inventory.put(change, { ...this.inventory.blanked(namespaces), sanitize, erased: false });
      change.onCommit(() => this.resume());
    });
  }

  exitFailureMode(): Promise<void> {
    return this.inventory.update((change) => {
      this.#checkMayProceed(true);
      const { sanitize } = this.ledger.state;
      if (sanitize.status === "failed")
        this.ledger.put(change, { sanitize: { ...sanitize, status: "failure-exited" } });
    });
  }

  /** Runs the background part from its beginning, if a sanitize is under way. */
  resume(): void {
    if (!this.running || this.#stopped) return;
    this.#startedAt = this.parts.clock.now();
    this.#overwritten = 0;
    this.#stuck = quirkActs(this.parts, "endless-sanitize");
    if (this.#stuck) return;
    this.#cancelTimer = this.parts.clock.after(LEAST_DURATION_MS, () => {
      this.#work = this.#finish();
    });
  }

  async powerOff(): Promise<void> {
    this.#stopped = true;
    this.#cancelTimer?.();
    await this.#work;
  }

  log(): Buffer {
    const { sanitize, erased } = this.ledger.state;
    const overwrote = sanitize.status === "completed" && sanitizeAction(sanitize.cdw10) === SanitizeAction.Overwrite;
    const [overwrite, ...erases] = [...SANITIZE_ACTION_NAMES.values()].map((name) =>
      this.parts.profile.nvme.sanitizeActions.includes(name) ? LEAST_DURATION_MS / 1000 : NO_ESTIMATE,
    );
    return sanitizeLog.encode({
      progress: this.running ? Math.min(ALL_DONE - 1, Math.floor(this.#fractionDone() * ALL_DONE)) : ALL_DONE,
      status: STATUS[sanitize.status],
      passesDone: overwrote ? (sanitize.cdw10 >> 4) & 0xf || 16 : 0,
      globalDataErased: erased,
      cdw10: sanitize.cdw10,
      estimates: [overwrite ?? NO_ESTIMATE, ...erases, NO_ESTIMATE, ...erases],
    });
  }

  /** A failure is left for another sanitize alone to mend, unless the command that failed allowed more. */
  #checkMayProceed(unrestricted: boolean): void {
    const { status, cdw10 } = this.ledger.state.sanitize;
    if (status === "running" || (unrestricted && !(cdw10 & SanitizeFlag.UnrestrictedExit))) this.restrict();
  }

  get #keepsPattern(): boolean {
    const { cdw10 } = this.ledger.state.sanitize;
    return sanitizeAction(cdw10) === SanitizeAction.Overwrite && (cdw10 & SanitizeFlag.NoDeallocate) !== 0;
  }

  #fractionDone(): number {
    if (this.#stuck) return STUCK_AT;
    if (!this.#keepsPattern) return (this.parts.clock.now() - this.#startedAt) / LEAST_DURATION_MS;
    return this.#overwritten / Math.max(1, allocatedBytes(this.ledger.state.namespaces));
  }

  async #finish(): Promise<void> {
    const succeeded = await this.#erase().then(
      () => true,
      (error: unknown) => {
        this.parts.log.error(`the sanitize failed: ${errorMessage(error)}`);
        return false;
      },
    );
    if (this.#stopped) return;
    try {
      if (!succeeded) await this.#giveSpaceBack();
      await this.inventory.update((change) => {
        const sanitize = { ...this.ledger.state.sanitize, status: succeeded ? "completed" : "failed" } as const;
        this.ledger.put(change, { sanitize, erased: succeeded });
        change.onCommit(this.ended);
      });
    } catch (error) {
      this.parts.log.warn(`the sanitize starts again, since its end was not saved: ${errorMessage(error)}`);
      this.resume();
    }
  }

  async #erase(): Promise<void> {
    await this.inventory.update(() => this.inventory.removeOrphans());
    if (this.#keepsPattern) await this.#overwrite();
  }

  /** Only the last pass can be seen, and inverted or not, it writes the pattern as given. */
  async #overwrite(): Promise<void> {
    const word = Buffer.alloc(4);
    word.writeUInt32LE(this.ledger.state.sanitize.pattern);
    const data = scratchData(Buffer.alloc(BACKGROUND_CHUNK_SIZE, word));
    for (const namespace of this.inventory.all()) {
      for await (const { lba, blocks } of chunksOf({ lba: 0, blocks: namespace.blocks }, namespace.blockSize)) {
        if (this.#stopped) return;
        const refusal = writeRefusal(namespace.view, lba, blocks);
        if (refusal) throw new Error(refusal);
        await namespace.gate.track(Promise.resolve(namespace.media.write(namespace.view, lba, blocks, data)));
        this.#overwritten += blocks * namespace.blockSize;
      }
      await namespace.flush();
    }
  }

  /** An overwrite that filled the disk would leave no room to record its failure. */
  async #giveSpaceBack(): Promise<void> {
    await Promise.allSettled(
      this.inventory.all().map(async ({ media, blocks }) => {
        await media.deallocate(0, blocks);
        await media.flush();
      }),
    );
  }
}
