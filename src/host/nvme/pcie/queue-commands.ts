// The admin commands that make and unmake I/O queues.
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import { prps } from "./memory.js";
import type { QueuedCommand } from "./queues.js";

const CONTIGUOUS = 0x1;
const INTERRUPTS_ENABLED = 0x2;

interface QueueShape {
  readonly id: number;
  readonly entries: number;
  readonly address: number;
}

/** Without a vector, it raises no interrupts. */
export function createCompletionQueue(queue: QueueShape, vector?: number): QueuedCommand {
  const interrupts = vector === undefined ? 0 : INTERRUPTS_ENABLED | (vector << 16);
  return { opcode: AdminOpcode.CreateCompletionQueue, ...placeOf(queue), cdw11: CONTIGUOUS | interrupts };
}

export function createSubmissionQueue(queue: QueueShape, completionQueueId: number): QueuedCommand {
  return {
    opcode: AdminOpcode.CreateSubmissionQueue,
    ...placeOf(queue),
    cdw11: CONTIGUOUS | (completionQueueId << 16),
  };
}

export function deleteCompletionQueue(id: number): QueuedCommand {
  return { opcode: AdminOpcode.DeleteCompletionQueue, cdw10: id };
}

export function deleteSubmissionQueue(id: number): QueuedCommand {
  return { opcode: AdminOpcode.DeleteSubmissionQueue, cdw10: id };
}

function placeOf({ id, entries, address }: QueueShape): { pointer: Buffer; cdw10: number } {
  return { pointer: prps(address), cdw10: id | ((entries - 1) << 16) };
}
