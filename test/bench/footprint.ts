import { setTimeout as sleep } from "node:timers/promises";
import { GiB, TiB } from "../../src/support/size.js";
import { ownedHostsOn } from "../support/hosts.js";
import { frontEndOn, overRing, overTcp, overVfioUser, sustain } from "./clients.js";
import { bothWays, figure, interleaved, LOADS, milliseconds, ratio } from "./measure.js";
import { benchDisk, countFor, fill } from "./qemu.js";
import { output, scoped } from "./scope.js";
import { controlConnection, cpuTime, createDrive, ownMemory, serve, servedDrive } from "./served.js";

const IDLE_MS = 5000;
const MEMORY_PASSES = 8;

async function lifeOf(scope, size) {
  const marks = [performance.now()];
  const dir = await createDrive(scope, { size, profile: { opal: { pinCost: 1 } } });
  marks.push(performance.now());
  const drive = await serve(scope, dir);
  marks.push(performance.now());
  const { nvme, admin } = await ownedHostsOn(await controlConnection(scope, drive));
  for (let part = 0; part < 16; part++) {
    await nvme.write({ nsid: 1, blockSize: 512 }, (part * size) / 16 / 512, Buffer.alloc(4096, 1));
  }
  const erase = await admin((session) => milliseconds(() => session.genKey(0)));
  const format = await milliseconds(() => nvme.format(1, { erase: "crypto" }));
  return { create: marks[1] - marks[0], serve: marks[2] - marks[1], erase, format, memory: ownMemory(drive) };
}

export const largeNamespace = {
  name: "large",
  title: "A large namespace",
  columns: ["", "1 GiB", "16 TiB", "Ratio"],
  async run(report) {
    if (!report.wants()) return;
    const [small, large] = await interleaved(5, [GiB, 16 * TiB], (size) => scoped((scope) => lifeOf(scope, size)));
    const row = (name, key, unit) =>
      report.row(name, ...[small, large].map((life) => `${figure(life[key])} ${unit}`), ratio(large[key], small[key]));
    row("`create`", "create", "ms");
    row("`serve`, until ready", "serve", "ms");
    row("crypto erase by GenKey", "erase", "ms");
    row("crypto erase by Format NVM, which removes a file for each TiB in use", "format", "ms");
    row("memory afterwards", "memory", "MiB");
  },
};

async function startTime(report, scope) {
  const dir = await createDrive(scope);
  const [ours, bare] = await interleaved(
    7,
    [(inner) => serve(inner, dir), () => output(process.execPath, ["-e", "0"])],
    (start) => scoped(async (inner) => ({ time: await milliseconds(() => start(inner)) })),
  );
  report.row("from start to ready, with all doors", `${figure(ours.time)} ms (Node alone: ${figure(bare.time)} ms)`);
}

async function memoryUnderLoad(report, scope) {
  const drive = await servedDrive(scope, { place: "disk" });
  await fill(drive);
  const peaks = [];
  for (let pass = 0; pass < MEMORY_PASSES; pass++) {
    const samples = [];
    for (const load of bothWays(LOADS.slice(0, 2))) {
      await benchDisk(drive, load, await countFor(0.3, drive, load));
      for (const connect of [overVfioUser, overTcp]) {
        await scoped(async (inner) => sustain(await connect(inner, drive, load), load, 0.4));
        samples.push(ownMemory(drive));
      }
    }
    peaks.push(figure(Math.max(...samples)));
  }
  report.row("most memory in each pass of load on all doors", `${peaks.join(", ")} MiB`);
}

async function idleCpu(report, scope) {
  const drive = await servedDrive(scope);
  const load = { ...LOADS[2], kind: "read" };
  const ring = await overRing(await frontEndOn(scope, drive), load);
  for (const request of [ring, await overVfioUser(scope, drive, load), await overTcp(scope, drive, load)]) {
    await sustain(request, load, 0.3);
  }
  const before = cpuTime(drive);
  await sleep(IDLE_MS);
  const percent = (100 * (cpuTime(drive) - before)) / (1000 * IDLE_MS);
  report.row("processor when idle, just after load, with a client at each door", `${percent.toFixed(2)}% of a core`);
}

export const footprint = {
  name: "footprint",
  title: "Start, memory and idling",
  columns: ["", "Measured"],
  async run(report) {
    for (const [tag, measure] of Object.entries({ start: startTime, memory: memoryUnderLoad, idle: idleCpu })) {
      if (report.wants(tag)) await scoped((scope) => measure(report, scope));
    }
  },
};
