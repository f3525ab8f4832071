import { overTcp, overVfioUser, sustain } from "./clients.js";
import { bothWays, figure, interleaved, LOADS, nameOf, ratio, throughput } from "./measure.js";
import { benchDisk, countFor, fill } from "./qemu.js";
import { scoped } from "./scope.js";
import { cpuTime, servedDrive } from "./served.js";

const SECONDS = 0.4;

/** Each gives the `rate`, and the `count` of requests. */
async function contenders(scope, drive, load) {
  const count = await countFor(SECONDS, drive, load);
  const all = [async () => ({ count, rate: await benchDisk(drive, load, count) })];
  for (const connect of [overVfioUser, overTcp]) {
    const request = await connect(scope, drive, load);
    await sustain(request, load, SECONDS);
    all.push(() => sustain(request, load, SECONDS).then((done) => ({ count: done, rate: done / SECONDS })));
  }
  return all;
}

export const withoutGuest = {
  name: "doors",
  title: "vfio-user and NVMe/TCP with no guest",
  columns: ["Load", ...["vfio-user", "NVMe/TCP"].flatMap((door) => [door, "Ratio to vhost-user", "CPU per request"])],
  async run(report, outer) {
    const loads = bothWays(LOADS).filter(({ kind, tag }) => report.wants(kind, tag));
    if (loads.length === 0) return;
    const drive = await servedDrive(outer);
    await fill(drive);
    for (const load of loads) {
      const [virtio, ...others] = await scoped(async (scope) =>
        interleaved(3, await contenders(scope, drive, load), async (run) => {
          const before = cpuTime(drive);
          const { rate, count } = await run();
          return { rate, cpu: (cpuTime(drive) - before) / count };
        }),
      );
      const cells = ({ rate, cpu }) => [throughput(rate, load), ratio(rate, virtio.rate), `${figure(cpu)} µs`];
      report.row(nameOf(load), ...others.flatMap(cells));
    }
  },
};
