// Brings a checkout up to date before `npm start`, `npm test` and the like: dependencies, the addon, then dist/.
import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";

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

const addonSources = ["binding.gyp", ...readdirSync("native").map((name) => `native/${name}`)];

if (isStale("node_modules/.package-lock.json", ["package-lock.json"])) npm("ci", "--include=dev", "--ignore-scripts");
if (isStale("build/Release/opaldrive.node", addonSources)) npm("run", "--silent", "install");
npm("run", "--silent", "build");
