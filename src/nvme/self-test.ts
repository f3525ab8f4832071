import type { Clock } from "../support/clock.js";
import { NvmeError } from "./error.js";
import type { Health } from "./health.js";
import type { Inventory } from "./inventory.js";
import type { Ledger } from "./ledger.js";
import { SelfTestCode } from "./spec/admin.js";
import { SELF_TEST_RESULTS, SelfTestOutcome, selfTestLog, selfTestResult } from "./spec/logs.js";
import { ALL_NAMESPACES } from "./spec/opcodes.js";
import type { SelfTestResult, SelfTestRun } from "./state.js";

const DURATION_MS = { [SelfTestCode.Short]: 2000, [SelfTestCode.Extended]: 10_000 };
const Segment = { SmartCheck: 2, MediaCheck: 7 } as const;

type Verdict = Pick<SelfTestResult, "outcome"> & Partial<SelfTestResult>;

/** The drive's one self-test. It fails on an injected critical warning; the extended test, on an uncorrectable block too. */
export class SelfTest {
  #startedAt = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly inventory: Inventory,
    private readonly health: Health,
    private readonly clock: Clock,
  ) {}

  start(run: SelfTestRun): Promise<void> {
    if (this.ledger.selfTests.running) throw new NvmeError("SelfTestInProgress", "a self-test is already running");
    this.ledger.selfTests = { ...this.ledger.selfTests, running: run };
    this.#begin(run);
    return this.ledger.save();
  }

  abort(outcome: number): void {
    this.#finish({ outcome });
  }

  abortIfTesting(nsids: readonly number[], outcome: number): void {
    const nsid = this.ledger.selfTests.running?.nsid ?? 0;
    if (nsids.some((changed) => changed === nsid || nsid === ALL_NAMESPACES)) this.abort(outcome);
  }

  /** An extended test outlives resets and power cycles; a short one does not. */
  controllerReset(): void {
    if (this.ledger.selfTests.running?.code === SelfTestCode.Short) this.abort(SelfTestOutcome.AbortedByReset);
  }

  powerOn(): void {
    this.controllerReset();
    if (this.ledger.selfTests.running) this.#begin(this.ledger.selfTests.running);
  }

  powerOff(): void {
    this.#cancelTimer?.();
  }

  log(): Buffer {
    const { running, results } = this.ledger.selfTests;
    const done = running ? (this.clock.now() - this.#startedAt) / DURATION_MS[running.code] : 0;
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

  #begin(run: SelfTestRun): void {
    this.#startedAt = this.clock.now();
    this.#cancelTimer = this.clock.after(DURATION_MS[run.code], () => this.#finish(this.#examine(run)));
  }

  #examine(run: SelfTestRun): Verdict {
    const outcome = SelfTestOutcome.SegmentFailed;
    if (this.health.injectedWarnings !== 0) return { outcome, segment: Segment.SmartCheck };
    for (const { nsid, record } of run.code === SelfTestCode.Extended ? this.inventory.attached() : []) {
      const lba = record.uncorrectable[0]?.[0];
      const tested = run.nsid === nsid || run.nsid === ALL_NAMESPACES;
      if (tested && lba !== undefined) return { outcome, segment: Segment.MediaCheck, nsid, lba };
    }
    return { outcome: SelfTestOutcome.Passed };
  }

  #finish(verdict: Verdict): void {
    const { running, results } = this.ledger.selfTests;
    if (!running) return;
    this.#cancelTimer?.();
    const newest = { ...running, ...verdict, powerOnHours: this.ledger.powerOnHours };
    this.ledger.selfTests = { running: null, results: [newest, ...results].slice(0, SELF_TEST_RESULTS) };
    void this.ledger.save();
  }
}
