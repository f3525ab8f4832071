import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { UserError } from "../support/errors.js";

export const PACKAGE_ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const SCRIPTS = join(PACKAGE_ROOT, "qemu-scripts");
const BUILD_SCRIPT = join(SCRIPTS, "build.sh");

/** A file of qemu-scripts/parts, which says what the part's folder holds. */
type Part = "qemu" | "qemu-7.2" | "kernel" | "root" | "packages" | "tools" | "boot-disks" | "tshark";

/** The folders of these parts. What the cache lacks is built first, with progress on standard error. */
export async function buildParts<const P extends Part>(...parts: P[]): Promise<Record<P, string>> {
  const folders = await build(parts);
  return Object.fromEntries(parts.map((part, index) => [part, folders[index]])) as Record<P, string>;
}

/** The folder of the guest's file system with these of Debian's packages added. */
export async function buildRootWith(packages: readonly string[]): Promise<string> {
  const names = [...new Set(packages)].sort().join(" ");
  const [folder = ""] = await build(["packages"], { OPALDRIVE_PACKAGES: names });
  return folder;
}

async function build(parts: Part[], settings: NodeJS.ProcessEnv = {}): Promise<string[]> {
  const folders = await runBuildScript(parts, "inherit", settings);
  if (!folders) throw new UserError("the guest could not be built; mend the fault above, or ask `opaldrive doctor`");
  return folders;
}

/** The folder of a part, if the cache has it. */
export async function cachedPart(part: Part): Promise<string | undefined> {
  return (await runBuildScript(["--built", part], "ignore"))?.[0];
}

export async function privateQemuTool(
  name: "qemu-system-x86_64" | "qemu-img" | "qemu-io" | "qemu-storage-daemon",
): Promise<string> {
  return join((await buildParts("qemu")).qemu, "bin", name);
}

/** Why this host could not build a part, if it could not. */
export function obstacleToBuilding(): string | undefined {
  const { status, stderr, error } = spawnSync("bash", [BUILD_SCRIPT, "--check"], { encoding: "utf8" });
  if (error) return "bash does not run; install it";
  return status === 0 ? undefined : stderr.trim().replace(/^opaldrive: /, "");
}

async function runBuildScript(
  args: string[],
  stderr: "inherit" | "ignore",
  settings: NodeJS.ProcessEnv = {},
): Promise<string[] | undefined> {
  // In a process group of its own, so that its downloads can be stopped with it.
  const script = spawn("bash", [BUILD_SCRIPT, ...args], {
    stdio: ["ignore", "pipe", stderr],
    detached: true,
    env: { ...process.env, ...settings },
  });
  const stop = (): void => void (script.pid && script.exitCode === null && process.kill(-script.pid));
  process.once("exit", stop);
  try {
    const [output, [status]] = await Promise.all([text(script.stdout), once(script, "close")]);
    return status === 0 ? output.trimEnd().split("\n") : undefined;
  } finally {
    process.off("exit", stop);
  }
}
