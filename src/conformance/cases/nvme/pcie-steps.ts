// The registers and queues of a PCIe target. What passes through here shows in a failure's exchange.
import { setTimeout as sleep } from "node:timers/promises";
import { NvmeStatusError } from "../../../host/nvme/error.js";
import type { PcieHost } from "../../../host/nvme/pcie/host.js";
import type { Completion, QueuedCommand, SubmissionQueue } from "../../../host/nvme/pcie/queues.js";
import { AdminOpcode, opcodeName } from "../../../nvme/spec/opcodes.js";
import { Register } from "../../../nvme/spec/registers.js";
import { statusName } from "../../../nvme/spec/status.js";
import { hex } from "../../../support/text.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { Skip } from "../../fixture/verdict.js";

const NO_PCIE = "the registers and queues can be reached only on vfio-user:SOCKET";
/** How long a case watches for something that must not happen, beyond a command's round trip. */
const QUIET_MS = 20;
const EVENT_TIMEOUT_MS = 10_000;

export const PCIE: Condition = [(_, subject) => subject.pcie?.(), NO_PCIE];

/** An admin command with no data and no effect. */
export const PING: QueuedCommand = { opcode: AdminOpcode.GetFeatures, cdw10: 0x07 };

/** Resets the controller now, and again when the case ends. It has no I/O queue until `t.nvme` sends I/O, which takes ID 1. */
export async function openPcie(t: Fixture): Promise<Pcie> {
  const host = t.subject.pcie?.();
  if (!host) throw new Skip(NO_PCIE);
  t.afterwards(() => t.resetController());
  await t.resetController();
  return new Pcie(t, host);
}

/** An Asynchronous Event Request that has been sent. */
export interface EventRequest {
  /** Undefined for as long as it waits. */
  completion: Completion | undefined;
  /** Waits for it, and gives dword 0. */
  event(): Promise<number>;
}

export class Pcie {
  constructor(
    private readonly t: Fixture,
    readonly host: PcieHost,
  ) {}

  async read(register: number): Promise<number> {
    const value = await this.host.device.read(register);
    this.t.note(`${registerName(register)} reads ${hex(value)}h`);
    return value;
  }

  async write(register: number, value: number): Promise<void> {
    this.t.note(`${hex(value)}h written to ${registerName(register)}`);
    await this.host.device.write(register, value);
  }

  admin(command: QueuedCommand): Promise<Completion> {
    return this.run(this.host.adminQueue, command);
  }

  /** Rejects with `NvmeStatusError`, as `t.nvme` does. */
  async run(queue: SubmissionQueue, command: QueuedCommand): Promise<Completion> {
    const completion = await this.host.run(queue, command);
    const name = opcodeName(queue.id === 0 ? "admin" : "io", command.opcode);
    const dwords = `cdw10 ${hex((command.cdw10 ?? 0) >>> 0)}h, cdw11 ${hex((command.cdw11 ?? 0) >>> 0)}h`;
    this.t.note(`queue ${queue.id}: ${name}, ${dwords}: ${statusName(completion.status)}`);
    if (completion.status !== 0) throw new NvmeStatusError(name, completion.status);
    return completion;
  }

  createQueues(id: number, entries?: number, completionEntries?: number): Promise<SubmissionQueue> {
    this.t.note(`creating queue pair ${id}`);
    return this.host.createQueues(id, entries, completionEntries);
  }

  /** Gives the controller time to do what it should not. */
  async settle(): Promise<void> {
    await this.host.run(this.host.adminQueue, PING);
    await sleep(QUIET_MS);
    await this.host.run(this.host.adminQueue, PING);
  }

  requestEvent(id?: number): EventRequest {
    this.t.note("Asynchronous Event Request");
    const pending = this.host.adminQueue.push({ opcode: AdminOpcode.AsyncEventRequest }, id);
    this.host.adminQueue.ring();
    const request: EventRequest = {
      completion: undefined,
      event: async () => {
        const timeoutMs = Math.min(EVENT_TIMEOUT_MS, this.host.timeoutMs);
        const { status, result } = await this.host.completionOf(pending, "the event request", timeoutMs);
        if (status !== 0) throw new NvmeStatusError("Asynchronous Event Request", status);
        return result;
      },
    };
    void pending.then((completion) => {
      request.completion = completion;
      this.t.note(`event request ends: ${statusName(completion.status)}, dword 0 = ${hex(completion.result)}h`);
    });
    return request;
  }
}

function registerName(offset: number): string {
  return Object.entries(Register).find(([, at]) => at === offset)?.[0] ?? `offset ${hex(offset)}h`;
}
