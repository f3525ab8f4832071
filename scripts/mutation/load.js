// Bundles the drive and the cases, with every mutant in the drive behind a switch.
import { readdirSync, readFileSync } from "node:fs";
import { relative } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { instrument } from "./instrument.js";
import { MutantSwitch } from "./switch.js";

const BUNDLE = "build/mutation/judge.mjs";
/** The cases share spec/ with the drive. The others serve the trace, `status`, damaged folders and the quirks. */
const LEFT_OUT = /^tcg\/(spec\/|comms\/describe|hooks|report|locking\/reporting|consistency|features\/quirks)/;
const WHOLE = /^(tcg\/|nvme\/capabilities\/write-protection)/;
/** Of the controller's other files, the lines that enforce write protection or keep its permits. */
const PROTECTING = /refuseIfReadOnly|\.readOnly\b|\bpermits\b/;

function sources() {
  const files = ["tcg", "nvme"].flatMap((folder) =>
    readdirSync(`src/${folder}`, { recursive: true }).map((name) => `${folder}/${name}`),
  );
  return files
    .filter((file) => file.endsWith(".ts") && !LEFT_OUT.test(file) && !file.startsWith("nvme/spec/"))
    .sort()
    .map((file) => ({ file, source: readFileSync(`src/${file}`, "utf8") }))
    .filter(({ file, source }) => WHOLE.test(file) || PROTECTING.test(source));
}

/** Also sets the global `MUTANT`. */
export async function loadJudge() {
  const mutants = [];
  const texts = new Map();
  for (const { file, source } of sources()) {
    const first = mutants.length;
    texts.set(file, instrument(file, source, mutants));
    const lines = source.split("\n");
    for (const one of mutants.slice(first)) one.counts = WHOLE.test(file) || PROTECTING.test(lines[one.line - 1]);
  }
  const load = ({ path }) => {
    const contents = texts.get(relative("src", path));
    return contents && { contents, loader: "ts" };
  };
  const plugins = [{ name: "mutants", setup: (builder) => builder.onLoad({ filter: /\.ts$/ }, load) }];
  const target = { format: "esm", platform: "node", target: "node20", packages: "external" };
  await build({ entryPoints: ["scripts/mutation/judge.js"], bundle: true, outfile: BUNDLE, plugins, ...target });
  globalThis.MUTANT = new MutantSwitch(mutants.length);
  return { judge: await import(pathToFileURL(BUNDLE).href), mutants };
}
