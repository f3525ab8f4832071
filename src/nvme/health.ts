import type { Decoded } from "../support/layout.js";
import type { NvmeError } from "./error.js";
import { ERROR_LOG_ENTRIES } from "./limits.js";
import type { Namespace } from "./namespace.js";
import type { Request } from "./ports.js";
import type { FeatureValues, Traffic } from "./saved/records.js";
import type { SavedState } from "./saved/saved-state.js";
import { CriticalWarning, errorLogEntry, smartLog } from "./spec/logs.js";
import { DO_NOT_RETRY, STATUS_MASK, Status } from "./spec/status.js";

/** In kelvins. */
export const Temperature = { Composite: 308, Warning: 343, Critical: 358 } as const;

const SECTOR_SIZE = 512;
const SECTORS_PER_DATA_UNIT = 1000;
const SPARE_THRESHOLD = 10;
/** In an error log entry: no queue, no command, or no one parameter. */
const NOT_SPECIFIC = 0xffff;

type ErrorEntry = Partial<Decoded<typeof errorLogEntry>>;

/** The SMART and Error Information logs. */
export class Health {
  /** Critical Warning bits that a fault has set. */
  injectedWarnings = 0;
  #errors: ErrorEntry[] = [];

  constructor(private readonly saved: SavedState) {}

  countRead({ traffic }: Namespace, commands: number, bytes: number): void {
    traffic.readCommands += commands;
    traffic.sectorsRead += bytes / SECTOR_SIZE;
    this.saved.counters.readCommands += commands;
    this.saved.counters.sectorsRead += bytes / SECTOR_SIZE;
  }

  countWrite({ traffic }: Namespace, commands: number, bytes: number): void {
    traffic.writeCommands += commands;
    traffic.sectorsWritten += bytes / SECTOR_SIZE;
    this.saved.counters.writeCommands += commands;
    this.saved.counters.sectorsWritten += bytes / SECTOR_SIZE;
  }

  recordFailure(
    { queueId, command }: Request,
    { statusField, details }: Pick<NvmeError, "statusField" | "details">,
  ): void {
    const status = statusField & STATUS_MASK;
    // Those of the media, and the three checks of protection information.
    if (status >= Status.WriteFault && status < Status.CompareFailure) this.saved.counters.mediaErrors++;
    this.#record({ queueId, commandId: command.id, nsid: command.nsid, status: statusField, ...details });
  }

  recordDoorbellError(): void {
    this.#record({ queueId: NOT_SPECIFIC, commandId: NOT_SPECIFIC, status: Status.InvalidField | DO_NOT_RETRY });
  }

  /** Temperature thresholds are each controller's own. */
  criticalWarning({ overTemperature, underTemperature }: FeatureValues): number {
    const outside = Temperature.Composite >= overTemperature || Temperature.Composite <= underTemperature;
    return this.injectedWarnings | (outside ? CriticalWarning.Temperature : 0);
  }

  /** `traffic` takes the place of the whole drive's. */
  smartLog(features: FeatureValues, traffic?: Traffic): Buffer {
    const { powerOnHours } = this.saved;
    const counters = { ...this.saved.counters, ...traffic };
    return smartLog.encode({
      ...counters,
      criticalWarning: this.criticalWarning(features),
      temperature: this.injectedWarnings & CriticalWarning.Temperature ? Temperature.Critical : Temperature.Composite,
      availableSpare: this.injectedWarnings & CriticalWarning.Spare ? SPARE_THRESHOLD - 1 : 100,
      spareThreshold: SPARE_THRESHOLD,
      dataUnitsRead: Math.ceil(counters.sectorsRead / SECTORS_PER_DATA_UNIT),
      dataUnitsWritten: Math.ceil(counters.sectorsWritten / SECTORS_PER_DATA_UNIT),
      powerOnHours,
      errorLogEntries: counters.errors,
    });
  }

  errorLog(hideLbas: boolean): Buffer {
    const entries = this.#errors.map((entry) => errorLogEntry.encode(hideLbas ? { ...entry, lba: 0 } : entry));
    const unused = Buffer.alloc((ERROR_LOG_ENTRIES - entries.length) * errorLogEntry.size);
    return Buffer.concat([...entries, unused]);
  }

  #record(entry: ErrorEntry): void {
    const newest = { ...entry, count: ++this.saved.counters.errors, parameterLocation: NOT_SPECIFIC };
    this.#errors = [newest, ...this.#errors.slice(0, ERROR_LOG_ENTRIES - 1)];
  }
}
