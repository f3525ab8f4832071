// How commands pass through the queues.
import { createCompletionQueue, createSubmissionQueue } from "../../../host/nvme/pcie/queue-commands.js";
import { type QueuedCommand, SubmissionQueue } from "../../../host/nvme/pcie/queues.js";
import { IoOpcode } from "../../../nvme/spec/opcodes.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectFields, Skip } from "../../fixture/verdict.js";
import { openPcie, PCIE, type Pcie } from "./pcie-steps.js";

export const completionCases = group("nvme/completions", PCIE);
const { check } = completionCases;

const QUEUES = "NVMe Queue model";
const ENTRY = "NVMe Completion Queue Entry";
const INTERRUPTS = "NVMe Interrupts";

const flush = (t: Fixture): QueuedCommand => ({ opcode: IoOpcode.Flush, nsid: t.disk.nsid });

function needEntries({ host }: Pcie, entries: number): void {
  if (host.capabilities.maxQueueEntries0Based + 1 < entries)
    throw new Skip(`the drive's queues have fewer than ${entries} entries`);
}

function needVectors({ host }: Pcie): void {
  if (host.device.interrupts.length < 2) throw new Skip("the server routes fewer than two MSI-X vectors");
}

check("wrap", `${ENTRY}, ${QUEUES}`, "SQHD follows the head, and the phase turns at each lap", async (t) => {
  const pcie = await openPcie(t);
  const queue = await pcie.createQueues(1, 3);
  for (let count = 1; count <= 3 * queue.entries; count++) {
    const phase = Math.ceil(count / queue.entries) % 2 === 1;
    expectFields(`completion ${count}`, await pcie.run(queue, flush(t)), {
      submissionHead: count % queue.entries,
      phase,
    });
  }
});

check("command-id", ENTRY, "all 16 bits of a command's ID come back, once", async (t) => {
  const pcie = await openPcie(t);
  const queue = await pcie.createQueues(1);
  for (const id of [0, 0xff, 0x8001, 0xfffe]) {
    const pending = queue.push(flush(t), id);
    queue.ring();
    await pcie.host.completionOf(pending, `the command with ID ${id}`);
  }
  await pcie.settle();
  expectEqual("completions that answer no command", queue.completionQueue.strays, 0);
});

check("doorbell", QUEUES, "commands wait for the doorbell, and one write starts them all", async (t) => {
  const pcie = await openPcie(t);
  const queue = await pcie.createQueues(1, 8);
  const pending = Array.from({ length: queue.entries - 1 }, () => queue.push(flush(t)));
  await pcie.settle();
  expectEqual("commands that wait before the doorbell", queue.outstanding, pending.length);
  queue.ring();
  await pcie.host.completionOf(Promise.all(pending), "a full submission queue");
});

check("full", QUEUES, "a full completion queue is not overrun, and takes the rest when it has room", async (t) => {
  const pcie = await openPcie(t);
  needEntries(pcie, 8);
  const queue = await pcie.createQueues(1, 8, 3);
  const { completionQueue } = queue;
  completionQueue.stalled = true;
  const pending = Array.from({ length: 7 }, () => queue.push(flush(t)));
  queue.ring();
  await pcie.host.until(() => completionQueue.isPosted(1), "fill the completion queue");
  await pcie.settle();
  const posted = [0, 1, 2].map((ahead) => completionQueue.isPosted(ahead));
  expectEqual("which of its three entries are posted", posted, [true, true, false]);
  completionQueue.stalled = false;
  await pcie.host.completionOf(Promise.all(pending), "the commands that waited");
});

check("shared", `${QUEUES}, ${ENTRY}`, "two submission queues can share a completion queue", async (t) => {
  const pcie = await openPcie(t);
  if (pcie.host.granted.submission < 2) throw new Skip("the drive grants one submission queue");
  const first = await pcie.createQueues(1);
  const second = new SubmissionQueue(pcie.host, 2, first.entries, first.completionQueue);
  await pcie.admin(createSubmissionQueue(second, 1));
  // With one command ID, so that only SQID tells the completions apart.
  const pending = [first, second].map((queue) => queue.push(flush(t), 1));
  for (const queue of [first, second]) queue.ring();
  await pcie.host.completionOf(Promise.all(pending), "a command of each queue");
});

check("interrupt", INTERRUPTS, "a completion raises its queue's vector", async (t) => {
  const pcie = await openPcie(t);
  needVectors(pcie);
  const { interrupts } = pcie.host.device;
  const queue = await pcie.createQueues(1);
  await pcie.settle();
  const before = interrupts[1] ?? 0;
  // A controller need not signal an entry that a polling host has already taken.
  queue.completionQueue.stalled = true;
  void queue.run(flush(t));
  await pcie.host.until(() => (interrupts[1] ?? 0) > before, "raise vector 1");
});

check(
  "no-interrupt",
  `${INTERRUPTS}, NVMe Create I/O Completion Queue`,
  "a queue with IEN clear raises none",
  async (t) => {
    const pcie = await openPcie(t);
    needVectors(pcie);
    const { host } = pcie;
    const queue = new SubmissionQueue(host, 1, 2, host.completionQueue(1, 2));
    const create = createCompletionQueue(queue.completionQueue);
    await pcie.admin({ ...create, cdw11: (create.cdw11 ?? 0) | (1 << 16) });
    await pcie.admin(createSubmissionQueue(queue, 1));
    await pcie.settle();
    const before = host.device.interrupts[1];
    await pcie.run(queue, flush(t));
    await pcie.settle();
    expectEqual("the count of vector 1", host.device.interrupts[1], before);
  },
);
