import { PciRegister } from "../../../host/nvme/pcie/pci-device.js";
import { Configuration, ControllerStatus, Register, STANDARD_ENTRY_SIZES } from "../../../nvme/spec/registers.js";
import { group } from "../../case.js";
import { expectAtLeast, expectEqual, expectFields, expectNvme } from "../../fixture/verdict.js";
import { openPcie, PCIE, PING } from "./pcie-steps.js";

export const registerCases = group("nvme/registers", PCIE);
const { check } = registerCases;

const REGISTERS = "NVMe Controller registers";
const SHUTDOWN = "NVMe Shutdown";

/** Mass storage, non-volatile memory, an NVMe I/O controller. */
const CLASS_CODE = 0x010802;
const ADMIN_QUEUE_REGISTERS = {
  AQA: Register.AdminQueueAttributes,
  "ASQ, low": Register.AdminSubmissionQueue,
  "ASQ, high": Register.AdminSubmissionQueue + 4,
  "ACQ, low": Register.AdminCompletionQueue,
  "ACQ, high": Register.AdminCompletionQueue + 4,
};
const SHUTDOWNS = { normal: 0x4000, abrupt: 0x8000 };
const STATE =
  ControllerStatus.Ready |
  ControllerStatus.Fatal |
  ControllerStatus.ShutdownOccurring |
  ControllerStatus.ShutdownComplete;

check(
  "identity",
  "NVMe PCI header, NVMe Identify Controller",
  "the class, the vendors and the version agree with Identify",
  async (t) => {
    const pcie = await openPcie(t);
    const { device } = pcie.host;
    expectEqual("the class code", (await device.readConfig(PciRegister.Class)) >>> 8, CLASS_CODE);
    expectFields("Identify Controller", await t.nvme.identifyController(), {
      vendorId: await device.readConfig(PciRegister.Vendor, 2),
      subsystemVendorId: await device.readConfig(PciRegister.Subsystem, 2),
    });
    const version = await pcie.read(Register.Version);
    expectAtLeast("VS", version, 0x10000);
    if (version >= 0x10200) expectEqual("VER", t.can.controller.version, version);
  },
);

check("capabilities", REGISTERS, "CAP has a timeout, a range of page sizes and a command set", async (t) => {
  const { timeout, minPageSize, maxPageSize, nvmCommandSet, ioCommandSets } = (await openPcie(t)).host.capabilities;
  expectAtLeast("CAP.TO", timeout, 1);
  expectAtLeast("CAP.MPSMAX", maxPageSize, minPageSize);
  expectEqual("CAP.CSS has bit 0 or bit 6", nvmCommandSet || ioCommandSets, true);
});

check("read-only", REGISTERS, "a write changes neither CAP nor VS, nor the state in CSTS", async (t) => {
  const pcie = await openPcie(t);
  for (const name of ["Capabilities", "CapabilitiesHigh", "Version", "Status"] as const) {
    const mask = name === "Status" ? STATE : -1;
    const before = (await pcie.read(Register[name])) & mask;
    await pcie.write(Register[name], (~before & mask) >>> 0);
    expectEqual(name, (await pcie.read(Register[name])) & mask, before);
  }
  await expectNvme("a command afterwards", pcie.admin(PING), "Success");
});

check("enable", REGISTERS, "CSTS.RDY follows CC.EN within CAP.TO, and CC reads as written", async (t) => {
  const pcie = await openPcie(t);
  await pcie.host.disable();
  expectEqual("CSTS, disabled", (await pcie.read(Register.Status)) & STATE, 0);
  await pcie.host.enable();
  expectEqual("CSTS, enabled", (await pcie.read(Register.Status)) & STATE, ControllerStatus.Ready);
  const configuration = (await pcie.read(Register.Configuration)) & ~Configuration.CommandSet;
  expectEqual("CC", configuration, STANDARD_ENTRY_SIZES | Configuration.Enable);
});

check(
  "admin-queue",
  `${REGISTERS}, NVMe Controller Level Reset`,
  "AQA, ASQ and ACQ read as written, and outlive CC.EN",
  async (t) => {
    const pcie = await openPcie(t);
    const { entries, address, completionQueue } = pcie.host.adminQueue;
    const halves = (whole: number): number[] => [whole % 2 ** 32, Math.floor(whole / 2 ** 32)];
    const written = [(entries - 1) * 0x10001, ...halves(address), ...halves(completionQueue.address)];
    for (const when of ["enabled", "disabled"]) {
      if (when === "disabled") await pcie.host.disable();
      for (const [index, [name, register]] of Object.entries(ADMIN_QUEUE_REGISTERS).entries()) {
        expectEqual(`${name}, ${when}`, await pcie.read(register), written[index]);
      }
    }
  },
);

check("smallest-admin-queue", REGISTERS, "admin queues of two entries work, as UEFI firmware makes them", async (t) => {
  const pcie = await openPcie(t);
  await pcie.host.disable();
  await pcie.host.enable(2);
  for (let count = 1; count <= 5; count++) await expectNvme(`command ${count}`, pcie.admin(PING), "Success");
});

for (const [name, how] of Object.entries(SHUTDOWNS)) {
  check(
    `${name}-shutdown`,
    `${SHUTDOWN}, ${REGISTERS}`,
    `a shutdown that is ${name} completes, and saves the data`,
    async (t) => {
      const pcie = await openPcie(t);
      await t.disk.fill(0);
      t.note(`${name} shutdown`);
      await pcie.host.shutDown(how);
      await t.resetController();
      expectEqual("CSTS after a reset", (await pcie.read(Register.Status)) & STATE, ControllerStatus.Ready);
      if (t.has("powerCycle")) await t.powerLoss();
      await t.disk.expectIntact(0);
    },
  );
}
