// Compiles the addon without node-gyp, which is npm's own, needs Python and make, and downloads Node's headers.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { howToInstall } from "./distribution.js";

const COMPILER = { debian: "g++", fedora: "gcc-c++", arch: "gcc", alpine: "g++ linux-headers" };
const HEADERS = { debian: "libnode-dev", fedora: "nodejs-devel", arch: "nodejs", alpine: "nodejs-dev" };
/** An exit status of native/compile.sh. */
const NO_COMPILER = 127;

/** Builds the package's addon as `file`, with progress on standard error. Gives the reason and the cure if it cannot. */
export function compileAddon(packageRoot: string, file: string): string | undefined {
  const script = join(packageRoot, "native/compile.sh");
  if (!existsSync(script)) return "this copy of opaldrive lacks its sources";
  const headers = nodeHeaders();
  if (!headers) {
    return `building it needs Node's headers; ${howToInstall("them", HEADERS)}, or set npm_config_nodedir to the folder that has include/node`;
  }
  const wrappers = dirname(createRequire(import.meta.url).resolve("node-addon-api"));
  const { status, error } = spawnSync("/bin/sh", [script, file, headers, wrappers], { stdio: ["ignore", 2, 2] });
  if (status === 0) return undefined;
  if (status === NO_COMPILER) return `building it needs a C++ compiler; ${howToInstall("one", COMPILER)}, or set CXX`;
  return `building it failed; ${error?.message ?? "mend the fault above"}`;
}

/** Those of this very Node: beside it, or where node-gyp once downloaded them. */
function nodeHeaders(): string | undefined {
  const { npm_config_nodedir: chosen, XDG_CACHE_HOME } = process.env;
  const downloaded = join(XDG_CACHE_HOME || join(homedir(), ".cache"), "node-gyp", process.versions.node);
  return [join(process.execPath, "../.."), ...(chosen ? [chosen] : []), downloaded]
    .map((prefix) => join(prefix, "include/node"))
    .find((folder) => existsSync(join(folder, "node_api.h")));
}
