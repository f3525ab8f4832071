import type { Spoiling } from "../../nvme/capabilities/metadata/commands.js";
import type { InjectedFaults, Request } from "../../nvme/ports.js";
import type { Command } from "../../nvme/spec/command.js";
import { DO_NOT_RETRY, Status } from "../../nvme/spec/status.js";
import type { Subsystem } from "../../nvme/subsystem.js";
import type { Clock } from "../../support/clock.js";
import { UserError } from "../../support/errors.js";
import type { MethodFault } from "../../tcg/hooks.js";
import { type CallNames, matchesCall } from "../../tcg/spec/call-patterns.js";
import { type FaultTargets, strikeCommand } from "./commands.js";
import {
  type Fault,
  type FaultAction,
  type FaultInput,
  type FaultStatus,
  faultSchema,
  type Occasion,
  occasionOf,
} from "./fault.js";
import { conditionsOf, contradiction, matchesCommand } from "./matching.js";
import { FAULT_ENDINGS, type FaultEnding } from "./names.js";
import { RetryDelays } from "./retry-delays.js";

const MAX_FAULTS = 256;

/** These put the drive in a state, which lasts from their first strike until they go. */
const LASTING: readonly FaultAction["kind"][] = ["smart-warning", "remove"];

type Armed = Fault & { readonly id: number; matched: number; struck: number };

interface Surroundings {
  readonly subsystem: Subsystem;
  readonly clock: Clock;
  losePower(): void;
  /** The power loss of a drive that has been pulled out. */
  removed(): void;
  notice(text: string): void;
  /** `active` may have changed. */
  changed(): void;
}

/** The injected faults of a running drive. They outlive power cycles unless told otherwise, but not the process. */
export class Faults implements InjectedFaults {
  #faults: Armed[] = [];
  #nextId = 1;
  /** Those that struck the last sanitize. */
  #inSanitize: Armed[] = [];
  readonly #spoilings = new WeakMap<Command, readonly Spoiling[]>();
  readonly #retryDelays: RetryDelays;
  readonly #targets: FaultTargets;

  constructor(private readonly drive: Surroundings) {
    this.#retryDelays = new RetryDelays(drive.subsystem.profile.nvme.retryDelaysMs);
    this.#targets = { ...drive, retryDelayIndex: (milliseconds) => this.#retryDelays.indexOf(milliseconds) };
  }

  get active(): boolean {
    return this.#faults.length > 0;
  }

  /** `hasRegisters` is false if no door is open whose hosts enable a controller. */
  add(input: FaultInput, { hasRegisters = true } = {}): FaultStatus {
    const fault = parseFault(input);
    const problem = contradiction(fault, this.drive.subsystem.profile, hasRegisters);
    if (problem) throw new UserError(problem);
    if (this.#faults.length >= MAX_FAULTS) throw new UserError(`a drive holds ${MAX_FAULTS} faults; clear some`);
    const retryDelay = retryDelayOf(fault);
    if (retryDelay !== undefined) this.#retryDelays.add(retryDelay);
    const armed = { id: this.#nextId++, ...fault, matched: 0, struck: 0 };
    this.#faults.push(armed);
    // With nothing to wait for, a state holds at once.
    if (LASTING.includes(fault.action.kind) && conditionsOf(fault.match).length === 0 && fault.nth === 1) {
      armed.times = 1;
      this.#strike("command", (each) => each === armed);
    }
    this.#changed();
    return { ...armed };
  }

  list(): FaultStatus[] {
    return this.#faults.map((fault) => ({ ...fault }));
  }

  /** Removes one fault, or all, and the state that it brought. */
  clear(id?: number): void {
    if (id !== undefined && !this.#faults.some((fault) => fault.id === id)) {
      throw new UserError(`there is no fault ${id}; "opaldrive fault DIR list" shows them`);
    }
    this.#faults = this.#faults.filter((fault) => id !== undefined && fault.id !== id);
    this.#changed();
  }

  /** Removes the faults that last until this event, or until a lesser one that it includes. */
  endAt(event: FaultEnding, { exceptRemoval = false } = {}): void {
    const included = FAULT_ENDINGS.slice(FAULT_ENDINGS.indexOf(event));
    const ended = this.#faults.filter(
      ({ until, action, struck }) =>
        until && included.includes(until) && !(exceptRemoval && action.kind === "remove" && struck > 0),
    );
    if (ended.length === 0) return;
    for (const { id } of ended) this.drive.notice(`fault ${id} ends: ${event}`);
    this.#faults = this.#faults.filter((fault) => !ended.includes(fault));
    this.#changed();
  }

  intercept(request: Request, proceed: (request: Request) => void): void {
    const { subsystem } = this.drive;
    const due = subsystem.present ? this.#strike("command", (fault) => matchesCommand(fault, request, subsystem)) : [];
    if (due.some(({ action }) => LASTING.includes(action.kind))) this.showStates();
    if (!subsystem.present) {
      // Only a host without registers hears this; the others have lost their queues.
      request.complete(Status.InternalPathError | DO_NOT_RETRY, 0, "an injected fault has removed the drive");
      return;
    }
    const spoilings = due.flatMap(({ action, match }) =>
      action.kind === "spoil" ? [{ field: action.field, range: match.range }] : [],
    );
    if (spoilings.length > 0) this.#spoilings.set(request.command, spoilings);
    const run = due.reduceRight(
      (next, { action }) =>
        (passed: Request) =>
          strikeCommand(action, passed, next, this.#targets),
      (passed: Request) => proceed(this.#retryDelays.shownIn(passed)),
    );
    run(request);
  }

  forMethod(call: CallNames): MethodFault | undefined {
    const due = this.#strike("method", ({ match }) => matchesCall(match, call));
    return due.length === 0 ? undefined : Object.assign({}, ...due.map(({ action }) => methodFault(action)));
  }

  spoilings(command: Command): readonly Spoiling[] {
    return this.#spoilings.get(command) ?? [];
  }

  readyDelay(): number {
    return longestWait(this.#strike("enable"));
  }

  sanitizeStarts(): void {
    this.#inSanitize = this.#strike("sanitize");
  }

  sanitizeFault(): ReturnType<InjectedFaults["sanitizeFault"]> {
    const armed = this.#inSanitize.filter((fault) => this.#faults.includes(fault));
    return { durationMs: longestWait(armed), fails: armed.some(({ action }) => action.kind === "failed-sanitize") };
  }

  /** Puts the drive in the states of the faults that have struck, as is needed anew after a power cycle. */
  showStates(): void {
    const { subsystem } = this.drive;
    const struck = this.#faults.filter((fault) => fault.struck > 0).map(({ action }) => action);
    subsystem.injectCriticalWarning(
      struck.reduce((bits, action) => bits | (action.kind === "smart-warning" ? action.bits : 0), 0),
    );
    const present = !struck.some(({ kind }) => kind === "remove");
    if (present === subsystem.present) return;
    this.drive.notice(present ? "the drive is back" : "the drive is removed");
    subsystem.setPresent(present);
    if (!present) this.drive.removed();
  }

  #changed(): void {
    this.#retryDelays.keepOnly(this.#faults.map(retryDelayOf));
    this.drive.changed();
    this.showStates();
    this.drive.subsystem.faultsChanged();
  }

  /** Counts an occurrence for each fault that matches, and gives those that are due. */
  #strike(occasion: Occasion, matches: (fault: Fault) => boolean = () => true): Armed[] {
    const due: Armed[] = [];
    for (const fault of this.#faults.filter((each) => occasionOf(each) === occasion && matches(each))) {
      if (++fault.matched < fault.nth || fault.struck === fault.times) continue;
      fault.struck++;
      due.push(fault);
      this.drive.notice(`fault ${fault.id} strikes: ${fault.action.kind}`);
    }
    return due;
  }
}

function parseFault(input: FaultInput): Fault {
  const parsed = faultSchema.safeParse(input);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new UserError(`the drive refuses the fault's ${issue?.path.join(".")}: ${issue?.message}`);
}

function retryDelayOf({ action }: Fault): number | undefined {
  return action.kind === "status" ? action.retryDelay : undefined;
}

function longestWait(faults: readonly Fault[]): number {
  const waits = faults.map(({ action }) => {
    if (action.kind === "never-ready" || action.kind === "stuck-sanitize") return Infinity;
    return "milliseconds" in action ? action.milliseconds : 0;
  });
  return Math.max(0, ...waits);
}

function methodFault(action: FaultAction): MethodFault {
  switch (action.kind) {
    case "tcg-status":
      return { status: action.status };
    case "slow-tper":
      return { polls: action.polls };
    case "delay":
      return { delayMs: action.milliseconds };
    case "truncate":
      return { truncateTo: action.bytes };
    case "power-loss":
      return { powerLoss: action.when };
    default:
      return {};
  }
}
