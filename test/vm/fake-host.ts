import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder } from "../support/scratch.js";

const EVERY_DEVICE = ["vfio-user-pci", "virtio-net-pci", "vhost-user-blk-pci"];

/** A program in `bin` that answers the two questions asked of a QEMU. */
export function fakeQemu(version, devices = EVERY_DEVICE, bin = scratchFolder()) {
  const path = join(bin, "qemu-system-x86_64");
  const script = `#!/bin/sh
case "$*" in
  --version) echo "QEMU emulator version ${version} (test)" ;;
  ${devices.map((device) => `"-device ${device},help") echo "${device} options:" ;;`).join("\n")}
  *) echo "Device not found"; exit 1 ;;
esac`;
  writeFileSync(path, script, { mode: 0o755 });
  return path;
}

/** The environment of a host that has an empty cache, the shell's basic tools, and these others. */
export function bareHost(...tools) {
  const folder = scratchFolder();
  const bin = join(folder, "bin");
  mkdirSync(bin);
  const basic = [
    "bash",
    "basename",
    "cat",
    "dirname",
    "grep",
    "mkdir",
    "printenv",
    "realpath",
    "sed",
    "sha256sum",
    "uname",
  ];
  for (const tool of [...basic, ...tools]) symlinkSync(`/usr/bin/${tool}`, join(bin, tool));
  return { PATH: bin, OPALDRIVE_CACHE: join(folder, "cache") };
}
