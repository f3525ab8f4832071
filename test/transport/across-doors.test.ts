// What is set through one door holds at once on the others.
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { connectTcp } from "../../src/host/nvme/tcp.js";
import { io, sectors } from "../nvme/host.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";
import { servedFolder } from "../support/served.js";
import { SECRET } from "./door-rig.js";
import { hostFor } from "./vfio-user/rig.js";
import { IOERR } from "./vhost-user/driver-ring.js";
import { attach } from "./vhost-user/rig.js";

const CONTENT = sectors(8, SECRET);

/** One drive with a host at each door. `read` and `write` go through all three, and give what each got. */
async function threeDoors() {
  const [vfioUser, socket] = ["pcie", "virtio"].map((name) => join(scratchFolder(), name));
  const { doors } = await servedFolder({}, { vfioUser, vhostUser: [{ socket }], tcp: { host: "127.0.0.1", port: 0 } });
  const pcie = await (await hostFor(vfioUser).attach()).start();
  const tcp = await connectTcp(doors.tcp);
  onTestFinished(() => tcp.close());
  const { ring } = await attach(socket);
  const seen = ({ status, data }) => (data.includes(SECRET) ? "content" : status);
  const reads = () => Promise.all([pcie.io(io.read(1, 0, 8)), tcp.io(io.read(1, 0, 8)), ring.read(0, CONTENT.length)]);
  async function write(data) {
    const completions = await Promise.all([pcie, tcp].map((host) => host.io(io.write(1, 0, data))));
    return [...completions.map(({ status }) => status), await ring.write(0, data)];
  }
  return { pcie, tcp, write, read: async () => (await reads()).map(seen) };
}

describe.each(["pcie", "tcp"])("set through %s", (door) => {
  const ALL_READ = ["content", "content", "content"];

  test("a lock holds on all three doors, and so does its end", async () => {
    const { read, write, ...hosts } = await threeDoors();
    const { admin } = await ownedHostsOn(hosts[door]);
    expect(await write(CONTENT)).toEqual([0, 0, 0]);
    await admin(async (session) => {
      await session.setRange(0, LOCKS_ENABLED);
      expect(await read()).toEqual(ALL_READ);
      await session.lock(0);
      expect(await read()).toEqual([0x286, 0x286, IOERR]);
      expect(await write(sectors(8))).toEqual([0x286, 0x286, IOERR]);
      await session.unlock(0);
      expect(await read()).toEqual(ALL_READ);
    });
  });

  test("write protection holds on all three doors, and so does its end", async () => {
    const { read, write, ...hosts } = await threeDoors();
    const nvme = new NvmeClient(hosts[door]);
    await write(CONTENT);
    await nvme.setWriteProtection(1, "protected");
    expect(await write(sectors(8))).toEqual([0x020, 0x020, IOERR]);
    expect(await read()).toEqual(ALL_READ);
    await nvme.setWriteProtection(1, "none");
    expect(await write(sectors(8))).toEqual([0, 0, 0]);
    expect(await read()).toEqual([0, 0, 0]);
  });
});
