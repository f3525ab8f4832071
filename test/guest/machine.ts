// The guest that test files share. It boots when first asked for, and again only if a test has broken it or its ports are used up.
import { join } from "node:path";
import { buildParts } from "../../src/vm/parts.js";
import { Agent } from "./agent.js";
import { Monitor } from "./monitor.js";

/** Debian's packages that tests need beyond those of the tools guest. */
export const PACKAGES = ["util-linux-extra"];
/** Eight functions to a slot, from 00:10.0 on. */
const PORTS = Array.from({ length: 48 }, (_, index) => ({
  id: `port${index}`,
  address: `${(0x10 + (index >> 3)).toString(16)}.${index & 7}`,
}));
const MOST_PORTS_AT_ONCE = 6;
/** The first spares each port its services. With the others, an emulated processor starts programs a quarter faster. */
const KERNEL_ARGUMENTS =
  "pcie_ports=compat norandmaps init_on_alloc=0 randomize_kstack_offset=off cgroup_disable=memory";

/** Undoes what a test may have left, so that its drive can go and the next finds the guest as it booted. */
const TIDY = `for process in /proc/[0-9]*; do
    [[ " $(</run/agent/residents) $BASHPID " == *" \${process#/proc/} "* ]] || kill -KILL \${process#/proc/} 2>/dev/null || true
  done
  while [[ $(</proc/mounts) == *" /mnt"* ]]; do umount --recursive /mnt* || ((SECONDS < 10)); done
  if exists '/sys/block/dm-*'; then dmsetup remove_all; fi
  if exists '/tmp/*'; then rm -r /tmp/*; fi`;

const machines = new Map();

export async function qemuOfPart(part) {
  return join((await buildParts(part))[part], "bin/qemu-system-x86_64");
}

/** `part` names the QEMU. */
export async function sharedMachine(part) {
  if (!(machines.get(part)?.isUp && machines.get(part).hasRoom)) {
    machines.get(part)?.stop();
    machines.set(part, new Machine());
    await machines.get(part).boot(part);
  }
  return machines.get(part);
}

class Machine extends Agent {
  monitor;
  /** The drives that are plugged in. */
  users = new Set();
  #freePorts;

  /** RAM lies on both sides of the 4 GiB line. The drive that `vm` insists on only serves to bring the network up. */
  async boot(part) {
    this.#freePorts = PORTS.slice(0, part === "qemu" ? PORTS.length : MOST_PORTS_AT_ONCE);
    const ports = this.#freePorts.map(
      ({ id, address }, index) =>
        `pcie-root-port,id=${id},addr=${address},multifunction=on,chassis=${index + 1},io-reserve=0`,
    );
    const qemuArguments = ["-qmp", "unix:monitor,server=on,wait=off", ...ports.flatMap((port) => ["-device", port])];
    await this.start([
      ...["drive", "--transport", "tcp", "--qemu", await qemuOfPart(part), "--memory", "6G"],
      ...["--append", KERNEL_ARGUMENTS],
      ...PACKAGES.flatMap((name) => ["--package", name]),
      ...qemuArguments.map((word) => `--qemu-arg=${word}`),
    ]);
    this.monitor = await Monitor.connect(join(this.folder, "monitor"));
    // udev would read each disk after each write, which costs time and would be counted with a test's own commands.
    await this.sh(`udevadm control --exit || true; rm -f /run/udev/control
      nvme disconnect-all
      dmesg --console-level err
      await '! exists "/sys/class/nvme*/nvme*"'
      cd /proc; echo [0-9]* >/run/agent/residents`);
  }

  tidy() {
    return this.sh(TIDY);
  }

  get hasRoom() {
    return this.users.size > 0 || this.#freePorts.length >= MOST_PORTS_AT_ONCE;
  }

  /** Hot-plugs a PCIe device, and gives a function that takes it out. */
  async addDevice(device) {
    const port = this.#freePorts.shift();
    if (!port) throw new Error("the guest has run out of PCIe ports; plug fewer drives in at once");
    const id = `in-${port.id}`;
    await this.monitor.execute("device_add", { ...device, id, bus: port.id });
    // QEMU 11.1 aborts when it deletes a vfio-user device. So only Linux forgets that one, and its port is used up.
    if (device.driver === "vfio-user-pci") {
      return () =>
        this.sh(`for file in /sys/bus/pci/devices/0000:00:${port.address}/0000:*:00.0/remove; do
        [[ ! -e $file ]] || echo 1 >$file
      done`);
    }
    return async () => {
      await this.patiently(this.monitor.removeDevice(id));
      this.#freePorts.unshift(port);
    };
  }
}
