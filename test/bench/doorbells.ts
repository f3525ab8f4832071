// What a mapped doorbell page gains and costs, beside doorbells by message.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { MappingHost } from "../transport/vfio-user/mapping-host.js";
import { sustain } from "./clients.js";
import { scoped } from "./scope.js";
import { CLI, cpuTime, createDrive } from "./served.js";

const IDLE_MS = 5000;
const SILENCE_MS = 600;
const SIZE = 4096;

const median = (values) => values.toSorted((one, other) => one - other)[values.length >> 1];

async function measure(scope, mapped) {
  const socket = join(scope.folder(), "pcie");
  const flags = ["--vfio-user", mapped ? `${socket},doorbells=mapped` : socket];
  const server = scope.start(process.execPath, [CLI, "serve", await createDrive(scope), ...flags]);
  await new Promise((resolve) => server.stderr.on("data", (text) => String(text).includes("ready") && resolve()));
  const host = new MappingHost(socket);
  scope.later(() => host.close());
  await host.attach();
  if (mapped) await host.mapDoorbells();
  await host.start();
  const pointer = host.pointerTo(host.allocate(SIZE), SIZE);
  const read = async (position) =>
    (await host.queues[1].run({ opcode: 2, nsid: 1, cdw10: position / 512, cdw12: SIZE / 512 - 1, pointer })).status;

  const rates = [];
  for (let round = 0; round < 5; round++) rates.push(2 * (await sustain(read, { size: SIZE, depth: 1 }, 0.5)));
  const delays = [];
  for (let round = 0; round < 9; round++) {
    await sleep(SILENCE_MS + 7 * round);
    const start = performance.now();
    await read(0);
    delays.push(performance.now() - start);
  }
  const before = cpuTime(server);
  await sleep(IDLE_MS);
  const idle = (100 * (cpuTime(server) - before)) / (1000 * IDLE_MS);
  return [median(rates), `${median(delays).toFixed(1)} ms`, `${idle.toFixed(2)}% of a core`];
}

export const doorbells = {
  name: "doorbells",
  title: "Doorbells over vfio-user, with no shadow doorbells",
  columns: ["Rung by", "4 KiB reads a second, depth 1", "A read after a silence", "Idle, just after that"],
  async run(report) {
    for (const kind of ["message", "page"]) {
      if (report.wants(kind)) report.row(kind, ...(await scoped((scope) => measure(scope, kind === "page"))));
    }
  },
};
