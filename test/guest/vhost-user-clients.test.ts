// Stock vhost-user clients, with no Linux behind them.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { privateQemuTool } from "../../src/vm/parts.js";
import { startServe } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { driveFolder } from "../support/served.js";
import { qemuOfPart } from "./machine.js";

async function servedDisk(blockSize) {
  const socket = join(scratchFolder(), "door");
  const dir = await driveFolder({ namespaces: [{ size: "1G", blockSize }] });
  return { socket, server: await startServe(dir, "--vhost-user", socket) };
}

test.each([512, 4096])("qemu-io writes, zeroes, discards and reads back %i-byte blocks", async (blockSize) => {
  const { socket } = await servedDisk(blockSize);
  const commands = [
    ...["write -P 7 0 40M", "write -z 4k 4k", "discard 1M 1M", "flush"],
    ...["read -P 7 0 4k", "read -P 0 4k 4k", "read -P 0 1M 1M", "read -P 7 2M 38M"],
  ];
  const image = `driver=virtio-blk-vhost-user,cache.direct=on,discard=unmap,path=${socket}`;
  const args = ["--image-opts", image, ...commands.flatMap((command) => ["-c", command])];
  const { stdout } = await promisify(execFile)(await privateQemuTool("qemu-io"), args);
  expect(stdout).not.toContain("fail");
  expect(stdout.match(/^read /gm)).toHaveLength(4);
});

test.each([
  ["Debian 12's", "qemu-7.2"],
  ["a new", "qemu"],
])("%s QEMU without shared memory makes serve name the cause and the cure, once", async (_, part) => {
  const { socket, server } = await servedDisk(512);
  const disk = ["-chardev", `socket,id=disk,path=${socket}`, "-device", "vhost-user-blk-pci,chardev=disk"];
  const qemu = spawn(await qemuOfPart(part), ["-nodefaults", "-display", "none", ...disk], { stdio: "ignore" });
  const closed = once(qemu, "close");
  onTestFinished(() => qemu.kill("SIGKILL") && closed);
  await server.said("share=on");
  expect(server.stderr.trimEnd().split("\n").slice(1)).toEqual([expect.stringContaining("RAM is not shared")]);
});
