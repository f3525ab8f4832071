// The resets that only a PCIe host can cause.
import { setTimeout as sleep } from "node:timers/promises";
import { PciCapability } from "../../../host/nvme/pcie/pci-device.js";
import { deleteCompletionQueue, deleteSubmissionQueue } from "../../../host/nvme/pcie/queue-commands.js";
import { Configuration, ControllerStatus, Register, SUBSYSTEM_RESET_MAGIC } from "../../../nvme/spec/registers.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { ANY_FAILURE, expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { openPcie, PCIE, type Pcie, PING } from "./pcie-steps.js";

export const pcieResetCases = group("nvme/resets", PCIE);
const { check } = pcieResetCases;

const RESET = "NVMe Controller Level Reset";
const SUBSYSTEM_RESET = "NVMe Subsystem Reset";

/** In the PCI Express capability. */
const FUNCTION_RESET = { capabilities: 4, offered: 1 << 28, control: 8, initiate: 0x8000, takesMs: 100 };
const { SubsystemResetOccurred } = ControllerStatus;

/** `reset` disables the controller and takes its queues, and the data stays. */
async function expectReset(t: Fixture, pcie: Pcie, name: string, reset: () => Promise<void>): Promise<void> {
  await t.disk.fill(0);
  await t.nvme.flush(t.disk.nsid);
  t.note(name);
  pcie.host.forgetQueues();
  await reset();
  await pcie.host.device.configure();
  await pcie.host.awaitStatus(ControllerStatus.Ready, 0, `stop after the ${name}`);
  expectEqual(`CC.EN after the ${name}`, (await pcie.read(Register.Configuration)) & Configuration.Enable, 0);
  await t.resetController();
  await expectNvme("Delete of the old submission queue", pcie.admin(deleteSubmissionQueue(1)), ANY_FAILURE);
  await expectNvme("Delete of the old completion queue", pcie.admin(deleteCompletionQueue(1)), ANY_FAILURE);
  await t.disk.expectIntact(0);
}

function needSubsystemReset({ host }: Pcie): void {
  if (!host.capabilities.subsystemReset) throw new Skip("the drive has no NVM Subsystem Reset");
}

check("controller", RESET, "clearing CC.EN deletes the I/O queues, and keeps the data", async (t) => {
  const pcie = await openPcie(t);
  await expectReset(t, pcie, "controller reset", () => pcie.host.disable());
});

check("function", RESET, "a Function Level Reset resets the controller", async (t) => {
  const pcie = await openPcie(t);
  const { device } = pcie.host;
  const express = await device.findCapability(PciCapability.Express);
  if (
    express === undefined ||
    !((await device.readConfig(express + FUNCTION_RESET.capabilities)) & FUNCTION_RESET.offered)
  ) {
    throw new Skip("the function has no Function Level Reset");
  }
  await expectReset(t, pcie, "Function Level Reset", async () => {
    const control = express + FUNCTION_RESET.control;
    await device.writeConfig(control, (await device.readConfig(control, 2)) | FUNCTION_RESET.initiate, 2);
    await sleep(FUNCTION_RESET.takesMs);
  });
});

check("conventional", RESET, "a reset of the device resets the controller", async (t) => {
  const pcie = await openPcie(t);
  if (!pcie.host.device.resettable) throw new Skip("the server cannot reset its device");
  await expectReset(t, pcie, "device reset", () => pcie.host.device.reset());
});

check(
  "subsystem",
  SUBSYSTEM_RESET,
  "NSSR resets the controller, and CSTS.NSSRO says so until it is cleared",
  async (t) => {
    const pcie = await openPcie(t);
    needSubsystemReset(pcie);
    await expectReset(t, pcie, "subsystem reset", () => pcie.write(Register.SubsystemReset, SUBSYSTEM_RESET_MAGIC));
    expectEqual("CSTS.NSSRO", Boolean((await pcie.read(Register.Status)) & SubsystemResetOccurred), true);
    await pcie.write(Register.Status, SubsystemResetOccurred);
    expectEqual("CSTS.NSSRO, cleared", Boolean((await pcie.read(Register.Status)) & SubsystemResetOccurred), false);
  },
);

check("wrong-magic", SUBSYSTEM_RESET, "any other value in NSSR does nothing", async (t) => {
  const pcie = await openPcie(t);
  needSubsystemReset(pcie);
  await pcie.write(Register.SubsystemReset, SUBSYSTEM_RESET_MAGIC + 1);
  expectEqual("CSTS.RDY", (await pcie.read(Register.Status)) & ControllerStatus.Ready, ControllerStatus.Ready);
  await expectNvme("a command afterwards", pcie.admin(PING), "Success");
});
