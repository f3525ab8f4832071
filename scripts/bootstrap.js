// Brings a checkout up to date before `npm start`, `npm test` and the like: dependencies, dist/, then the addon.
import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, rmSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";

const ADDON = "build/Release/opaldrive.node";

function fail(message) {
  console.error(`opaldrive: ${message}`);
  process.exit(1);
}

/** What the build and test tools ask for. npm skips their binaries on any other, and they then fail obscurely. */
function nodeWillDo() {
  const [major, minor] = process.versions.node.split(".").map(Number);
  return major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19);
}

function modified(path) {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

function isStale(product, sources) {
  return sources.some((source) => modified(source) > modified(product));
}

function npm(...args) {
  console.error(`$ npm ${args.join(" ")}`);
  const { status } = spawnSync("npm", args, { stdio: ["ignore", process.stderr, process.stderr] });
  if (status !== 0) process.exit(status ?? 1);
}

async function buildAddon() {
  const { compileAddon } = await import("../dist/addon/compile.js");
  mkdirSync(dirname(ADDON), { recursive: true });
  rmSync(ADDON, { force: true });
  const obstacle = compileAddon(resolve("."), resolve(ADDON));
  if (obstacle) fail(`the native addon is not built, and ${obstacle}`);
}

async function bootstrap() {
  if (!nodeWillDo()) fail(`a clone needs Node 20.19, or 22.12 or later, and this is ${process.versions.node}`);
  if (isStale("node_modules/.package-lock.json", ["package-lock.json"])) npm("ci", "--include=dev", "--ignore-scripts");
  npm("run", "--silent", "build");
  const sources = readdirSync("native").map((name) => `native/${name}`);
  // A tarball holds the addon's sources only.
  if (process.env.npm_lifecycle_event !== "prepack" && isStale(ADDON, sources)) await buildAddon();
}

await bootstrap();
