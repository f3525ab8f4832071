// The PCIe controller's queues. Their memory is the door's; their identifiers, sizes and order are checked here.
import { type AdminCall, type AdminCommand, checkField, type Site } from "../command-row.js";
import { NvmeError } from "../error.js";
import type { MemoryQueues } from "../ports.js";
import { AdminOpcode } from "../spec/opcodes.js";
import { Configuration, PAGE_SIZE, STANDARD_ENTRY_SIZES } from "../spec/registers.js";

const CONTIGUOUS = 0x1;
const INTERRUPTS_ENABLED = 0x2;

function queueCommand(opcode: number, run: (call: AdminCall, queues: MemoryQueues, id: number) => void): AdminCommand {
  return {
    opcode,
    offered: ({ controller }: Site) => controller.port.queues !== undefined,
    run: (call) => run(call, call.controller.port.queues as MemoryQueues, call.command.cdw10 & 0xffff),
  };
}

function newQueue(
  { device, controller, command }: AdminCall,
  id: number,
  taken: boolean,
  entrySizeField: number,
): { id: number; entries: number; address: number } {
  const { ioQueues, queueEntries } = device.profile.nvme;
  const entries = (command.cdw10 >>> 16) + 1;
  const address = command.prp1 ?? 0;
  if (id === 0 || id > ioQueues || taken) throw new NvmeError("InvalidQueueId", `queue ${id} is taken or not granted`);
  if (entries < 2 || entries > queueEntries) {
    throw new NvmeError("InvalidQueueSize", `a queue has from 2 to ${queueEntries} entries, not ${entries}`);
  }
  if ((controller.configuration ^ STANDARD_ENTRY_SIZES) & entrySizeField) {
    throw new NvmeError("InvalidQueueSize", "CC does not give entries of 64 and 16 bytes");
  }
  checkField((command.cdw11 & CONTIGUOUS) !== 0, "a queue must be contiguous");
  if (address % PAGE_SIZE !== 0) throw new NvmeError("InvalidPrpOffset", "a queue must start on a page");
  return { id, entries, address };
}

const createCompletionQueue = queueCommand(AdminOpcode.CreateCompletionQueue, (call, queues, id) => {
  const { controller, command } = call;
  const queue = newQueue(call, id, controller.completionQueues.has(id), Configuration.CompletionEntrySize);
  const vector = command.cdw11 & INTERRUPTS_ENABLED ? command.cdw11 >>> 16 : undefined;
  if ((vector ?? 0) >= queues.vectors) throw new NvmeError("InvalidInterruptVector", `there is no vector ${vector}`);
  queues.createCompletionQueue({ ...queue, vector });
  controller.completionQueues.add(id);
});

const createSubmissionQueue = queueCommand(AdminOpcode.CreateSubmissionQueue, (call, queues, id) => {
  const { controller, command } = call;
  const queue = newQueue(call, id, controller.submissionQueues.has(id), Configuration.SubmissionEntrySize);
  const completionQueueId = command.cdw11 >>> 16;
  if (!controller.completionQueues.has(completionQueueId)) {
    throw new NvmeError("InvalidCompletionQueue", `there is no I/O completion queue ${completionQueueId}`);
  }
  queues.createSubmissionQueue({ ...queue, completionQueueId });
  controller.submissionQueues.set(id, completionQueueId);
});

const deleteSubmissionQueue = queueCommand(AdminOpcode.DeleteSubmissionQueue, ({ controller }, queues, id) => {
  if (!controller.submissionQueues.delete(id)) {
    throw new NvmeError("InvalidQueueId", `there is no I/O submission queue ${id}`);
  }
  queues.deleteSubmissionQueue(id);
});

const deleteCompletionQueue = queueCommand(AdminOpcode.DeleteCompletionQueue, ({ controller }, queues, id) => {
  if ([...controller.submissionQueues.values()].includes(id)) {
    throw new NvmeError("InvalidQueueDeletion", `a submission queue still uses completion queue ${id}`);
  }
  if (!controller.completionQueues.delete(id)) {
    throw new NvmeError("InvalidQueueId", `there is no I/O completion queue ${id}`);
  }
  queues.deleteCompletionQueue(id);
});

const doorbellBufferConfig = queueCommand(AdminOpcode.DoorbellBufferConfig, ({ command }, queues) => {
  const { prp1 = 0, prp2 = 0 } = command;
  checkField(prp1 % PAGE_SIZE === 0 && prp2 % PAGE_SIZE === 0, "doorbell buffers must start on a page");
  checkField(prp1 !== prp2, "the shadow doorbells and the event indexes need a page each");
  queues.configureShadowDoorbells(prp1, prp2);
});

export const QUEUE_COMMANDS: readonly AdminCommand[] = [
  createCompletionQueue,
  createSubmissionQueue,
  deleteCompletionQueue,
  { ...deleteSubmissionQueue, abandons: true },
  doorbellBufferConfig,
];
