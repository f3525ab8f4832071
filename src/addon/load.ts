// Finds the addon: where the install built it, or else in the user's cache, since package managers now skip install
// scripts and the package's folder may be read-only.
import { createHash } from "node:crypto";
import { accessSync, constants, existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { errorMessage, UserError } from "../support/errors.js";
import { compileAddon } from "./compile.js";
import { osRelease } from "./distribution.js";

const PACKAGE_ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** Where, in the package, the install script puts the addon. */
export const INSTALLED_ADDON = "build/Release/opaldrive.node";

const require = createRequire(import.meta.url);
/** A failure is kept too, so that one process compiles once at most. */
let outcome: string | Error | undefined;

export function loadAddon(): unknown {
  const chosen = process.env.OPALDRIVE_ADDON;
  if (!chosen) return require(addonFile());
  const failure = failureToLoad(resolve(chosen));
  if (failure) throw new UserError(`the native addon did not load (${failure}); correct or unset OPALDRIVE_ADDON`);
  return require(resolve(chosen));
}

/** A build of the addon that loads on this host. If there is none, this blocks while it is compiled. */
export function addonFile(): string {
  try {
    outcome ??= findOrCompile();
  } catch (error) {
    outcome = error instanceof Error ? error : new Error(String(error));
  }
  if (outcome instanceof Error) throw outcome;
  return outcome;
}

function findOrCompile(): string {
  const installed = join(PACKAGE_ROOT, INSTALLED_ADDON);
  const failure = existsSync(installed) ? failureToLoad(installed) : "is not built";
  if (!failure) return installed;

  const name = `addon-${buildKey()}`;
  const homes = [cacheFolder(), join(PACKAGE_ROOT, "build")];
  const files = homes.map((home) => join(home, name, "opaldrive.node"));
  // Looked at before they are tried, or one that another process had just finished would pass for damaged.
  const present = files.filter((file) => existsSync(file));
  const built = present.find((file) => !failureToLoad(file));
  if (built) return built;

  const problem = `the native addon ${existsSync(installed) ? `did not load (${failure})` : failure}`;
  const file = files.find((candidate) => canWrite(dirname(candidate)));
  if (!file)
    throw new UserError(`${problem}, and ${homes[0]} is not writable; set OPALDRIVE_CACHE to a folder of yours`);
  if (present.includes(file)) rmSync(file, { force: true });
  const obstacle = compileAddon(PACKAGE_ROOT, file);
  if (obstacle) throw new UserError(`${problem}, and ${obstacle}`);
  const newFailure = failureToLoad(file);
  if (newFailure) {
    throw new UserError(
      `the native addon was built and did not load (${newFailure}); try another OPALDRIVE_CACHE or CXX`,
    );
  }
  return file;
}

function failureToLoad(file: string): string | undefined {
  try {
    require(file);
    return undefined;
  } catch (error) {
    return errorMessage(error).split("\n")[0];
  }
}

/** The folder that qemu-scripts/build.sh uses. */
function cacheFolder(): string {
  const { OPALDRIVE_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(OPALDRIVE_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "opaldrive"));
}

/** All that a build depends on, since a cache may be shared or copied. Node's libuv and OpenSSL go with its major version. */
function buildKey(): string {
  const hash = createHash("sha256").update(`${process.arch} ${process.versions.modules} ${osRelease()}`);
  const native = join(PACKAGE_ROOT, "native");
  const sources = existsSync(native) ? readdirSync(native).sort() : [];
  for (const source of sources) hash.update(readFileSync(join(native, source)));
  return hash.digest("hex").slice(0, 12);
}

function canWrite(folder: string): boolean {
  try {
    mkdirSync(folder, { recursive: true });
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
