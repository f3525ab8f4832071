// Namespace Management and Namespace Attachment, on a drive whose Locking SP has no say in them.
import { AttachmentAction, NamespaceAction } from "../../../nvme/spec/admin.js";
import { Cns, controllerList, identifyNamespace } from "../../../nvme/spec/identify.js";
import { namespaceMetadata } from "../../../nvme/spec/metadata.js";
import { AdminOpcode, ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import type { Decoded } from "../../../support/layout.js";
import { group } from "../../case.js";
import { room } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectAtLeast, expectEqual, expectFields, expectNvme, expectThat, Skip } from "../../fixture/verdict.js";
import { namespaceIdentifiers } from "./identify.js";
import { BAD_NSID, eventually, offers, refusal, since, unlistedFormat } from "./steps.js";

export const namespaceManagementCases = group("nvme/namespaces", offers("namespaceManagement", "Namespace Management"));
const { check } = namespaceManagementCases;

const MANAGEMENT = "NVMe Namespace Management";
const ATTACHMENT = "NVMe Namespace Attachment";
const LISTS = "NVMe Identify lists";

const MOST_CREATED = 128;
const RESERVED_ACTION = 0xf;
const RESERVED_CONTROLLER_ID = 0xfff0;
const COMMAND_SET_DESCRIPTOR = 4;
/** A drive may free a namespace's space after it has completed the command. */
const FREEING_MS = 10_000;

type Identity = Decoded<typeof identifyNamespace>;

/** Like the first namespace, but of one block. */
async function create(t: Fixture, fields: Partial<Identity> = {}): Promise<number> {
  const identity = await t.nvme.identify(Cns.Namespace, t.disk.nsid);
  const { formatIndex } = identifyNamespace.decode(identity);
  const data = identifyNamespace.encode({ size: 1, capacity: fields.size ?? 1, formatIndex, ...fields });
  namespaceMetadata.write(data, { inline: namespaceMetadata.decode(identity).inline });
  return (await t.nvme.admin({ opcode: AdminOpcode.NamespaceManagement, cdw10: NamespaceAction.Create, data })).result;
}

async function expectListed(t: Fixture, nsid: number, state: "absent" | "allocated" | "attached"): Promise<void> {
  const isIn = async (list: "allocated" | "attached"): Promise<boolean> =>
    (await t.nvme.namespaceIds(list)).includes(nsid);
  expectEqual(`namespace ${nsid} is in the allocated list`, await isIn("allocated"), state !== "absent");
  expectEqual(`namespace ${nsid} is in the active list`, await isIn("attached"), state === "attached");
}

async function controllersIn(t: Fixture, cns: number, nsid = 0): Promise<number[]> {
  const { count, ids } = controllerList.decode(await t.nvme.identify(cns, nsid));
  return ids.slice(0, count);
}

const unallocated = async (t: Fixture): Promise<number> => (await t.nvme.identifyController()).unallocatedCapacity;

check(
  "announced",
  `${MANAGEMENT}, NVMe Identify Controller`,
  "the drive tells its capacity and its formats",
  async (t) => {
    expectAtLeast("TNVMCAP", t.can.controller.totalCapacity, t.disk.blocks * t.disk.blockSize);
    const formatsOf = async (nsid: number): Promise<unknown> => (await t.nvme.identifyNamespace(nsid)).formats[0];
    expectEqual("format 0, for NSID FFFFFFFFh", await formatsOf(ALL_NAMESPACES), await formatsOf(t.disk.nsid));
  },
);

check("create", `${MANAGEMENT}, ${LISTS}`, "a new namespace is as asked for, and is not attached", async (t) => {
  t.need("secondNamespace");
  const size = 2 ** 24 / t.disk.blockSize;
  const nsid = await create(t, { size });
  await expectListed(t, nsid, "allocated");
  const { formatIndex } = await t.nvme.identifyNamespace(t.disk.nsid);
  expectFields("CNS 11h", identifyNamespace.decode(await t.nvme.identify(Cns.AllocatedNamespace, nsid)), {
    size,
    formatIndex,
  });
  expectEqual("NSZE in CNS 00h", (await t.nvme.identifyNamespace(nsid)).size, 0);
});

check(
  "capacity",
  `${MANAGEMENT}, NVMe Identify Controller`,
  "UNVMCAP falls with a create, and rises with a delete",
  async (t) => {
    t.need("secondNamespace");
    const before = await unallocated(t);
    const { nsid, blocks, blockSize } = await t.addDisk();
    expectAtLeast("the fall of UNVMCAP", before - (await unallocated(t)), blocks * blockSize);
    await t.nvme.deleteNamespace(nsid);
    await eventually(t, FREEING_MS, async () => (await unallocated(t)) >= before);
    expectAtLeast("UNVMCAP after the delete", await unallocated(t), before);
  },
);

check("too-large", MANAGEMENT, "a namespace larger than the drive is refused", async (t) => {
  t.need("secondNamespace");
  const size = Math.ceil(t.can.controller.totalCapacity / t.disk.blockSize) + 1;
  await expectNvme(`a create of ${size} blocks`, create(t, { size }), "InsufficientCapacity");
});

check("bad-format", MANAGEMENT, "a format that is not listed is refused", async (t) => {
  t.need("secondNamespace");
  const formatIndex = await unlistedFormat(t);
  await expectNvme(`a create with format ${formatIndex}`, create(t, { size: 4096, formatIndex }), "InvalidFormat");
});

check(
  "too-many",
  `${MANAGEMENT}, NVMe Identify Controller`,
  "as many namespaces fit as Identify says, and no more",
  async (t) => {
    const most = t.can.namespaces;
    if (most > MOST_CREATED) throw new Skip(`the drive holds more than ${MOST_CREATED} namespaces`);
    // With a key to spare, since CNL would refuse the last one for want of it.
    t.need(room({ namespaces: most - 1, keys: 1 }));
    for (let count = (await t.nvme.namespaceIds("allocated")).length; count < most; count++) await t.createNamespace();
    await expectNvme(`a create of namespace number ${most + 1}`, t.createNamespace(), "NamespaceIdUnavailable");
  },
);

check("attach", `${ATTACHMENT}, ${LISTS}`, "the lists follow an attach and a detach, and the data stays", async (t) => {
  t.need("secondNamespace");
  const { controllerId } = await t.nvme.identifyController();
  const disk = await t.addDisk();
  const expectAttached = async (attached: boolean): Promise<void> => {
    await expectListed(t, disk.nsid, attached ? "attached" : "allocated");
    expectEqual("CNS 12h", await controllersIn(t, Cns.NamespaceControllers, disk.nsid), attached ? [controllerId] : []);
  };
  await expectAttached(true);
  await disk.fill(0);
  await t.nvme.detachNamespace(disk.nsid);
  await expectAttached(false);
  await t.nvme.attachNamespace(disk.nsid);
  await disk.expectIntact(0);
});

check("attach-twice", ATTACHMENT, "neither an attach nor a detach can be repeated", async (t) => {
  await expectNvme("a second attach", t.nvme.attachNamespace(t.disk.nsid), "NamespaceAlreadyAttached");
  await t.nvme.detachNamespace(t.disk.nsid);
  await expectNvme("a second detach", t.nvme.detachNamespace(t.disk.nsid), "NamespaceNotAttached");
});

check(
  "controllers",
  `${ATTACHMENT}, ${LISTS}`,
  "CNS 13h lists this controller, and one that cannot exist is refused",
  async (t) => {
    const { controllerId } = await t.nvme.identifyController();
    const ids = await controllersIn(t, Cns.Controllers);
    expectThat("CNS 13h", ids, `a list with ${controllerId}`, ids.includes(controllerId));
    await t.nvme.detachNamespace(t.disk.nsid);
    const data = controllerList.encode({ count: 1, ids: [RESERVED_CONTROLLER_ID] });
    const attaching = t.nvme.admin({
      opcode: AdminOpcode.NamespaceAttachment,
      nsid: t.disk.nsid,
      cdw10: AttachmentAction.Attach,
      data,
    });
    await expectNvme("an attach to controller FFF0h", attaching, "InvalidControllerList");
  },
);

check("separate", `${MANAGEMENT}, ${LISTS}`, "two namespaces share neither blocks nor identifiers", async (t) => {
  t.need("secondNamespace");
  await t.disk.fill(0, 1);
  const other = await t.addDisk();
  await other.fill(0, 1);
  for (const disk of [t.disk, other]) await disk.expectIntact(0, 1);
  if (!t.has(since(1, 3))) return;
  const theirs = await namespaceIdentifiers(t, other.nsid);
  for (const [type, id] of await namespaceIdentifiers(t, t.disk.nsid)) {
    const isShared = type !== COMMAND_SET_DESCRIPTOR && id.some(Boolean) && theirs.get(type)?.equals(id);
    expectThat(`identifiers of type ${type}`, id, "two that differ", !isShared);
  }
});

check("delete", `${MANAGEMENT}, ${LISTS}`, "a delete takes one namespace, and only once", async (t) => {
  t.need("secondNamespace");
  await t.disk.fill(0);
  const { nsid } = await t.addDisk();
  await t.nvme.deleteNamespace(nsid);
  await expectListed(t, nsid, "absent");
  await expectNvme("a second delete", t.nvme.deleteNamespace(nsid), BAD_NSID);
  await t.disk.expectIntact(0);
});

check("delete-all", MANAGEMENT, "NSID FFFFFFFFh deletes every namespace, attached or not", async (t) => {
  if (t.has("secondNamespace")) await t.createNamespace();
  await t.nvme.deleteNamespace(ALL_NAMESPACES);
  expectEqual("the allocated list", await t.nvme.namespaceIds("allocated"), []);
});

check("persistent", `${MANAGEMENT}, ${ATTACHMENT}`, "namespaces and their attachment outlive resets", async (t) => {
  t.need("secondNamespace");
  const nsid = await t.createNamespace();
  for (const reset of [() => t.resetController(), ...(t.has("powerCycle") ? [() => t.powerCycle()] : [])]) {
    await reset();
    await expectListed(t, t.disk.nsid, "attached");
    await expectListed(t, nsid, "allocated");
  }
});

check("reserved-select", `${MANAGEMENT}, ${ATTACHMENT}`, "a reserved Select value is refused", async (t) => {
  const { controllerId } = await t.nvme.identifyController();
  const command = {
    nsid: t.disk.nsid,
    cdw10: RESERVED_ACTION,
    data: controllerList.encode({ count: 1, ids: [controllerId] }),
  };
  await expectNvme(
    "Attachment",
    t.nvme.admin({ opcode: AdminOpcode.NamespaceAttachment, ...command }),
    refusal("InvalidField"),
  );
  await expectNvme(
    "Management",
    t.nvme.admin({ opcode: AdminOpcode.NamespaceManagement, ...command }),
    refusal("InvalidField"),
  );
  await expectListed(t, t.disk.nsid, "attached");
});
