import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { closedLater, holdings } from "../../addon/descriptors.js";
import { io, sectors } from "../../nvme/host.js";
import { startServe } from "../../support/cli.js";
import { CSTS, PAGE, PcieHost, RAM_BASE } from "../../support/pcie-host.js";
import { scratchFolder } from "../../support/scratch.js";
import { driveFolder } from "../../support/served.js";
import { BAR0, CONFIG, dwords, Message, MSIX } from "../../support/vfio-user-client.js";
import { bytesOf, expectNoLeak } from "../door-rig.js";
import { addPcieDoor, attachedHost, FLUSH, hostFor, PING, pcieDoor, settle, startedHost } from "./rig.js";

const [EINVAL, ENOTSUP] = [22, 95];

describe("replies, byte for byte", () => {
  test("VERSION", async () => {
    const { client } = hostFor((await pcieDoor()).socket);
    const reply = await client.exchange(Message.Version, bytesOf("0000 0900 7b7d00"));
    const json = '{"capabilities":{"max_msg_fds":16,"max_data_xfer_size":65536,"max_dma_maps":4096,"pgsizes":4096}}\0';
    expect(reply.subarray(0, 20)).toEqual(bytesOf("0100 0100 76000000 01000000 00000000 0000 0100"));
    expect(reply.subarray(20).toString()).toBe(json);
  });

  const region = (index) => dwords(32, 0, index, 0, 0, 0, 0, 0);
  test.each([
    ["the device", Message.GetInfo, dwords(16, 0, 0, 0), dwords(16, 3, 9, 5)],
    ["BAR0", Message.GetRegionInfo, region(0), dwords(32, 3, 0, 0, 0x4000, 0, 0, 0)],
    ["BAR1", Message.GetRegionInfo, region(1), dwords(32, 0, 1, 0, 0, 0, 0, 0)],
    ["configuration space", Message.GetRegionInfo, region(7), dwords(32, 3, 7, 0, 0x1000, 0, 0, 0)],
    ["INTx", Message.GetIrqInfo, dwords(16, 0, 0, 0), dwords(16, 7, 0, 1)],
    ["MSI", Message.GetIrqInfo, dwords(16, 0, 1, 0), dwords(16, 0, 1, 0)],
    ["MSI-X", Message.GetIrqInfo, dwords(16, 0, 2, 0), dwords(16, 1, 2, 17)],
    ["the error interrupt", Message.GetIrqInfo, dwords(16, 0, 3, 0), dwords(16, 1, 3, 1)],
    ["a read", Message.Read, dwords(8, 0, 0, 4), dwords(8, 0, 0, 4, 0x10400)],
    ["a write", Message.Write, dwords(0x0c, 0, 0, 4, 1), dwords(0x0c, 0, 0, 4)],
    ["an unmapping", Message.DmaUnmap, dwords(24, 0, 0, 2, PAGE, 0), dwords(24, 0, 0, 2, PAGE, 0)],
    ["a reset", Message.Reset, dwords(), dwords()],
  ])("%s", async (_, command, request, reply) => {
    const { client } = await attachedHost();
    expect(await client.call(command, request)).toEqual(reply);
  });
});

describe("a bad message gets an error number, and the drive carries on", () => {
  const map = (...rest) => dwords(32, 3, ...rest);
  test.each([
    ["an unknown command", 99, dwords(), 0, ENOTSUP],
    ["a second VERSION", Message.Version, dwords(0), 0, EINVAL],
    ["a short payload", Message.GetRegionInfo, dwords(32), 0, EINVAL],
    ["region 9", Message.GetRegionInfo, dwords(32, 0, 9, 0, 0, 0, 0, 0), 0, EINVAL],
    ["interrupt 5", Message.GetIrqInfo, dwords(16, 0, 5, 0), 0, EINVAL],
    ["a read past BAR0", Message.Read, dwords(0x3ffe, 0, BAR0, 4), 0, EINVAL],
    ["a read whose end wraps", Message.Read, dwords(-2, -1, CONFIG, 4), 0, EINVAL],
    ["a write with less than its count", Message.Write, dwords(0x14, 0, BAR0, 8, 0), 0, EINVAL],
    ["memory that overlaps", Message.DmaMap, map(0, 0, 0, 1, PAGE, 0), 1, EINVAL],
    ["memory whose end wraps", Message.DmaMap, map(0, 0, -PAGE, -1, 2 * PAGE, 0), 1, EINVAL],
    ["memory inside a page", Message.DmaMap, map(0, 0, 8, 0, PAGE, 0), 1, EINVAL],
    ["unmapping a region's start", Message.DmaUnmap, dwords(24, 0, 0, 1, PAGE, 0), 0, EINVAL],
    ["unmapping a region's end", Message.DmaUnmap, dwords(24, 0, PAGE, 1, 0, 1), 0, EINVAL],
    ["a dirty bitmap", Message.DmaUnmap, dwords(24, 1, 0, 1, PAGE, 0), 0, ENOTSUP],
    ["vector 17", Message.SetIrqs, dwords(20, 0x24, MSIX, 17, 1), 1, EINVAL],
    ["too few eventfds", Message.SetIrqs, dwords(20, 0x24, MSIX, 0, 2), 1, EINVAL],
    ["two actions", Message.SetIrqs, dwords(20, 0x19, 0, 0, 1), 0, EINVAL],
    ["masking MSI-X", Message.SetIrqs, dwords(20, 0x09, MSIX, 0, 1), 0, EINVAL],
  ])("%s", async (_, command, payload, descriptors, errno) => {
    const { client, host } = await startedHost();
    const fd = closedLater(addon().createMemoryFile(2 * PAGE));
    const before = holdings();
    const reply = await client.exchange(command, payload, Array(descriptors).fill(fd));
    expect(reply.subarray(2)).toEqual(Buffer.concat([Buffer.of(command, 0), dwords(16, 0x21, errno)]));
    expect(holdings()).toEqual(before);
    expect((await host.io(FLUSH)).status).toBe(0);
  });

  test("anything before VERSION, and a VERSION of 1.0", async () => {
    const host = hostFor((await pcieDoor()).socket);
    await expect(host.client.call(Message.Reset)).rejects.toThrow(`errno ${EINVAL}`);
    await expect(host.client.call(Message.Version, dwords(1))).rejects.toThrow(`errno ${ENOTSUP}`);
    await host.attach();
    expect(await host.enable()).toBe(1);
  });
});

test.each([
  ["a message of a gigabyte", dwords(0x90001, 2 ** 30, 0, 0), /claims 1073741824 bytes/],
  ["a reply to nothing", dwords(0x90001, 16, 1, 0), /a reply to nothing/],
])("%s drops the client, and the next one is served", async (_, bytes, reason) => {
  const { client, socket, warnings } = await startedHost();
  client.channel.send(bytes);
  await client.closed;
  expect(warnings).toEqual([expect.stringMatching(reason)]);
  expect(await (await hostFor(socket).attach()).enable()).toBe(1);
});

describe("a QEMU without shared memory is told so, once", () => {
  const ADVICE = /^QEMU does not share the guest's memory.* -object memory-backend-memfd,.*share=on.*$/;

  test("when its RAM comes without a descriptor", async () => {
    const dir = await driveFolder();
    const socket = join(scratchFolder(), "door");
    const server = await startServe(dir, "--vfio-user", socket);
    const host = hostFor(socket);
    await host.client.negotiate();
    await host.client.map({ address: RAM_BASE, size: 16 << 20 });
    await host.client.call(Message.Reset);
    await server.said("share=on");
    await host.configure();
    expect(await host.enable()).toBe(2);
    expect((await server.stop()).stderr.match(/QEMU does not share/g)).toHaveLength(1);
  });

  test("when the guest writes to a private copy of the file", async () => {
    const { socket, errors } = await pcieDoor();
    const host = hostFor(socket);
    await host.client.negotiate();
    await host.client.map({ ...host.region, fd: closedLater(addon().createMemoryFile(host.region.size)) });
    await host.configure();
    await host.enable();
    void host.admin(PING);
    void host.admin(PING);
    await settle(host);
    expect(errors).toEqual([expect.stringMatching(ADVICE)]);
  });

  test("but not for ROMs and video memory", async () => {
    const { client, host, errors } = await attachedHost();
    await client.map({ address: 0xc0000, size: 0x20000, writable: false });
    await client.map({ address: 0xfd000000, size: 16 << 20 });
    await client.call(Message.Reset);
    await host.configure();
    await host.start();
    expect(errors).toEqual([]);
  });
});

test("a client that stalls in the middle of a message stalls no other door, and may finish it", async () => {
  const rig = await startedHost();
  const other = await (await hostFor(await addPcieDoor(rig)).attach()).start();
  const message = dwords(0xa0001, 36, 0x10, 0, 0x14, 0, BAR0, 4, 0);
  rig.client.channel.send(message.subarray(0, 21));
  expect((await other.io(io.write(1, 0, sectors(1, 1)))).status).toBe(0);
  rig.client.channel.send(message.subarray(21));
  expect(await rig.client.read(BAR0, CSTS)).toBe(0);
});

test("a thousand connections leak no descriptor, mapping or memory", async () => {
  const { socket, warnings } = await pcieDoor();
  await expectNoLeak(async (count) => {
    const host = await (await new PcieHost(socket, 1 << 17).attach()).start();
    if ((await host.io(io.write(1, 0, sectors(1, 1)))).status !== 0) throw new Error("a write failed");
    // Every other one leaves with commands under way and half a message sent.
    if (count % 2) {
      void host.admin({ opcode: 0x0c });
      void host.io(FLUSH);
      host.client.channel.send(Buffer.alloc(5), [host.region.fd]);
    }
    await host.close();
    warnings.splice(0);
  });
});
