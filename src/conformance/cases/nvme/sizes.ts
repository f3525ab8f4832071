// The atomic write units, the preferred sizes and NUSE.
import { Cns } from "../../../nvme/spec/identify.js";
import { controllerAtomicUnits, namespaceAtomicUnits, preferredSizeFields } from "../../../nvme/spec/write-sizes.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectAtLeast, expectEqual, expectThat, Skip } from "../../fixture/verdict.js";

export const sizeCases = group("nvme/sizes");
const { check } = sizeCases;

const ATOMIC = "NVMe atomic operations";
const WRITES = 4;

const identifyDisk = (t: Fixture): Promise<Buffer> => t.nvme.identify(Cns.Namespace, t.disk.nsid);

check(
  "atomic-units",
  ATOMIC,
  "no power-fail unit exceeds the normal one, nor the controller's a namespace's",
  async (t) => {
    const controller = controllerAtomicUnits.decode(await t.nvme.identify(Cns.Controller));
    const own = namespaceAtomicUnits.decode(await identifyDisk(t));
    expectAtLeast("AWUN", controller.normal0Based, controller.powerFail0Based);
    // A namespace's 0 stands for the controller's figure.
    if (!own.defined || own.powerFail0Based === 0) return;
    expectAtLeast("NAWUPF", own.powerFail0Based, controller.powerFail0Based);
    expectAtLeast("NAWUN", own.normal0Based || controller.normal0Based, own.powerFail0Based);
  },
);

check("atomic-power-loss", ATOMIC, "a power loss tears no write of the power-fail unit", async (t) => {
  t.need("powerCycle");
  const { defined, powerFail0Based, boundaryOffset } = namespaceAtomicUnits.decode(await identifyDisk(t));
  const { blockSize } = t.disk;
  const most = Math.min(powerFail0Based + 1, (await t.nvme.maxTransfer()) / blockSize, t.disk.blocks / WRITES);
  // A power of two, so that it crosses no boundary.
  const blocks = 2 ** Math.floor(Math.log2(most));
  if (!defined || blocks < 2 || boundaryOffset !== 0) throw new Skip("the namespace has no atomic unit above a block");
  const [old, fresh] = ["old ", "new "].map((text) => Buffer.alloc(blocks * blockSize, text)) as [Buffer, Buffer];
  const starts = Array.from({ length: WRITES }, (_, index) => index * blocks);
  for (const lba of starts) await t.nvme.write(t.disk, lba, old);
  await t.nvme.flush(t.disk.nsid);
  for (const lba of starts) await t.nvme.write(t.disk, lba, fresh);
  await t.powerLoss();
  for (const lba of starts) {
    const found = await t.nvme.read(t.disk, lba, blocks);
    expectThat(`the blocks from ${lba}`, "a mixture", "all old or all new", found.equals(old) || found.equals(fresh));
  }
});

check("preferred", "NVMe I/O size and alignment", "the optimal write is a multiple of the granularity", async (t) => {
  const { defined, writeGranularity0Based, optimalWrite0Based } = preferredSizeFields.decode(await identifyDisk(t));
  if (!defined) throw new Skip("the namespace states no preferred sizes");
  expectEqual("NOWS, modulo NPWG", (optimalWrite0Based + 1) % (writeGranularity0Based + 1), 0);
});

check("usage", "NVMe Identify Namespace", "NUSE covers the blocks that were written, within NCAP", async (t) => {
  await t.disk.write(0, 8);
  await t.nvme.flush(t.disk.nsid);
  const { used, capacity } = await t.nvme.identifyNamespace(t.disk.nsid);
  expectAtLeast("NUSE", used, 8);
  expectAtLeast("NCAP", capacity, used);
});
