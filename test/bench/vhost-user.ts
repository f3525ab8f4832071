import { figure, interleaved, LOADS, nameOf, SCATTERED } from "./measure.js";
import { benchDisk, COMPARISON, compared, countFor, fill, PEERS, peerImage, storageDaemon } from "./qemu.js";
import { cpuTime, servedDrive } from "./served.js";
import { eachSetting } from "./settings.js";

/** Each disk's `rate`, and its server's `cpu` time for a request. */
export async function race(disks, load, rounds, seconds) {
  const counts = [];
  for (const disk of disks) counts.push(await countFor(seconds, disk, load));
  return interleaved(rounds, disks, async (disk, index) => {
    const before = disk.dir && cpuTime(disk);
    const rate = await benchDisk(disk, load, counts[index]);
    return { rate, cpu: disk.dir && (cpuTime(disk) - before) / counts[index] };
  });
}

export const vhostUser = {
  name: "vhost-user",
  title: "vhost-user, beside qemu-storage-daemon",
  columns: [...COMPARISON, "Our CPU per request"],
  run: (report) =>
    eachSetting(report, [...LOADS, SCATTERED], async (scope, { place, blockSize, loads, isHeadline }) => {
      const disks = [await servedDrive(scope, { place, blockSize })];
      await fill(disks[0]);
      for (const peer of PEERS) disks.push(await storageDaemon(scope, await peerImage(scope, place, peer), blockSize));
      for (const load of loads) {
        await countFor(1, disks[0], load);
        const results = await race(disks, load, isHeadline ? 9 : 3, 0.3);
        report.row(place, blockSize, nameOf(load), ...compared(results, load), `${figure(results[0].cpu)} µs`);
      }
    }),
};
