// A made-up /sys and /dev, with /dev/null and /dev/zero for nodes and a stand-in for the ioctl.
import { fstatSync, mkdirSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { DeviceInitiator } from "../../src/host/nvme/device.js";
import { DeviceNodes } from "../../src/host/nvme/device-nodes.js";
import { scratchFolder } from "../support/scratch.js";

/** The controller nvme1, whose NSID 7 is its first namespace. With multipath that hangs under the subsystem. */
function linux({ multipath = false, queue = {} } = {}) {
  const root = scratchFolder();
  const at = (path) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    return join(root, path);
  };
  const controller = "sys/devices/pci0/nvme/nvme1";
  const generic = multipath ? "sys/devices/virtual/nvme-subsys1/ng1n1" : `${controller}/ng1n1`;
  writeFileSync(at(`${controller}/dev`), "1:3\n");
  const namespace = `${controller}/${multipath ? "nvme1c1n1" : "nvme1n1"}`;
  writeFileSync(at(`${namespace}/nsid`), "7\n");
  for (const [name, value] of Object.entries(queue)) writeFileSync(at(`${namespace}/queue/${name}`), `${value}\n`);
  writeFileSync(at(`${generic}/dev`), "1:5\n");
  const links = {
    "sys/class/nvme/nvme1": controller,
    "sys/class/nvme-generic/ng1n1": generic,
    "sys/dev/char/1:3": controller,
    "sys/dev/char/1:5": generic,
    "sys/devices/virtual/nvme-subsys1/nvme1": controller,
  };
  for (const [link, target] of Object.entries(links)) symlinkSync(join(root, target), at(link));
  symlinkSync("/dev/null", at("dev/nvme1"));
  symlinkSync("/dev/zero", at("dev/ng1n1"));
  return { root, find: (name) => DeviceNodes.find(join(root, "dev", name), root) };
}

test.for([
  ["nvme1", false],
  ["ng1n1", false],
  ["ng1n1", true],
])("%s leads to the controller and its namespaces (multipath: %s)", async ([name, multipath]) => {
  const { root, find } = linux({ multipath });
  const nodes = await find(name);
  expect(await nodes.controller()).toBe(join(root, "dev/nvme1"));
  expect(await nodes.namespace(7)).toBe(join(root, "dev/ng1n1"));
  expect(await nodes.namespace(1)).toBeUndefined();
});

test("what is missing, or no NVMe device, is refused", async () => {
  const { root, find } = linux();
  await expect(find("nvme9")).rejects.toThrow(/^there is no .*nvme9$/);
  await expect(DeviceNodes.find("/dev/full", root)).rejects.toThrow("/dev/full is no NVMe device");
});

test.for([
  ["behind an IOMMU", { queue: { max_hw_sectors_kb: 128, max_segments: 33 } }, 128],
  ["on a hidden path", { multipath: true, queue: { max_hw_sectors_kb: 64, max_segments: 17 } }, 64],
  ["with few segments", { queue: { max_hw_sectors_kb: 4096, max_segments: 128 } }, 508],
  ["with no queue to ask", {}, 128],
])("the transfer limit is Linux's own, %s", async ([, host, kib]) => {
  expect(await new DeviceInitiator(await linux(host).find("nvme1"), {}).maxTransfer()).toBe(kib * 1024);
});

test("a command is Linux's nvme_passthru_cmd, on the right node", async () => {
  const calls = [];
  const ioctl = async (fd, request, argument, data, addressOffset) => {
    calls.push({ device: fstatSync(fd).rdev, request, argument: argument.toString("hex"), addressOffset });
    argument.writeUInt32LE(0xabcd, 68);
    data.fill(9);
    // Access Denied, with Do Not Retry
    return 0x4286;
  };
  const initiator = new DeviceInitiator(await linux().find("nvme1"), { ioctl });
  const completion = await initiator.io({ opcode: 2, nsid: 7, cdw10: 0x11, cdw15: 0x22, receive: 512 });
  expect(completion).toEqual({ status: 0x286, result: 0xabcd, data: Buffer.alloc(512, 9) });
  await initiator.admin({ opcode: 6, receive: 4096 });
  const zeros = (dwords) => "00000000".repeat(dwords);
  expect(calls).toMatchObject([
    {
      device: statSync("/dev/zero").rdev,
      request: 0xc0484e43,
      argument: `0200000007000000${zeros(7)}0002000011000000${zeros(4)}22000000${zeros(2)}`,
      addressOffset: 24,
    },
    { device: statSync("/dev/null").rdev, request: 0xc0484e41 },
  ]);
});

test.for([
  ["EACCES", "only root may send commands"],
  ["EINTR", "Linux did not complete a command"],
])("%s from Linux is put in words", async ([code, message]) => {
  const ioctl = () => Promise.reject(Object.assign(new Error(code), { code }));
  await expect(new DeviceInitiator(await linux().find("nvme1"), { ioctl }).admin({ opcode: 6 })).rejects.toThrow(
    message,
  );
});
