// Refuses imports that go the wrong way between the folders of src/, and cycles between its files.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const SPECS = ["nvme/spec", "tcg/spec", "transport/tcp/spec"];

/** What each folder may import, besides itself and support/. The longest matching folder rules. */
const ALLOWED = {
  support: [],
  addon: [],
  profile: [],
  vm: ["addon"],
  files: ["addon"],
  store: ["files"],
  siis: ["store"],
  media: ["addon", "files", "siis"],
  "nvme/spec": [],
  "tcg/spec": [],
  "transport/tcp/spec": ["nvme/spec"],
  tcg: ["profile", "siis", "store"],
  nvme: ["media", "profile", "siis", "store"],
  transport: ["addon", "media", "nvme", "profile", "siis"],
  drive: ["addon", "files", "media", "nvme", "profile", "siis", "store", "tcg", "transport"],
  host: ["addon", "transport/socket/channel", "transport/vfio-user/protocol", ...SPECS],
  imitate: ["host", "library", "profile", ...SPECS],
  conformance: ["host", ...SPECS],
  image: ["files", "host", ...SPECS],
  library: ["drive", "files", "profile", ...SPECS],
  cli: ["addon", "conformance", "drive", "files", "host", "image", "imitate", "profile", "tcg/report", "vm", ...SPECS],
  "index.ts": ["conformance", "drive", "host", "library", "profile", "tcg/report", ...SPECS],
};

const IMPORT = /(?:\bfrom|\bimport)\s*\(?\s*"(\.[^"]+)\.js"/g;

function isInside(path, folder) {
  return path === folder || path === `${folder}.ts` || path.startsWith(`${folder}/`);
}

function readImports(root) {
  const files = readdirSync(root, { recursive: true }).filter((name) => name.endsWith(".ts"));
  const importsOf = (file) =>
    [...readFileSync(join(root, file), "utf8").matchAll(IMPORT)].map(([, path]) => join(dirname(file), `${path}.ts`));
  return new Map(files.sort().map((file) => [file, importsOf(file)]));
}

function* wrongWayImports(graph) {
  const folders = Object.keys(ALLOWED).sort((a, b) => b.length - a.length);
  for (const [file, imports] of graph) {
    const home = folders.find((folder) => isInside(file, folder));
    if (home === undefined) {
      yield `${file} lies in no known folder`;
      continue;
    }
    for (const imported of imports) {
      const allowed = [home, "support", ...ALLOWED[home]].some((folder) => isInside(imported, folder));
      if (!allowed) yield `${file} may not import ${imported}`;
    }
  }
}

function* cycles(graph) {
  const finished = new Set();
  function* visit(file, path) {
    if (path.includes(file)) yield `cycle: ${[...path.slice(path.indexOf(file)), file].join(" -> ")}`;
    else if (!finished.has(file)) {
      for (const imported of new Set(graph.get(file))) yield* visit(imported, [...path, file]);
      finished.add(file);
    }
  }
  for (const file of graph.keys()) yield* visit(file, []);
}

const graph = readImports(process.argv[2] ?? "src");
const problems = [...wrongWayImports(graph), ...cycles(graph)];
for (const problem of problems) console.error(problem);
console.log(`Checked the imports of ${graph.size} files.`);
process.exitCode = problems.length === 0 ? 0 : 1;
