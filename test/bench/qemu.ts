// QEMU's tools, as the client of every vhost-user disk and as the peers.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { buildParts } from "../../src/vm/parts.js";
import { LOADS, ratio, throughput } from "./measure.js";
import { output } from "./scope.js";
import { DISK_SIZE } from "./served.js";

export const SECRET = ["--object", "secret,id=secret,data=benchmark"];
export const PEERS = ["luks", "raw"].flatMap((format) => ["threads", "io_uring"].map((aio) => ({ format, aio })));
const LUKS = "key-secret=secret,cipher-alg=aes-256,cipher-mode=xts,ivgen-alg=plain64,iter-time=10";
const LARGE = LOADS[1];

let parts = null;
export async function qemuTool(name) {
  parts ??= await buildParts("qemu");
  return join(parts.qemu, "bin", name);
}

async function bench(image, { kind, size, depth, step = size }, count) {
  const load = ["-s", size, "-S", step, "-d", depth, "-c", count, ...(kind === "write" ? ["-w", "--pattern=165"] : [])];
  const said = await output(await qemuTool("qemu-img"), ["bench", ...SECRET, ...load.map(String), ...image]);
  return count / /completed in ([\d.]+) seconds/.exec(said)[1];
}

/** Requests a second. */
export function benchDisk({ socket }, load, count) {
  return bench(["-t", "none", "--image-opts", `driver=virtio-blk-vhost-user,path=${socket}`], load, count);
}

/** The number of requests that take about this long. Finding it warms the disk's server up. */
export async function countFor(seconds, disk, load) {
  return Math.ceil(
    seconds * (await benchDisk(disk, load, load.size > 4096 ? 512 : 256 * Math.min(load.depth * 8, 32))),
  );
}

/** Writes every block, since a hole costs no decryption. */
export function fill(disk) {
  return benchDisk(disk, { ...LARGE, kind: "write" }, DISK_SIZE / LARGE.size);
}

/** Makes a peer's image, writes every block, and gives its options for --blockdev. */
export async function peerImage(scope, place, { format, aio }) {
  const file = join(scope.folder(place), "image");
  const create = ["create", ...SECRET, "-f", format, ...(format === "luks" ? ["-o", LUKS] : []), file, `${DISK_SIZE}`];
  const tryCreate = async () => output(await qemuTool("qemu-img"), create);
  // Timing its key derivation fails at random where the kernel counts processor time in ticks.
  await Array.from({ length: 20 }).reduce((tries) => tries.catch(tryCreate), tryCreate());
  const key = format === "luks" ? ",key-secret=secret" : "";
  const options = `driver=${format}${key},file.driver=file,file.filename=${file},file.aio=${aio}`;
  await bench(["--image-opts", options], { ...LARGE, kind: "write" }, DISK_SIZE / LARGE.size);
  return options;
}

export async function storageDaemon(scope, image, blockSize) {
  const socket = join(scope.folder(), "virtio");
  const exported = `type=vhost-user-blk,id=disk,node-name=disk,writable=on,logical-block-size=${blockSize}`;
  const daemon = scope.start(await qemuTool("qemu-storage-daemon"), [
    ...[...SECRET, "--blockdev", `${image},node-name=disk`],
    ...["--export", `${exported},addr.type=unix,addr.path=${socket}`],
  ]);
  const said = text(daemon.stderr);
  while (!existsSync(socket)) {
    if (daemon.exitCode !== null) throw new Error(`qemu-storage-daemon stopped: ${await said}`);
    await sleep(20);
  }
  return { socket, pid: daemon.pid };
}

export const COMPARISON = [
  "Files on",
  "Block",
  "Load",
  "opaldrive",
  "LUKS",
  "Plaintext",
  "Ratio to LUKS",
  "To plaintext",
];

/** A row of `COMPARISON`, from our result and then those of `PEERS`, each format at its better `aio`. */
export function compared([ours, ...peers], load) {
  const best = (format) => Math.max(...peers.filter((_, at) => PEERS[at].format === format).map(({ rate }) => rate));
  const theirs = [best("luks"), best("raw")];
  return [
    ...[ours.rate, ...theirs].map((rate) => throughput(rate, load)),
    ...theirs.map((rate) => ratio(ours.rate, rate)),
  ];
}
