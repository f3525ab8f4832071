import { join } from "node:path";
import { expect, test } from "vitest";
import { MiB } from "../../../src/support/size.js";
import { runCli, startServe } from "../../support/cli.js";
import { scratchFolder } from "../../support/scratch.js";
import { driveFolder } from "../../support/served.js";
import { expectNoLeak } from "../door-rig.js";
import { FLUSH, OK } from "./driver-ring.js";
import { FrontEnd } from "./front-end.js";
import { attach, openDoor, settle } from "./rig.js";

async function servable() {
  const [dir, socket] = [await driveFolder(), join(scratchFolder(), "door")];
  return { dir, socket, serve: () => startServe(dir, "--vhost-user", socket) };
}

test.each([
  ["the used index, as QEMU", "usedIndex", { inflight: true }],
  ["the available index, as cloud-hypervisor", "availableIndex", { inflight: true }],
  ["the available index, in order", "availableIndex", { inflight: true, inOrder: true }],
  ["the available index, with no inflight area", "availableIndex", {}],
])("no request is lost or answered twice when serve is killed and rings resume from %s", async (_, base, options) => {
  const { socket, serve } = await servable();
  let server = await serve();
  const { frontEnd, ring } = await attach(socket, { ramSize: 1024 * MiB, ...options });
  const rings = [ring, await frontEnd.createRing(1)];
  let [rounds, running, resumed] = [0, true, 0];
  const workers = Array.from({ length: 16 }, async (_, worker) => {
    const queue = rings[worker % 2];
    while (running) {
      const data = Buffer.alloc(4096, `${worker}:${rounds++} `);
      expect(await queue.write(8 * worker, data)).toBe(OK);
      if (worker === 0) expect(await queue.send(FLUSH, 0)).toBe(OK);
      expect((await queue.read(8 * worker, 4096)).data.equals(data)).toBe(true);
    }
  });
  for (let kills = 0; kills < 2; kills++) {
    const enough = rounds + 100;
    await expect.poll(() => rounds).toBeGreaterThan(enough);
    await server.stop("SIGKILL");
    await frontEnd.dropped;
    server = await serve();
    resumed += rings.filter((each) => each.usedIndex !== each.availableIndex).length;
    await frontEnd.reconnect(base);
  }
  running = false;
  await Promise.all(workers);
  expect(resumed).toBeGreaterThan(0);
  await settle(frontEnd);
  for (const each of rings) expect(each.usedIndex).toBe(each.availableIndex);
});

test("a thousand connections leak no descriptor, mapping or memory", async () => {
  const { socket, logged } = await openDoor();
  await expectNoLeak(async (count) => {
    logged.length = 0;
    const frontEnd = await new FrontEnd(socket, MiB).connect().negotiate();
    await frontEnd.trackInflight();
    await frontEnd.setLog({ size: 4096 });
    const ring = await frontEnd.createRing();
    if ((await ring.write(0, Buffer.alloc(512, 1))) !== OK) throw new Error("a write failed");
    // Every other one leaves with a request under way and half a message sent.
    if (count % 2) {
      void ring.send(FLUSH, 0);
      frontEnd.channel.send(Buffer.alloc(5), [ring.kickEvent]);
    }
    frontEnd.close();
  });
});

test("a socket path that is too long gives one line and no server", async () => {
  const { dir, socket } = await servable();
  const { status, stderr } = await runCli(["serve", dir, "--vhost-user", socket + "s".repeat(100)]);
  expect(status).toBe(1);
  expect(stderr).toMatch(/^[^\n]*is too long[^\n]*choose a shorter one[^\n]*\n$/);
});
