import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { ControlClient } from "../../src/drive/control/client.js";
import { MiB } from "../../src/support/size.js";
import { output } from "./scope.js";

export const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
/** Of every disk that is measured, and far more than a processor's cache holds. */
export const DISK_SIZE = 256 * MiB;

export async function createDrive(scope, { place, blockSize = 512, size = DISK_SIZE, profile = {} } = {}) {
  const folder = scope.folder(place);
  const [dir, file] = [join(folder, "drive"), join(folder, "profile.json")];
  writeFileSync(file, JSON.stringify({ namespaces: [{ size, blockSize }], ...profile }));
  await output(process.execPath, [CLI, "create", dir, "--profile", file]);
  return dir;
}

/** `opaldrive serve` with all three doors open. `socket` is the vhost-user door's. */
export async function serve(scope, dir) {
  const sockets = scope.folder();
  const [socket, pcie] = [join(sockets, "virtio"), join(sockets, "pcie")];
  const doors = ["--vhost-user", socket, "--vfio-user", pcie, "--tcp", "0"];
  const child = scope.start(process.execPath, [CLI, "serve", dir, ...doors]);
  const port = await new Promise((resolve, reject) => {
    let said = "";
    child.on("close", () => reject(new Error(`serve stopped: ${said}`)));
    child.stderr.on("data", (text) => {
      said += text;
      const [, found] = /NVMe\/TCP at \S+:(\d+)/.exec(said) ?? [];
      if (found) resolve(Number(found));
    });
  });
  return { dir, socket, pcie, port, pid: child.pid };
}

export async function servedDrive(scope, options) {
  return serve(scope, await createDrive(scope, options));
}

/** A host's connection through the control socket. */
export async function controlConnection(scope, { dir }) {
  const client = await ControlClient.connect(dir);
  scope.later(() => client.close());
  return client;
}

/** Of all its threads, in microseconds. */
export function cpuTime({ pid }) {
  const nanoseconds = (task) => Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, "utf8"), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + nanoseconds(task) / 1000, 0);
}

/** All that is resident, Node's own code too, but for a client's memory and the page cache of the drive's files. In MiB. */
export function ownMemory({ pid }) {
  const entry = /^\S+ \S{3}([ps]) ([^\n]*).*?^Rss:\s+(\d+).*?^Anonymous:\s+(\d+)/gms;
  const ownPart = ([, sharing, file, resident, anonymous]) =>
    Number(sharing === "s" || /\/media-[^/]*$/.test(file) ? anonymous : resident);
  return [...readFileSync(`/proc/${pid}/smaps`, "utf8").matchAll(entry)].reduce(
    (sum, one) => sum + ownPart(one) / 1024,
    0,
  );
}
