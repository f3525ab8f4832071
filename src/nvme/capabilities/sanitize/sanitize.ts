// Sanitize: its command, its log, and what it rules out while it runs or after it has failed.
import type { Pending } from "../../../media/media.js";
import type { Profile } from "../../../profile/schema.js";
import type { Capability } from "../../capability.js";
import { type AdminCall, type AdminCommand, checkField, type LogPage } from "../../command-row.js";
import type { CapabilityModule, Device } from "../../device.js";
import type { Listeners } from "../../hooks.js";
import { overrun } from "../../overrun.js";
import { quirkActs } from "../../quirks.js";
import { SanitizeAction } from "../../spec/admin.js";
import { identifyController } from "../../spec/identify.js";
import { Effect, LogId, SanitizeStatus, sanitizeLog } from "../../spec/logs.js";
import { AdminOpcode } from "../../spec/opcodes.js";
import { PAGE_SIZE } from "../../spec/registers.js";
import { LEAST_DURATION_MS, SanitizeOperation, sanitizeAction } from "./operation.js";
import { GLOBAL_DATA_ERASED, LAST_SANITIZE } from "./state.js";

type ActionName = Profile["nvme"]["sanitizeActions"][number];

const NO_ESTIMATE = 0xffffffff;
const ALL_DONE = 0xffff;
/** NODMMAS. */
const MEDIA_NOT_MODIFIED = 1;

const ACTION_NAMES: Readonly<Record<number, ActionName>> = {
  [SanitizeAction.BlockErase]: "block-erase",
  [SanitizeAction.Overwrite]: "overwrite",
  [SanitizeAction.CryptoErase]: "crypto-erase",
};

const STATUS = {
  never: SanitizeStatus.Never,
  running: SanitizeStatus.InProgress,
  completed: SanitizeStatus.Completed,
  failed: SanitizeStatus.Failed,
  "failure-exited": SanitizeStatus.Failed,
} as const;

/** What runs during a sanitize, and after one has failed (NVMe 1.4, 8.15.1). Another Sanitize is the way out of a failure. */
const ALLOWED_COMMANDS: ReadonlySet<number> = new Set([
  AdminOpcode.Abort,
  AdminOpcode.AsyncEventRequest,
  AdminOpcode.CreateCompletionQueue,
  AdminOpcode.CreateSubmissionQueue,
  AdminOpcode.DeleteCompletionQueue,
  AdminOpcode.DeleteSubmissionQueue,
  AdminOpcode.GetFeatures,
  AdminOpcode.Identify,
  AdminOpcode.KeepAlive,
  AdminOpcode.PowerCycle,
  AdminOpcode.Sanitize,
  AdminOpcode.SetFeatures,
]);
/** Linux reads the ANA log whenever it starts a controller. */
const ALLOWED_LOGS: ReadonlySet<number> = new Set([
  LogId.Errors,
  LogId.Smart,
  LogId.ChangedNamespaces,
  LogId.Ana,
  LogId.ReservationNotification,
  LogId.Sanitize,
]);

class Sanitize implements Capability {
  readonly adminCommands: AdminCommand[] = [
    {
      opcode: AdminOpcode.Sanitize,
      effects: Effect.BlockContent | Effect.ExclusiveToAll,
      run: (call) => this.#command(call),
    },
  ];
  readonly logs: Record<number, LogPage> = {
    [LogId.Errors]: { build: ({ device }) => device.health.errorLog(this.#operation.running) },
    [LogId.Sanitize]: {
      build: () => this.#log(),
      sent(call, length) {
        if (quirkActs(call.device.parts, "sanitize-log-overrun")) overrun(call, length, PAGE_SIZE);
      },
    },
  };
  readonly on: Listeners = { faultsChanged: () => this.#operation.reschedule() };
  readonly #operation: SanitizeOperation;
  readonly #erased: { readonly value: boolean };

  constructor(private readonly device: Device) {
    this.#operation = new SanitizeOperation(device);
    this.#erased = device.saved.follow(GLOBAL_DATA_ERASED);
  }

  describeController(bytes: Buffer): void {
    identifyController.write(bytes, {
      sanitizeCryptoErase: this.#has("crypto-erase"),
      sanitizeBlockErase: this.#has("block-erase"),
      sanitizeOverwrite: this.#has("overwrite"),
      sanitizeNoDeallocateModifiesMedia: MEDIA_NOT_MODIFIED,
    });
  }

  admitAdmin({ command: { opcode, cdw10 } }: AdminCall): void {
    const allowed = opcode === AdminOpcode.GetLogPage ? ALLOWED_LOGS.has(cdw10 & 0xff) : ALLOWED_COMMANDS.has(opcode);
    if (!allowed) this.#operation.restrict();
  }

  refuseIfBusy(): void {
    this.#operation.restrict();
  }

  /** Global Data Erased must never be found set over written data, so it is cleared first. */
  beforeWrite(): Pending {
    return this.#erased.value ? this.#clearErased() : undefined;
  }

  #clearErased(): Promise<void> {
    const { saved, inventory } = this.device;
    return inventory.update((change) => {
      if (this.#erased.value) saved.put(change, GLOBAL_DATA_ERASED.set(false));
    });
  }

  powerOn(): void {
    this.#operation.resume();
  }

  powerOff(): Promise<void> {
    return this.#operation.stop();
  }

  #has(action: ActionName): boolean {
    return this.device.profile.nvme.sanitizeActions.includes(action);
  }

  async #command({ command: { cdw10, cdw11 } }: AdminCall): Promise<void> {
    if (this.#operation.running) this.#operation.restrict();
    if (sanitizeAction(cdw10) === SanitizeAction.ExitFailureMode) return this.#operation.exitFailureMode();
    const name = ACTION_NAMES[sanitizeAction(cdw10)];
    checkField(name !== undefined, "the sanitize action is a reserved one");
    checkField(this.#has(name), `this drive has no sanitize by ${name}`);
    await this.#operation.start(cdw10, cdw11);
  }

  #log(): Buffer {
    const { last, running, fractionDone } = this.#operation;
    const overwrote = last.status === "completed" && sanitizeAction(last.cdw10) === SanitizeAction.Overwrite;
    const estimate = (action: ActionName): number => (this.#has(action) ? LEAST_DURATION_MS / 1000 : NO_ESTIMATE);
    const erases = [estimate("block-erase"), estimate("crypto-erase")];
    return sanitizeLog.encode({
      progress: running ? Math.min(ALL_DONE - 1, Math.floor(fractionDone * ALL_DONE)) : ALL_DONE,
      status: STATUS[last.status],
      passesDone: overwrote ? (last.cdw10 >> 4) & 0xf || 16 : 0,
      globalDataErased: this.#erased.value,
      cdw10: last.cdw10,
      estimates: [estimate("overwrite"), ...erases, NO_ESTIMATE, ...erases],
    });
  }
}

export const sanitize: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.sanitize,
  saves: [LAST_SANITIZE, GLOBAL_DATA_ERASED],
  create: (device) => new Sanitize(device),
};
