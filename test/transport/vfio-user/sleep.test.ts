// --power-loss-on, against what Linux and QEMU send for a reboot and for each kind of sleep.
import { expect, test } from "vitest";
import { admin, io, u64 } from "../../nvme/host.js";
import { CC, CSTS } from "../../support/pcie-host.js";
import { BAR0, CONFIG, Message } from "../../support/vfio-user-client.js";
import { startedHost } from "./rig.js";

const POWER_CONTROL = 0x44;

const shutDown = ({ client }) => client.write(BAR0, CC, 0x464001);
const d3 = ({ client }) => client.write(CONFIG, POWER_CONTROL, 3, 2);
const d0 = ({ client }) => client.write(CONFIG, POWER_CONTROL, 0, 2);
const reset = ({ client }) => client.call(Message.Reset);
const restart = (host) => host.configure().then(() => host.resetController());

const REBOOT = [shutDown, reset, restart];
const TO_IDLE = [shutDown, d3, d0, restart];
const TO_RAM = [shutDown, d3, d0, reset, restart];

test.each([
  [[], 0, 0, 0],
  [["reset"], 1, 0, 1],
  [["sleep"], 0, 0, 1],
  [["d3"], 0, 1, 1],
])("on %j, power is lost %i times at a reboot, %i in s2idle and %i in S3", async (powerLossOn, ...losses) => {
  const { host } = await startedHost(undefined, { powerLossOn });
  const powerCycles = async () => u64((await host.admin(admin.log(2, 512))).data, 112);
  const lossesIn = async (steps) => {
    const before = await powerCycles();
    for (const step of steps) await step(host);
    return (await powerCycles()) - before;
  };
  const [reboot, idle, ram] = losses;
  const seen = [];
  for (const steps of [REBOOT, TO_IDLE, REBOOT, TO_RAM, REBOOT]) seen.push(await lossesIn(steps));
  expect(seen).toEqual([reboot, idle, reboot, ram, reboot]);
});

test("a host that leaves its controller enabled in D3 finds it disabled if power was lost", async () => {
  const { host, client } = await startedHost(undefined, { powerLossOn: ["d3"] });
  await d3(host);
  await d0(host);
  expect(await client.read(BAR0, CSTS)).toBe(0);
  await host.start();
  expect((await host.io(io.flush(1))).status).toBe(0);
});
