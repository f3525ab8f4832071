import { statSync } from "node:fs";
import { join } from "node:path";
import { ownedHostsOn } from "../support/hosts.js";
import { bothWays, figure, interleaved, LOADS, milliseconds, nameOf, ratio, throughput } from "./measure.js";
import { fill } from "./qemu.js";
import { controlConnection, DISK_SIZE, servedDrive } from "./served.js";
import { race } from "./vhost-user.js";

const SHAPES = [
  { ranges: 1, namespaces: 1 },
  { ranges: 250, namespaces: 16 },
  { ranges: 1000, namespaces: 64 },
];
/** An odd number of blocks, so that some requests span two keys. */
const RANGE_BLOCKS = DISK_SIZE / 512 / 16 - 1;

async function driveWith(scope, { ranges, namespaces }) {
  const profile = {
    namespaces: Array(namespaces).fill({ size: DISK_SIZE }),
    nvme: { maxNamespaces: namespaces },
    opal: { ranges: Math.max(8, ranges), users: ranges + 8, keys: ranges + namespaces + 8, pinCost: 1 },
  };
  const drive = await servedDrive(scope, { profile });
  const { admin } = await ownedHostsOn(await controlConnection(scope, drive));
  await admin(async (session) => {
    // A namespace's first Assign is of the whole of it.
    for (let index = 0; index < ranges; index++) {
      const slice = Math.floor(index / namespaces);
      const blocks = slice === 0 ? {} : { start: slice * RANGE_BLOCKS, length: RANGE_BLOCKS };
      await session.assign(1 + (index % namespaces), blocks);
    }
  });
  await fill(drive);
  return { ...drive, admin };
}

async function timeOfSet({ admin }) {
  const [{ time }] = await admin((session) => {
    let locked = false;
    return interleaved(10, [session], async () => {
      locked = !locked;
      return { time: await milliseconds(() => session.setRange(1, { readLocked: locked })) };
    });
  });
  return { time };
}

export const manyRanges = {
  name: "ranges",
  title: "Many ranges",
  columns: ["", ...SHAPES.map(({ ranges, namespaces }) => `${figure(ranges)} over ${namespaces}`), "Last to first"],
  async run(report, scope) {
    const loads = bothWays(LOADS.slice(0, 2)).filter(({ kind, tag }) => report.wants(kind, tag));
    const methods = report.wants("method");
    if (loads.length === 0 && !methods) return;
    const drives = [];
    for (const shape of SHAPES) drives.push(await driveWith(scope, shape));
    const row = (name, values, show) => report.row(name, ...values.map(show), ratio(values.at(-1), values[0]));
    for (const load of loads) {
      const rates = (await race(drives, load, 5, 0.3)).map(({ rate }) => rate);
      row(nameOf(load), rates, (rate) => throughput(rate, load));
    }
    if (!methods) return;
    const times = (await interleaved(5, drives, timeOfSet)).map(({ time }) => time);
    const sizes = drives.map(({ dir }) => statSync(join(dir, "state.json")).size);
    row("one Set", times, (time) => `${figure(time)} ms`);
    row("the state that it saves", sizes, (size) => `${figure(size / 1024)} KiB`);
  },
};
