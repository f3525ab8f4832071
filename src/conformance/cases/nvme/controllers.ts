// A subsystem with several controllers, as one of them shows it. The cases attach only namespaces of their own making.
import { AttachmentAction, NamespaceAction } from "../../../nvme/spec/admin.js";
import { Cns, controllerList, IDENTIFY_SIZE, identifyNamespace } from "../../../nvme/spec/identify.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { BAD_NSID, offers } from "./steps.js";

export const controllerCases = group(
  "nvme/controllers",
  offers("multipleControllers", "second controller"),
  "secondNamespace",
);
const { check } = controllerCases;

const ATTACHMENT = "NVMe Namespace Attachment";

async function listed(t: Fixture, cns: number, nsid = 0, from = 0): Promise<number[]> {
  const command = { opcode: AdminOpcode.Identify, nsid, cdw10: cns | (from << 16), receive: IDENTIFY_SIZE };
  const { count, ids } = controllerList.decode((await t.nvme.admin(command)).data);
  return ids.slice(0, count);
}

/** This controller's ID, and another's. */
async function twoControllers(t: Fixture): Promise<[own: number, other: number]> {
  const own = (await t.nvme.identifyController()).controllerId;
  const other = (await listed(t, Cns.Controllers)).find((id) => id !== own);
  if (other === undefined) throw new Skip("the subsystem lists no other controller");
  return [own, other];
}

async function create(t: Fixture, shared: boolean): Promise<number> {
  const { formatIndex } = await t.nvme.identifyNamespace(t.disk.nsid);
  const size = 2 ** 24 / t.disk.blockSize;
  const data = identifyNamespace.encode({ size, capacity: size, formatIndex, shared });
  return (await t.nvme.admin({ opcode: AdminOpcode.NamespaceManagement, cdw10: NamespaceAction.Create, data })).result;
}

function change(t: Fixture, action: keyof typeof AttachmentAction, nsid: number, ...ids: number[]): Promise<unknown> {
  const data = controllerList.encode({ count: ids.length, ids: ids.toSorted((a, b) => a - b) });
  return t.nvme.admin({ opcode: AdminOpcode.NamespaceAttachment, nsid, cdw10: AttachmentAction[action], data });
}

async function expectAttached(t: Fixture, nsid: number, own: number, ids: number[]): Promise<void> {
  const expected = ids.toSorted((a, b) => a - b);
  expectEqual(`the controllers of namespace ${nsid}`, await listed(t, Cns.NamespaceControllers, nsid), expected);
  const isActive = (await t.nvme.namespaceIds("attached")).includes(nsid);
  expectEqual(`namespace ${nsid} is in the active list`, isActive, ids.includes(own));
}

check("list", "NVMe Identify lists", "the controller list rises, and starts at the ID asked for", async (t) => {
  const all = await listed(t, Cns.Controllers);
  const rising = [...new Set(all)].sort((a, b) => a - b);
  expectEqual("CNS 13h", all, rising);
  const from = Math.max(...(await twoControllers(t)));
  const rest = rising.filter((id) => id >= from);
  expectEqual(`CNS 13h from ID ${from}`, await listed(t, Cns.Controllers, 0, from), rest);
});

check("shared", ATTACHMENT, "a shared namespace is attached and detached controller by controller", async (t) => {
  const [own, other] = await twoControllers(t);
  const nsid = await create(t, true);
  await change(t, "Attach", nsid, own, other);
  await expectAttached(t, nsid, own, [own, other]);
  const identity = await t.nvme.identifyNamespace(nsid);
  expectEqual("NMIC bit 0", identity.shared, true);
  await change(t, "Detach", nsid, own);
  await expectAttached(t, nsid, own, [other]);
  await expectNvme("a Flush of the other controller's namespace", t.nvme.flush(nsid), BAD_NSID);
  await expectNvme("detaching it again", change(t, "Detach", nsid, own), "NamespaceNotAttached");
  await expectNvme("attaching it to the other again", change(t, "Attach", nsid, other), "NamespaceAlreadyAttached");
});

check("private", ATTACHMENT, "a private namespace has one controller at a time", async (t) => {
  const [own, other] = await twoControllers(t);
  const nsid = await create(t, false);
  await change(t, "Attach", nsid, other);
  await expectNvme("attaching it to a second controller", change(t, "Attach", nsid, own), "NamespaceIsPrivate");
  await change(t, "Detach", nsid, other);
  await change(t, "Attach", nsid, own);
  await expectAttached(t, nsid, own, [own]);
});

check("power-cycle", ATTACHMENT, "an attachment to another controller outlives a power cycle", async (t) => {
  t.need("powerCycle");
  const [own, other] = await twoControllers(t);
  const nsid = await create(t, true);
  await change(t, "Attach", nsid, other);
  await t.powerCycle();
  await expectAttached(t, nsid, own, [other]);
});
