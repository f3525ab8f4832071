import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { packCpio } from "./cpio.js";
import { loadOrder } from "./modules.js";
import { packageFiles } from "./own-package.js";
import { PACKAGE_ROOT, SCRIPTS } from "./parts.js";
import { shellWords } from "./shell.js";

/** What qemu-scripts/guest/init is to do. Each key becomes a shell array there; an empty one means "no". */
export type Job = Readonly<
  Record<"command" | "terminal" | "transport" | "controllers" | "share" | "sleep", readonly string[]>
>;

/** What it takes to reach the root file system, the host's channels and the other modules. */
const EARLY_MODULES = ["virtio_pci", "virtio_blk", "virtio_console", "crc32c_generic", "ext4", "9pnet_virtio", "9p"];

/** Packed at each boot, so that the guest has this very build of opaldrive, and the modules of whichever kernel boots. */
export function buildInitramfs(busybox: string, modulesDir: string, job: Job): Buffer {
  const files = new Map<string, Buffer>([
    ["init", readFileSync(join(SCRIPTS, "guest/early-init"))],
    ["bin/busybox", readFileSync(busybox)],
  ]);
  for (const [index, module] of loadOrder(modulesDir, EARLY_MODULES).entries()) {
    files.set(`modules/${String(index).padStart(3, "0")}-${basename(module)}`, readFileSync(module));
  }
  for (const [path, content] of packageFiles(PACKAGE_ROOT)) files.set(`opt/opaldrive/${path}`, content);
  const assignments = Object.entries(job).map(([name, words]) => `${name}=(${shellWords(words)})\n`);
  files.set("opt/job", Buffer.from(assignments.join("")));
  return packCpio(files);
}
