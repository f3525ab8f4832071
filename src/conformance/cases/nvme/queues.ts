// Creating and deleting I/O queues.
import {
  createCompletionQueue,
  createSubmissionQueue,
  deleteCompletionQueue,
  deleteSubmissionQueue,
} from "../../../host/nvme/pcie/queue-commands.js";
import { COMMAND_SIZE } from "../../../nvme/spec/command.js";
import { FeatureId } from "../../../nvme/spec/features.js";
import { IoOpcode } from "../../../nvme/spec/opcodes.js";
import { group } from "../../case.js";
import { expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { openPcie, PCIE, type Pcie } from "./pcie-steps.js";
import { refusal } from "./steps.js";

export const queueCases = group("nvme/queues", PCIE);
const { check } = queueCases;

const CREATE_CQ = "NVMe Create I/O Completion Queue";
const CREATE_SQ = "NVMe Create I/O Submission Queue";
const CREATE = `${CREATE_CQ}, ${CREATE_SQ}`;
const DELETE_CQ = "NVMe Delete I/O Completion Queue";
const DELETE_SQ = "NVMe Delete I/O Submission Queue";
const NUMBER = "NVMe Number of Queues";

const LAST_ID = 0xffff;
const MOST_ENTRIES = 0x10000;
/** One more than MSI-X can have. */
const NO_VECTOR = 2048;

/** Room for a queue of either kind. */
function shape({ host }: Pcie, id: number, entries = 2): { id: number; entries: number; address: number } {
  return { id, entries, address: host.memory.allocate(entries * COMMAND_SIZE) };
}

/** The admin queues' ID, and the first that was not granted. */
const badIds = (granted: number): number[] => [0, ...(granted < LAST_ID ? [granted + 1] : [])];

check(
  "life",
  `${CREATE}, ${DELETE_SQ}, ${DELETE_CQ}`,
  "queues work once created, and their IDs are free once deleted",
  async (t) => {
    const pcie = await openPcie(t);
    const last = Math.min(pcie.host.granted.submission, pcie.host.granted.completion);
    for (const id of [1, last, 1]) {
      await pcie.run(await pcie.createQueues(id), { opcode: IoOpcode.Flush, nsid: t.disk.nsid });
      await pcie.admin(deleteSubmissionQueue(id));
      await pcie.admin(deleteCompletionQueue(id));
    }
  },
);

check("completion-id", CREATE_CQ, "a completion queue needs an ID that is granted and free", async (t) => {
  const pcie = await openPcie(t);
  await pcie.admin(createCompletionQueue(shape(pcie, 1)));
  for (const id of [1, ...badIds(pcie.host.granted.completion)]) {
    await expectNvme(`completion queue ${id}`, pcie.admin(createCompletionQueue(shape(pcie, id))), "InvalidQueueId");
  }
});

check("submission-id", CREATE_SQ, "a submission queue needs an ID that is granted and free", async (t) => {
  const pcie = await openPcie(t);
  await pcie.createQueues(1);
  for (const id of [1, ...badIds(pcie.host.granted.submission)]) {
    await expectNvme(`submission queue ${id}`, pcie.admin(createSubmissionQueue(shape(pcie, id), 1)), "InvalidQueueId");
  }
});

check("size", `${CREATE}, NVMe Controller registers`, "a queue has from two entries to CAP.MQES + 1", async (t) => {
  const pcie = await openPcie(t);
  const most = pcie.host.capabilities.maxQueueEntries0Based + 1;
  const creates = {
    completion: (entries: number) => createCompletionQueue(shape(pcie, 1, entries)),
    submission: (entries: number) => createSubmissionQueue(shape(pcie, 1, entries), 1),
  };
  for (const [kind, create] of Object.entries(creates)) {
    for (const entries of [1, ...(most < MOST_ENTRIES ? [most + 1] : []), most]) {
      await expectNvme(
        `a ${kind} queue of ${entries}`,
        pcie.admin(create(entries)),
        entries === most ? "Success" : "InvalidQueueSize",
      );
    }
  }
});

check("no-completion-queue", CREATE_SQ, "a submission queue needs an I/O completion queue", async (t) => {
  const pcie = await openPcie(t);
  const create = (id: number): Promise<unknown> => pcie.admin(createSubmissionQueue(shape(pcie, 1), id));
  await expectNvme("one on a queue that was not created", create(1), "InvalidCompletionQueue");
  await expectNvme("one on the admin queue", create(0), ["InvalidCompletionQueue", "InvalidQueueId"]);
});

check("vector", CREATE_CQ, "a vector that the function lacks is refused", async (t) => {
  const pcie = await openPcie(t);
  await expectNvme(
    "vector 2,048",
    pcie.admin(createCompletionQueue(shape(pcie, 1), NO_VECTOR)),
    "InvalidInterruptVector",
  );
});

check("memory", CREATE_CQ, "a queue starts on a page, and is contiguous if CAP.CQR says so", async (t) => {
  const pcie = await openPcie(t);
  const queue = shape(pcie, 1);
  const unaligned = createCompletionQueue({ ...queue, address: queue.address + COMMAND_SIZE });
  await expectNvme("a queue within a page", pcie.admin(unaligned), refusal("InvalidPrpOffset", "InvalidField"));
  if (!pcie.host.capabilities.contiguousQueuesRequired) return;
  await expectNvme("a queue with PC clear", pcie.admin({ ...createCompletionQueue(queue), cdw11: 0 }), "InvalidField");
});

check("delete-order", DELETE_CQ, "a completion queue that is in use stays", async (t) => {
  const pcie = await openPcie(t);
  const queue = await pcie.createQueues(1);
  await expectNvme("the delete", pcie.admin(deleteCompletionQueue(1)), "InvalidQueueDeletion");
  await expectNvme("a command afterwards", pcie.run(queue, { opcode: IoOpcode.Flush, nsid: t.disk.nsid }), "Success");
});

for (const [kind, clause, remove] of [
  ["submission", DELETE_SQ, deleteSubmissionQueue],
  ["completion", DELETE_CQ, deleteCompletionQueue],
] as const) {
  check(`delete-${kind}-id`, clause, `only an I/O ${kind} queue that exists can be deleted`, async (t) => {
    const pcie = await openPcie(t);
    for (const id of [1, 0])
      await expectNvme(`a delete of ${kind} queue ${id}`, pcie.admin(remove(id)), refusal("InvalidQueueId"));
  });
}

check("number", NUMBER, "the grant can be read, and is fixed once a queue exists", async (t) => {
  const pcie = await openPcie(t);
  const { submission, completion } = pcie.host.granted;
  expectEqual(
    "the grant",
    await t.nvme.getFeature(FeatureId.NumberOfQueues),
    submission - 1 + (completion - 1) * 0x10000,
  );
  await pcie.createQueues(1);
  await expectNvme("Set Features with a queue", t.nvme.setFeature(FeatureId.NumberOfQueues, 0), "CommandSequenceError");
});

check("number-limit", NUMBER, "65,536 queues cannot be asked for", async (t) => {
  const { host } = await openPcie(t);
  if (t.can.controller.version < 0x10200) throw new Skip("the drive is older than NVMe 1.2");
  await host.disable();
  await host.enable();
  for (const wanted of [LAST_ID, LAST_ID * 0x10000]) {
    await expectNvme("Set Features", t.nvme.setFeature(FeatureId.NumberOfQueues, wanted), "InvalidField");
  }
});
