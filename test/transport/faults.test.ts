// The faults that a door has a part in: bytes past a buffer's end, and a drive that is pulled out.
import { expect, onTestFinished, test } from "vitest";
import { toFault } from "../../src/drive/faults/options.js";
import { connectTcp } from "../../src/host/nvme/tcp.js";
import { openTcpDoor } from "../../src/transport/tcp/door.js";
import { admin, io, sectors } from "../nvme/host.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../support/hosts.js";
import { CSTS, PAGE, PCI_COMMAND, prps, sgl } from "../support/pcie-host.js";
import { BAR0, CONFIG } from "../support/vfio-user-client.js";
import { loggingDrive } from "./door-rig.js";
import { isUntouched, room, settle, startedHost } from "./vfio-user/rig.js";

const SGL = 0x40;

test.each([
  ["as far as asked", 100, (start) => ({ pointer: prps(start, start + PAGE) }), 612],
  ["to the end of the page, whatever PRP2 holds", 4096, (start) => ({ pointer: prps(start, start + PAGE) }), PAGE],
  ["to the end of an SGL", 4096, (start) => ({ flags: SGL, pointer: sgl(start, 600) }), 600],
])("an overrun goes %s", async (_, overrun, pointerTo, end) => {
  const { drive, host, queue } = await startedHost();
  drive.faults.add(toFault({ opcode: "read", overrun }));
  const start = room(host, 2 * PAGE);
  expect((await queue.run({ ...io.read(1, 0, 1), ...pointerTo(start) })).status).toBe(0);
  expect(host.bytes(start, end)).toEqual(Buffer.concat([sectors(1), Buffer.alloc(end - 512, 0x5a)]));
  expect(isUntouched(host.bytes(start + end, 2 * PAGE - end))).toBe(true);
});

test("a PCIe drive that is pulled out reads as ones and answers nothing, and comes back locked", async () => {
  const { drive, host, client, queue, errors } = await startedHost();
  const local = drive.connect();
  await (await ownedHostsOn(local)).admin((session) => session.setRange(0, LOCKS_ENABLED));
  drive.faults.add(toFault({ opcode: "read", nth: 2, remove: true, until: "power-cycle" }));
  expect((await host.io(io.read(1, 0, 1))).status).toBe(0);
  const buffer = room(host, PAGE);
  const answered = [];
  for (const lba of [0, 1])
    void queue.push({ ...io.read(1, lba, 1), pointer: prps(buffer) }).then(() => answered.push(lba));
  queue.ring();
  await settle(host);
  await client.write(CONFIG, PCI_COMMAND, 6, 2);
  expect([await client.read(CONFIG, 0), await client.read(BAR0, CSTS)]).toEqual([0xffffffff, 0xffffffff]);
  expect([answered, queue.reap(), isUntouched(host.bytes(buffer, PAGE))]).toEqual([[], 0, true]);
  expect((await local.admin(admin.identify(1))).status).toBe(0x300);

  await drive.powerCycle();
  expect([await client.read(CONFIG, 0), await client.read(CONFIG, PCI_COMMAND, 2)]).toEqual([0x0ba11234, 0]);
  await host.configure();
  await host.start();
  expect([(await host.io(io.read(1, 0, 1))).status, errors]).toEqual([0x286, []]);
});

test("over TCP it drops its host, and takes none until it is back, having lost power", async () => {
  const { drive, log, clock, errors } = await loggingDrive();
  const door = await openTcpDoor(drive.doorSide, { host: "127.0.0.1", port: 0 }, log, clock);
  onTestFinished(door.close);
  const connect = async () => {
    const initiator = await connectTcp({ host: "127.0.0.1", port: door.port, nqn: drive.label.nqn });
    onTestFinished(() => initiator.close());
    return initiator;
  };
  const first = await connect();
  drive.faults.add(toFault({ opcode: "write", remove: true }));
  await expect(first.io(io.write(1, 0, sectors(1, 7)))).rejects.toThrow();
  await expect(connect()).rejects.toThrow();
  drive.faults.clear();
  const second = await connect();
  expect((await second.io(io.read(1, 0, 1))).data).toEqual(sectors(1));
  expect([(await second.admin(admin.log(2, 512))).data[112], errors]).toEqual([2, []]);
});
