// QEMU resets the device before it restores a VM, and then passes on none of the guest's accesses to BAR0.
import { expect, test } from "vitest";
import { SET_UP_WITHIN_MS } from "../../../src/transport/vfio-user/session.js";
import { PCI_COMMAND } from "../../support/pcie-host.js";
import { CONFIG, Message } from "../../support/vfio-user-client.js";
import { startedHost } from "./rig.js";

const BAR0_ADDRESS = 0x10;

test.each([
  ["nothing", () => {}, 1],
  ["only a driver that takes BAR0 to be in place", (client) => client.write(CONFIG, PCI_COMMAND, 6, 2), 1],
  ["firmware", (client) => client.write(CONFIG, BAR0_ADDRESS, 0xfe000000), 0],
  ["the client's leaving", (client) => client.channel.close(), 0],
])("a reset followed by %s is warned of as a lost drive, or not", async (_, follow, count) => {
  const { client, clock, warnings } = await startedHost();
  await client.write(CONFIG, BAR0_ADDRESS, 0xfe000000);
  await client.call(Message.Reset);
  await client.write(CONFIG, BAR0_ADDRESS, 0);
  await follow(client);
  await clock.advance(1);
  await clock.advance(10 * SET_UP_WITHIN_MS);
  expect(warnings).toEqual(Array(count).fill(expect.stringContaining("restored or migrated and has lost the drive")));
});
