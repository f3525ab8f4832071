// A drive in this process behind each of its doors, for the NVMe cases. Its clock moves only when a case waits.
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { PcieInitiator } from "../../src/host/nvme/pcie/initiator.js";
import { connectTcp } from "../../src/host/nvme/tcp.js";
import { silentLog } from "../../src/support/log.js";
import { openTcpDoor } from "../../src/transport/tcp/door.js";
import { openVfioUserDoor } from "../../src/transport/vfio-user/door.js";
import { scratchFolder } from "../support/scratch.js";
import { simulatedSubject } from "./simulated.js";

export const DOORS = {
  local: async (drive) => ({ initiator: drive.connect() }),
  async tcp(drive) {
    const door = await openTcpDoor(drive.doorSide, { host: "127.0.0.1", port: 0 }, silentLog);
    return { door, initiator: await connectTcp({ host: "127.0.0.1", port: door.port, keepAliveMs: 0 }) };
  },
  async pcie(drive, timeoutMs) {
    const socket = join(scratchFolder(), "door");
    const door = await openVfioUserDoor(drive.doorSide, { socket }, silentLog);
    return { door, initiator: await PcieInitiator.connect({ socket, timeoutMs }) };
  },
};

export async function nvmeSubject(profile = {}, door = "local", timeoutMs = undefined) {
  const opened = {};
  const subject = await simulatedSubject(profile, async (drive) => {
    Object.assign(opened, await DOORS[door](drive, timeoutMs));
    return opened.initiator;
  });
  onTestFinished(async () => {
    await opened.initiator.close();
    await opened.door?.close();
    await subject.drive.close();
  });
  return { ...subject, pcie: () => opened.initiator.host };
}
