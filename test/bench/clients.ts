// Our own hosts, for loads with no guest. Each gives a function that runs one request and resolves with its status.
import { connectTcp } from "../../src/host/nvme/tcp.js";
import { PcieHost } from "../support/pcie-host.js";
import { IN, OUT, requestHeader } from "../transport/vhost-user/driver-ring.js";
import { FrontEnd } from "../transport/vhost-user/front-end.js";
import { DISK_SIZE } from "./served.js";

function blockCommand({ kind, size }, position) {
  return { opcode: kind === "read" ? 2 : 1, nsid: 1, cdw10: position / 512, cdw12: size / 512 - 1 };
}

export async function overTcp(scope, { port }, load) {
  const initiator = await connectTcp({ host: "127.0.0.1", port });
  scope.later(() => initiator.close());
  const transfer = load.kind === "read" ? { receive: load.size } : { data: Buffer.alloc(load.size, 0xa5) };
  return async (position) => (await initiator.io({ ...blockCommand(load, position), ...transfer })).status;
}

export async function overVfioUser(scope, { pcie }, load) {
  const host = new PcieHost(pcie);
  scope.later(() => host.close());
  await (await host.attach()).start();
  await host.useShadowDoorbells();
  const pointer = host.pointerTo(host.allocate(load.size), load.size);
  return async (position) => (await host.queues[1].run({ ...blockCommand(load, position), pointer })).status;
}

export async function frontEndOn(scope, { socket }) {
  const frontEnd = new FrontEnd(socket);
  scope.later(() => frontEnd.close());
  return frontEnd.connect().negotiate();
}

/** For one request at a time. */
export async function overRing(frontEnd, { kind, size }) {
  const ring = await frontEnd.createRing(frontEnd.rings.length);
  const [header, status] = [ring.place(requestHeader(kind === "read" ? IN : OUT)), ring.room(1)];
  const data = kind === "read" ? ring.room(size) : ring.place(Buffer.alloc(size, 0xa5));
  return async (position) => {
    frontEnd.bytes(header.address, 16).writeUInt32LE(position / 512, 8);
    await ring.run([header, data, status]);
    return frontEnd.bytes(status.address, 1)[0];
  };
}

/** Keeps `depth` requests going for a time, and counts them. */
export async function sustain(request, { size, depth }, seconds) {
  const end = performance.now() + 1000 * seconds;
  let count = 0;
  async function worker() {
    while (performance.now() < end) {
      const status = await request((count++ * size) % DISK_SIZE);
      if (status !== 0) throw new Error(`a request failed with status ${status}`);
    }
  }
  await Promise.all(Array.from({ length: depth }, worker));
  return count;
}
