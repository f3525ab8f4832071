// What the write-protection cases share.
import type { WriteProtection } from "../../../host/nvme/client.js";
import { RpmbClient, RpmbError } from "../../../host/nvme/rpmb.js";
import { CriticalWarning, LogId, smartLog } from "../../../nvme/spec/logs.js";
import { RpmbResult } from "../../../nvme/spec/rpmb.js";
import type { Disk } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import { EMPTY_PIN } from "../../fixture/pins.js";
import { type AllowedNvme, expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { blockCommands } from "../io-steps.js";

export const PROTECTED = "NamespaceWriteProtected";

export async function enter(
  t: Fixture,
  disk: Disk,
  state: WriteProtection,
  allowed: AllowedNvme = "Success",
): Promise<void> {
  await expectNvme(`Set Features to "${state}"`, t.nvme.setWriteProtection(disk.nsid, state), allowed);
}

/** Get Features, Identify and a write all agree on the state. */
export async function expectProtection(t: Fixture, disk: Disk, state: WriteProtection): Promise<void> {
  expectEqual("the state in Get Features", await t.nvme.writeProtection(disk.nsid), state);
  expectEqual("NSATTR bit 0", (await t.nvme.identifyNamespace(disk.nsid)).writeProtected, state !== "none");
  await expectNvme("Write", disk.write(disk.lbaOf(1)), state === "none" ? "Success" : PROTECTED);
}

/** Every command that reads works, every one that writes is refused, and the data stays. */
export async function expectEveryCommandProtected(t: Fixture, disk: Disk): Promise<void> {
  for (const { name, access, run } of await blockCommands(t, disk, 0)) {
    await expectNvme(name, run(), access === "read" ? "Success" : PROTECTED);
  }
  await expectNvme("Flush", t.nvme.flush(disk.nsid), "Success");
  await disk.expectIntact(0);
}

export async function expectNoWarning(t: Fixture): Promise<void> {
  const { criticalWarning } = smartLog.decode(await t.nvme.getLog(LogId.Smart, smartLog.size));
  expectEqual(
    "Critical Warning bits 3:2",
    criticalWarning & (CriticalWarning.ReadOnly | CriticalWarning.Reliability),
    0,
  );
}

/** Programs the user's key if the drive has none and the user allows it. */
export async function openRpmb(t: Fixture): Promise<RpmbClient> {
  t.need("rpmb", "rpmbKey");
  const rpmb = new RpmbClient(t.nvme, t.subject.rpmbKey ?? EMPTY_PIN);
  try {
    await rpmb.readCounter();
  } catch (error) {
    if (!(error instanceof RpmbError && error.result === RpmbResult.NoKey)) throw error;
    if (!t.subject.mayProgramRpmbKey) throw new Skip("the RPMB has no key; needs --program-rpmb-key");
    await rpmb.programKey();
  }
  return rpmb;
}
