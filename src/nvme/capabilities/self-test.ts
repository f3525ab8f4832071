// Device Self-test. It fails on an injected critical warning; the extended test, on an uncorrectable block too.
import { z } from "zod";
import type { Capability } from "../capability.js";
import { type AdminCall, type AdminCommand, checkField } from "../command-row.js";
import type { ControllerState } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import { NvmeError } from "../error.js";
import type { Listeners } from "../hooks.js";
import { count, dword, savedField } from "../saved/field.js";
import { SelfTestCode } from "../spec/admin.js";
import { identifyController } from "../spec/identify.js";
import { LogId, SELF_TEST_RESULTS, SelfTestOutcome, selfTestLog, selfTestResult } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";

const DURATION_MS = { [SelfTestCode.Short]: 2000, [SelfTestCode.Extended]: 10_000 };
const Segment = { SmartCheck: 2, MediaCheck: 7 } as const;

const runSchema = z.strictObject({ code: z.literal([SelfTestCode.Short, SelfTestCode.Extended]), nsid: dword });

const resultSchema = runSchema.extend({
  outcome: count.max(0xe),
  powerOnHours: count,
  segment: count.max(0xff).optional(),
  lba: count.optional(),
});

const historySchema = z.strictObject({
  running: runSchema.nullable(),
  /** Newest first. */
  results: z.array(resultSchema).max(SELF_TEST_RESULTS),
});

type Run = z.output<typeof runSchema>;
type History = z.output<typeof historySchema>;
type Verdict = { outcome: number } & Partial<z.output<typeof resultSchema>>;

const HISTORY = savedField<History>({
  key: "selfTests",
  onEveryDrive: true,
  schema: () => historySchema,
  initial: () => ({ running: null, results: [] }),
});

class SelfTest implements Capability {
  readonly adminCommands: AdminCommand[] = [{ opcode: AdminOpcode.DeviceSelfTest, run: (call) => this.#command(call) }];
  readonly logs = { [LogId.SelfTest]: { build: (): Buffer => this.#log() } };
  readonly on: Listeners = {
    formatted: ({ nsids }) => this.#abortIfTesting(nsids, SelfTestOutcome.AbortedByFormat),
    namespacesRemoved: ({ nsids }) => this.#abortIfTesting(nsids, SelfTestOutcome.AbortedByNamespaceRemoval),
    sanitizeStarted: () => this.#finish({ outcome: SelfTestOutcome.AbortedBySanitize }),
  };
  #startedAt = 0;
  #startedBy: number | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(private readonly device: Device) {}

  describeController(bytes: Buffer): void {
    identifyController.write(bytes, { selfTest: true, extendedSelfTestMinutes: 1, oneSelfTestAtATime: true });
  }

  controllerReset({ id }: ControllerState): void {
    if (!this.device.hasPaths || id === this.#startedBy) this.#abortShortTest();
  }

  /** An extended test outlives resets and power cycles; a short one does not. */
  #abortShortTest(): void {
    if (this.#history.running?.code === SelfTestCode.Short) this.#finish({ outcome: SelfTestOutcome.AbortedByReset });
  }

  powerOn(): void {
    this.#abortShortTest();
    if (this.#history.running) this.#begin(this.#history.running);
  }

  powerOff(): void {
    this.#cancelTimer?.();
  }

  get #history(): History {
    return this.device.saved.get(HISTORY);
  }

  async #command({ controller, command: { cdw10, nsid } }: AdminCall): Promise<void> {
    const code = cdw10 & 0xf;
    if (nsid !== 0) this.device.inventory.activeOrAll(nsid, controller);
    if (code === SelfTestCode.Abort) return this.#finish({ outcome: SelfTestOutcome.AbortedByCommand });
    checkField(code === SelfTestCode.Short || code === SelfTestCode.Extended, "there is no self-test of this code");
    if (this.#history.running) throw new NvmeError("SelfTestInProgress", "a self-test is already running");
    this.#startedBy = controller.id;
    this.#begin({ code, nsid });
    await this.device.saved.note(HISTORY, { ...this.#history, running: { code, nsid } });
  }

  #abortIfTesting(nsids: readonly number[], outcome: number): void {
    const nsid = this.#history.running?.nsid ?? 0;
    if (nsids.some((changed) => changed === nsid || nsid === ALL_NAMESPACES)) this.#finish({ outcome });
  }

  #log(): Buffer {
    const { running, results } = this.#history;
    const done = running ? (this.device.parts.clock.now() - this.#startedAt) / DURATION_MS[running.code] : 0;
    const blank = selfTestResult.decode(Buffer.alloc(selfTestResult.size));
    return selfTestLog.encode({
      runningCode: running?.code,
      percentDone: Math.min(99, Math.floor(done * 100)),
      results: Array.from({ length: SELF_TEST_RESULTS }, (_, index) => {
        const result = results[index];
        if (!result) return { ...blank, outcome: SelfTestOutcome.Unused };
        const located = result.lba !== undefined;
        return { ...blank, ...result, nsidValid: located, lbaValid: located };
      }),
    });
  }

  #begin(run: Run): void {
    const { clock } = this.device.parts;
    this.#startedAt = clock.now();
    this.#cancelTimer = clock.after(DURATION_MS[run.code], () => this.#finish(this.#examine(run)));
  }

  #examine(run: Run): Verdict {
    const { health, inventory } = this.device;
    const outcome = SelfTestOutcome.SegmentFailed;
    if (health.injectedWarnings !== 0) return { outcome, segment: Segment.SmartCheck };
    const own = inventory.attached(this.#startedBy === undefined ? undefined : { id: this.#startedBy });
    for (const { nsid, record } of run.code === SelfTestCode.Extended ? own : []) {
      const lba = record.uncorrectable[0]?.[0];
      const tested = run.nsid === nsid || run.nsid === ALL_NAMESPACES;
      if (tested && lba !== undefined) return { outcome, segment: Segment.MediaCheck, nsid, lba };
    }
    return { outcome: SelfTestOutcome.Passed };
  }

  #finish(verdict: Verdict): void {
    const { saved } = this.device;
    const { running, results } = this.#history;
    if (!running) return;
    this.#cancelTimer?.();
    const newest = { ...running, ...verdict, powerOnHours: saved.powerOnHours };
    void saved.note(HISTORY, { running: null, results: [newest, ...results].slice(0, SELF_TEST_RESULTS) });
  }
}

export const selfTest: CapabilityModule<Capability> = {
  offered: () => true,
  saves: [HISTORY],
  create: (device) => new SelfTest(device),
};
