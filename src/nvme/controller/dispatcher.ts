import { errorMessage } from "../../support/errors.js";
import { UnderWay } from "../../support/under-way.js";
import type { BlockRange } from "../block-range.js";
import type { Capability } from "../capability.js";
import { type AdminCommand, type CommandTable, checkField, type IoCommand, type Result } from "../command-row.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import type { Gate } from "../gate.js";
import { footprintOf, listedBlocks } from "../io/footprint.js";
import { runIo } from "../io/run.js";
import { partialWrite } from "../partial-write.js";
import type { Request } from "../ports.js";
import { AdminOpcode, IoOpcode, opcodeName } from "../spec/opcodes.js";
import { DO_NOT_RETRY, RETRY_DELAY_SHIFT, Status } from "../spec/status.js";
import { commandTableFor, findIoCommand } from "./command-table.js";
import type { ControllerState } from "./controller-state.js";
import { asNvmeError } from "./failure.js";

const FUSED = 0x3;

export interface RequestDescription {
  readonly name: string;
  /** The blocks that it reads, then those that it writes. */
  readonly ranges?: readonly BlockRange[];
}

function nameOf({ queueId, command }: Request): string {
  return opcodeName(queueId === 0 ? "admin" : "io", command.opcode);
}

/** It is never held back with the others: it touches no stored state, and a host gives the drive up if it goes unanswered. */
export function isKeepAlive({ queueId, command }: Request): boolean {
  return queueId === 0 && command.opcode === AdminOpcode.KeepAlive;
}

export function describeRequest(device: Device<Capability>, request: Request): RequestDescription {
  const name = nameOf(request);
  try {
    const row = request.queueId === 0 ? undefined : findIoCommand(device, request.command.opcode);
    const footprint = row && footprintOf(row, request, listedBlocks(row, request));
    const ranges = footprint ? [...footprint.reads, ...footprint.writes] : [];
    return ranges.length > 0 ? { name, ranges } : { name };
  } catch {
    // Its list of ranges cannot be read, which running it will report.
    return { name };
  }
}

/** What outlives a power cycle, as a controller sees it. */
export interface Power {
  readonly device: Device<Capability>;
  /** Tracks the commands under way, and is held while the drive is off or being reset. */
  readonly gate: Gate;
}

/** Runs one controller's commands. Nothing else completes a request. */
export class Dispatcher {
  /** This controller's share of what the power's gate tracks. */
  readonly #underWay = new UnderWay();
  /** Each power-on brings another device, and so other rows. */
  #tableOf: { readonly device: Device; readonly table: CommandTable } | undefined;
  /** Commands that wait for the gate to open. */
  #parked: Request[] | undefined;
  #awaitingAbandoned = false;
  #afterAbandoned: (() => void) | undefined;

  constructor(
    private readonly power: Power,
    private readonly controller: ControllerState,
    private readonly isReady: () => boolean,
  ) {}

  get #table(): CommandTable {
    const { device } = this.power;
    if (this.#tableOf?.device !== device) this.#tableOf = { device, table: commandTableFor(device, this.controller) };
    return this.#tableOf.table;
  }

  readonly dispatch = (request: Request): void => {
    if (request.abandoned || this.controller.fatal) return;
    const { gate, device } = this.power;
    const opening = isKeepAlive(request) ? undefined : (gate.opening ?? device.beforeCommand(this.controller, request));
    if (opening) {
      this.#park(opening, request);
      return;
    }
    let outcome: Result | Promise<Result>;
    try {
      outcome = this.#run(request);
    } catch (error) {
      this.#fail(request, error);
      return;
    }
    if (outcome instanceof Promise) this.#completeAfter(outcome, request);
    else request.complete(Status.Success, outcome ?? 0);
  };

  /**
   * Call it when the door has abandoned commands. No other starts until they have ended and `after` has run, so none takes
   * effect after those that its host sends next, and a host cannot pile up more than its queues hold.
   */
  awaitAbandoned(after?: () => void): void {
    this.#parked &&= this.#parked.filter(({ abandoned }) => !abandoned);
    if (this.#underWay.isIdle) return;
    this.#afterAbandoned ??= after;
    if (this.#awaitingAbandoned) return;
    this.#awaitingAbandoned = true;
    void this.power.gate.holdDuring(async () => {
      await this.#underWay.settled();
      this.#afterAbandoned?.();
      this.#afterAbandoned = undefined;
      this.#awaitingAbandoned = false;
    });
  }

  #park(opening: Promise<void>, request: Request): void {
    if (!this.#parked) void opening.then(() => this.#unpark());
    this.#parked ??= [];
    this.#parked.push(request);
  }

  #unpark(): void {
    const parked = this.#parked ?? [];
    this.#parked = undefined;
    for (const request of parked) {
      try {
        this.dispatch(request);
      } catch (error) {
        this.#reportFault(request, error);
      }
    }
  }

  #run(request: Request): Result | Promise<Result> {
    const { command } = request;
    if (!this.isReady()) throw new NvmeError("CommandSequenceError", "the controller is not enabled");
    checkField((command.flags & FUSED) === 0, "no commands can be fused");
    if (request.queueId === 0) return this.#runAdmin(this.#table.admin.get(command.opcode) ?? unknownOpcode(), request);
    const { controller } = this;
    const { device } = this.power;
    const { io } = this.#table;
    const row = io.get(command.opcode) ?? unknownOpcode();
    if (row.handle)
      return row.handle({ device, controller }, device.namespaceFor(controller, command.nsid, row), request);
    if (!request.kept) return runIo(device, controller, row, request);
    return runIo(
      device,
      controller,
      partialWrite(row, io.get(IoOpcode.Read) as IoCommand, controller, request.kept),
      request,
    );
  }

  #runAdmin(row: AdminCommand, { command, data }: Request): Result | Promise<Result> {
    const call = { device: this.power.device, controller: this.controller, table: this.#table, command, data };
    for (const hooks of call.table.hooks) hooks.admitAdmin?.(call);
    const outcome = call.table.hooks.reduce(
      (run, hooks) => (hooks.aroundAdmin ? () => hooks.aroundAdmin?.(call, run) : run),
      (): Result | Promise<Result> => row.run(call),
    )();
    if (row.abandons) this.awaitAbandoned();
    return outcome;
  }

  #completeAfter(outcome: Promise<Result>, request: Request): void {
    const completed = outcome
      .then(
        (result) => request.complete(Status.Success, result ?? 0),
        (error: unknown) => this.#fail(request, error),
      )
      .catch((error: unknown) => this.#reportFault(request, error));
    if (request.queueId === 0 && this.#table.admin.get(request.command.opcode)?.outlastsPower) return;
    this.power.gate.track(this.#underWay.track(completed));
  }

  #fail(request: Request, thrown: unknown): void {
    let error = asNvmeError(thrown);
    if (!error) {
      this.#reportFault(request, thrown);
      error = new NvmeError("InternalError", errorMessage(thrown));
    }
    if (!request.abandoned) this.power.device.health.recordFailure(request, error);
    request.complete(error.statusField | (this.#retryDelay(error) << RETRY_DELAY_SHIFT), 0, error.message);
  }

  #retryDelay(error: NvmeError): number {
    if (error.statusField & DO_NOT_RETRY) return 0;
    return Math.max(0, ...this.power.device.capabilities.map((each) => each.retryDelay?.(error, this.controller) ?? 0));
  }

  #reportFault(request: Request, error: unknown): void {
    const detail = error instanceof Error ? error.stack : errorMessage(error);
    this.power.device.parts.log.error(`${nameOf(request)} met a fault in opaldrive; please report it: ${detail}`);
  }
}

function unknownOpcode(): never {
  throw new NvmeError("InvalidOpcode", "this controller has no such command");
}
