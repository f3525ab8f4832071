// The PCI function: configuration space, registers, interrupts and resets.
import { describe, expect, test, vi } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { closedLater } from "../../addon/descriptors.js";
import { io, sectors } from "../../nvme/host.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../../support/hosts.js";
import { CC, CSTS, MSIX_CONTROL, PCI_COMMAND, prps } from "../../support/pcie-host.js";
import { BAR0, CONFIG, INTX, IrqFlag, Message, MSIX } from "../../support/vfio-user-client.js";
import { bytesOf } from "../door-rig.js";
import { attachedHost, FLUSH, hostFor, isUntouched, PING, pcieDoor, room, settle, startedHost } from "./rig.js";

const [INTMS, INTMC, NSSR, AQA, ASQ, PENDING_BITS] = [0x0c, 0x10, 0x20, 0x24, 0x28, 0x3000];
const [PCI_STATUS, POWER_CONTROL, DEVICE_CONTROL] = [0x06, 0x44, 0x68];

describe("configuration space", () => {
  test("is that of a PCIe NVMe endpoint with power management, MSI-X and function level reset", async () => {
    const { client } = hostFor((await pcieDoor({ identity: { pciVendorId: 0x1234, pciDeviceId: 0x5678 } })).socket);
    await client.negotiate();
    const space = await client.readBytes(CONFIG, 0, 4096);
    const header = `3412 7856 0000 1000 01020801 00000000 ${"00000000".repeat(7)} 3412 7856 00000000 40000000 00000000 00010000`;
    const power = "01 50 0300 0800 0000 00000000 00000000";
    const msix = "11 60 1000 00200000 00300000 00000000";
    const express = `10 00 0200 c18f0010 1028 0000 43004000 0000 4300 ${"00".repeat(16)} 10000000 00000000 0e000000 0300`;
    expect(space).toEqual(Buffer.concat([bytesOf(header + power + msix + express)], 4096));
  });

  test("gives the profile's subsystem IDs", async () => {
    const { client } = await attachedHost({ identity: { pciSubsystemVendorId: 0x144d, pciSubsystemId: 0xa801 } });
    expect(await client.read(CONFIG, 0x2c)).toBe(0xa801144d);
  });

  test("has one 32-bit BAR of 16 KiB, and identifiers that cannot be written", async () => {
    const { client } = await attachedHost();
    const afterOnes = async (offset) => client.write(CONFIG, offset, -1).then(() => client.read(CONFIG, offset));
    expect(await afterOnes(0x10)).toBe(0xffffc000);
    for (const offset of [0x14, 0x18, 0x1c, 0x20, 0x24, 0x30, 0x100]) expect(await afterOnes(offset)).toBe(0);
    expect(await afterOnes(0x08)).toBe(0x01080201);
  });

  test.each([
    ["memory decoding is off", PCI_COMMAND, 4, 6],
    ["the function is in D3hot", POWER_CONTROL, 3, 0],
  ])("while %s, registers read as ones and ignore writes", async (_, offset, off, on) => {
    const { client, host } = await startedHost();
    await client.write(CONFIG, offset, off, 2);
    expect(await client.read(BAR0, CSTS)).toBe(0xffffffff);
    client.post(CC, 0);
    await client.write(CONFIG, offset, on, 2);
    expect((await host.io(FLUSH)).status).toBe(0);
  });

  test("discards a request for D1", async () => {
    const { client } = await attachedHost();
    await client.write(CONFIG, POWER_CONTROL, 1, 2);
    expect(await client.read(CONFIG, POWER_CONTROL, 2)).toBe(0x8);
  });

  test("without bus mastering, commands wait and memory is left alone", async () => {
    const { client, host, queue } = await startedHost();
    const buffer = room(host, 512);
    await client.write(CONFIG, PCI_COMMAND, 2, 2);
    const read = queue.run({ ...io.read(1, 0, 1), pointer: prps(buffer) });
    await settle(host);
    expect(isUntouched(host.bytes(buffer, 512))).toBe(true);
    await client.write(CONFIG, PCI_COMMAND, 6, 2);
    expect((await read).status).toBe(0);
  });
});

describe("registers", () => {
  test("CAP and VS can be read whole, by dword or by byte", async () => {
    const { client } = await attachedHost();
    expect(await client.readBytes(BAR0, 0, 12)).toEqual(bytesOf("ff03011e 30000000 00040100"));
    expect(await client.read(BAR0, 4)).toBe(0x30);
    expect(await client.read(BAR0, 3, 1)).toBe(0x1e);
  });

  test("reserved bits and parts of a dword are not written", async () => {
    const { client } = await attachedHost();
    for (const offset of [AQA, ASQ]) client.post(offset, -1);
    await client.write(BAR0, AQA, 0, 2);
    expect(await client.readBytes(BAR0, AQA, 8)).toEqual(bytesOf("ff0fff0f 00f0ffff"));
  });

  test.each([
    ["of one entry", AQA, 0x1f0000],
    ["outside the guest's memory", ASQ + 4, 7],
  ])("an admin queue %s is a fatal status, which a reset clears", async (_, register, value) => {
    const { client, host } = await startedHost();
    client.post(CC, 0);
    client.post(register, value);
    client.post(CC, 0x460001);
    expect(await client.read(BAR0, CSTS)).toBe(2);
    client.post(CC, 0);
    expect(await host.enable()).toBe(1);
  });

  test("a shutdown completes once the data is durable", async () => {
    const { client, host, folder } = await startedHost();
    await host.io(io.write(1, 0, sectors(1, 1)));
    const resume = folder.stall((kind) => kind === "sync");
    client.post(CC, 0x464001);
    await expect.poll(() => folder.waiting).toBe(1);
    expect(await client.read(BAR0, CSTS)).toBe(0x5);
    resume();
    await expect.poll(() => client.read(BAR0, CSTS)).toBe(0x9);
  });

  test("after a shutdown the queues' memory is left alone, when the next driver turns bus mastering on", async () => {
    const { client, host } = await startedHost();
    await host.useShadowDoorbells();
    client.post(CC, 0x464001);
    await expect.poll(() => client.read(BAR0, CSTS)).toBe(0x9);
    await client.write(CONFIG, PCI_COMMAND, 2, 2);
    const { doorbells, events } = host.shadow;
    for (const page of [doorbells, events]) page.fill(0xdead);
    await client.write(CONFIG, PCI_COMMAND, 6, 2);
    await settle({ client });
    expect(new Set(events)).toEqual(new Set([0xdead]));
  });
});

describe("resets", () => {
  const RESETS = {
    controller: (client) => client.write(BAR0, CC, 0),
    "function level": (client) => client.write(CONFIG, DEVICE_CONTROL, 0xa810, 2),
    subsystem: (client) => client.write(BAR0, NSSR, 0x4e564d65),
    device: (client) => client.call(Message.Reset),
  };

  test.each([
    ["controller", { command: 6, csts: 0, aqa: 0x1f001f, locked: false }],
    ["function level", { command: 0, csts: 0, aqa: 0, locked: false }],
    ["subsystem", { command: 6, csts: 0x10, aqa: 0, locked: true }],
    ["device", { command: 0, csts: 0, aqa: 0, locked: true }],
  ])("a %s reset leaves %j, where Hardware is in LockOnReset", async (kind, expected) => {
    const { client, host, drive } = await startedHost();
    const { admin } = await ownedHostsOn(drive.connect());
    await admin((session) => session.setRange(0, LOCKS_ENABLED));
    await admin((session) => session.set("Locking_GlobalRange", { LockOnReset: [0, 1] }));
    await RESETS[kind](client);
    const command = await client.read(CONFIG, PCI_COMMAND, 2);
    await host.configure();
    const [csts, aqa] = [await client.read(BAR0, CSTS), await client.read(BAR0, AQA)];
    await host.start();
    const locked = (await host.io(io.read(1, 0, 1))).status === 0x286;
    expect({ command, csts, aqa, locked }).toEqual(expected);
  });

  test.each(Object.keys(RESETS))("after a %s reset, a read that was under way touches no memory", async (kind) => {
    const { client, host, queue, folder } = await startedHost();
    await host.io(io.write(1, 0, sectors(1, 1)));
    const [buffer, resume] = [room(host, 512), folder.stall()];
    void queue.run({ ...io.read(1, 0, 1), pointer: prps(buffer) });
    await expect.poll(() => folder.waiting).toBe(1);
    await RESETS[kind](client);
    await host.configure();
    resume();
    await host.start();
    expect((await host.io(io.read(1, 0, 1))).data).toEqual(sectors(1, 1));
    expect(isUntouched(host.bytes(buffer, 512))).toBe(true);
    expect(queue.reap()).toBe(0);
  });

  test("a power cycle keeps the queues, and a cold one does not", async () => {
    const { client, host, drive } = await startedHost();
    await drive.powerCycle();
    expect((await host.io(FLUSH)).status).toBe(0);
    await drive.powerCycle({ cold: true });
    expect([await client.read(BAR0, CC), await client.read(BAR0, CSTS)]).toEqual([0, 0]);
  });

  test("a client's leaving is reported to the drive", async () => {
    const { host, drive } = await startedHost();
    const disconnected = vi.spyOn(drive.doorSide, "disconnected");
    await host.close();
    await expect.poll(() => disconnected.mock.calls).toHaveLength(1);
  });
});

describe("MSI-X", () => {
  test("each queue raises its own vector", async () => {
    const { host } = await startedHost();
    const second = await host.createQueue(2, 8);
    host.interrupts.fill(0);
    await second.run(FLUSH);
    expect(host.interrupts).toEqual([0, 0, 1]);
  });

  test("an interrupt that was lost as bus mastering went off is repeated when it returns", async () => {
    const { client, host, queue } = await startedHost();
    let fired = 0;
    const losingTheFirst = host.eventfd(() => ++fired > 1 && queue.reap());
    await client.setIrqs(IrqFlag.Eventfds | IrqFlag.Trigger, MSIX, 1, 1, [losingTheFirst]);
    const flushed = queue.run(FLUSH);
    await expect.poll(() => fired).toBe(1);
    for (const command of [2, 6]) await client.write(CONFIG, PCI_COMMAND, command, 2);
    expect((await flushed).status).toBe(0);
    expect(fired).toBe(2);
  });

  test("a vector without an eventfd is pending, and fires when it gets one", async () => {
    const { client, host, queue } = await startedHost();
    await client.setIrqs(IrqFlag.Eventfds | IrqFlag.Trigger, MSIX, 1, 1);
    const flushed = queue.run(FLUSH);
    await expect.poll(() => client.read(BAR0, PENDING_BITS)).toBe(2);
    await client.setIrqs(IrqFlag.Eventfds | IrqFlag.Trigger, MSIX, 1, 1, [host.eventfd(() => queue.reap())]);
    expect((await flushed).status).toBe(0);
    expect(await client.read(BAR0, PENDING_BITS)).toBe(0);
  });
});

describe("INTx", () => {
  /** `fired()` counts the interrupts since it was last called. */
  async function withPin() {
    const rig = await startedHost();
    const { client, host } = rig;
    const pin = closedLater(addon().createEvent());
    await client.write(CONFIG, MSIX_CONTROL, 0, 2);
    await client.setIrqs(IrqFlag.Eventfds | IrqFlag.Trigger, INTX, 0, 1, [pin]);
    return {
      ...rig,
      admin: host.queues[0],
      fired: () => settle(host).then(() => addon().drainEvent(pin)),
      asserted: async () => ((await client.read(CONFIG, PCI_STATUS, 2)) & 8) !== 0,
      unmask: () => client.setIrqs(IrqFlag.None | IrqFlag.Unmask, INTX, 0, 1),
    };
  }

  test("fires again at each unmasking until the head doorbell is written", async () => {
    const { admin, fired, asserted, unmask } = await withPin();
    void admin.run(PING);
    expect([await fired(), await asserted()]).toEqual([1, true]);
    void admin.run(PING);
    expect(await fired()).toBe(0);
    await unmask();
    expect(await fired()).toBe(1);
    expect(admin.reap()).toBe(2);
    await unmask();
    expect([await fired(), await asserted()]).toEqual([0, false]);
  });

  test("is held back by INTMS, and by Interrupt Disable", async () => {
    const { client, admin, fired } = await withPin();
    client.post(INTMS, 1);
    void admin.run(PING);
    expect([await fired(), await client.read(BAR0, INTMC)]).toEqual([0, 1]);
    await client.write(CONFIG, PCI_COMMAND, 0x406, 2);
    client.post(INTMC, 1);
    expect(await fired()).toBe(0);
    await client.write(CONFIG, PCI_COMMAND, 6, 2);
    expect(await fired()).toBe(1);
  });

  test("is unmasked through an eventfd, as under KVM", async () => {
    const { client, admin, fired } = await withPin();
    const endOfInterrupt = closedLater(addon().createEvent());
    await client.setIrqs(IrqFlag.Eventfds | IrqFlag.Unmask, INTX, 0, 1, [endOfInterrupt]);
    void admin.run(PING);
    expect(await fired()).toBe(1);
    addon().signalEvent(endOfInterrupt);
    expect(await fired()).toBe(1);
  });

  test("has the host write the head's register despite shadow doorbells, which alone releases the pin", async () => {
    const { client, host, admin, queue, fired, asserted, unmask } = await withPin();
    await client.write(CONFIG, MSIX_CONTROL, 0x8000, 2);
    await host.useShadowDoorbells();
    await client.write(CONFIG, MSIX_CONTROL, 0, 2);
    admin.reap();
    for (let round = 0; round < 3; round++) {
      await unmask();
      void queue.run(FLUSH);
      await expect.poll(fired).toBe(1);
      const writes = host.doorbellWrites;
      queue.reap();
      expect([host.doorbellWrites - writes, await asserted()]).toEqual([1, false]);
    }
  });
});
