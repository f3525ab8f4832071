import type { Request } from "../../nvme/ports.js";
import { UserError } from "../../support/errors.js";
import type { MethodFault } from "../../tcg/hooks.js";
import { matchesCall } from "../../tcg/spec/call-patterns.js";
import { type FaultTargets, strikeCommand } from "./command-actions.js";
import {
  contradiction,
  type Fault,
  type FaultAction,
  type FaultInput,
  type FaultStatus,
  faultSchema,
  strikesMethods,
} from "./fault.js";

const MAX_FAULTS = 256;

type Armed = Fault & { readonly id: number; matched: number; struck: number };

interface Surroundings extends FaultTargets {
  fired(text: string): void;
  /** `active` may have changed. */
  changed(): void;
}

/** The injected faults of a running drive. They outlive power cycles, but not the process. */
export class Faults {
  #faults: Armed[] = [];
  #nextId = 1;

  constructor(private readonly drive: Surroundings) {}

  get active(): boolean {
    return this.#faults.length > 0;
  }

  add(input: FaultInput): FaultStatus {
    const fault = faultSchema.parse(input);
    const problem = contradiction(fault);
    if (problem) throw new UserError(problem);
    if (this.#faults.length >= MAX_FAULTS) throw new UserError(`a drive holds ${MAX_FAULTS} faults; clear some`);
    const armed = { id: this.#nextId++, ...fault, matched: 0, struck: 0 };
    this.#faults.push(armed);
    // A warning is a state of the drive: with nothing to wait for, it holds at once.
    if (fault.action.kind === "smart-warning" && Object.keys(fault.match).length === 0 && fault.nth === 1) {
      Object.assign(armed, { times: 1, matched: 1, struck: 1 });
      this.showWarnings();
    }
    this.drive.changed();
    return { ...armed };
  }

  list(): FaultStatus[] {
    return this.#faults.map((fault) => ({ ...fault }));
  }

  /** Removes one fault, or all. A SMART warning goes with its fault. */
  clear(id?: number): void {
    if (id !== undefined && !this.#faults.some((fault) => fault.id === id)) {
      throw new UserError(`there is no fault ${id}; "opaldrive fault DIR list" shows them`);
    }
    this.#faults = this.#faults.filter((fault) => id !== undefined && fault.id !== id);
    this.showWarnings();
    this.drive.changed();
  }

  intercept(request: Request, proceed: (request: Request) => void): void {
    const actions = this.#strike((fault) => !strikesMethods(fault) && this.#matchesCommand(fault, request));
    if (actions.some(({ kind }) => kind === "smart-warning")) this.showWarnings();
    const run = actions.reduceRight(
      (next, action) => (passed: Request) => strikeCommand(action, passed, next, this.drive),
      proceed,
    );
    run(request);
  }

  forMethod(call: { readonly object: string; readonly method: string }): MethodFault | undefined {
    const actions = this.#strike((fault) => strikesMethods(fault) && matchesCall(fault.match, call));
    return actions.length === 0 ? undefined : Object.assign({}, ...actions.map(methodFault));
  }

  /** Counts an occurrence for each fault that matches, and gives the actions of those that are due. */
  #strike(matches: (fault: Fault) => boolean): FaultAction[] {
    const due: FaultAction[] = [];
    for (const fault of this.#faults.filter(matches)) {
      if (++fault.matched < fault.nth || fault.struck === fault.times) continue;
      fault.struck++;
      due.push(fault.action);
      this.drive.fired(`fault ${fault.id} strikes: ${fault.action.kind}`);
    }
    return due;
  }

  #matchesCommand({ match: { queue, opcode, nsid, range } }: Fault, request: Request): boolean {
    if (queue !== undefined && (queue === "admin") !== (request.queueId === 0)) return false;
    if (opcode !== undefined && opcode !== request.command.opcode) return false;
    if (nsid !== undefined && nsid !== request.command.nsid) return false;
    if (range === undefined) return true;
    const { ranges = [] } = this.drive.subsystem.describe(request);
    return ranges.some(({ lba, blocks }) => lba < range.lba + range.blocks && range.lba < lba + blocks);
  }

  /** Sets the Critical Warning bits anew, as is needed after a power cycle. */
  showWarnings(): void {
    let bits = 0;
    for (const { action, struck } of this.#faults)
      if (action.kind === "smart-warning" && struck > 0) bits |= action.bits;
    this.drive.subsystem.injectCriticalWarning(bits);
  }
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
