import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { addonFile, INSTALLED_ADDON } from "../addon/load.js";
import { UserError } from "../support/errors.js";

const OWN_FOLDERS = ["dist/cli", "qemu-scripts"];
/** Bundled into the command, or only compiled against. */
const NEVER_LOADED = ["zod", "@types/node", "node-addon-api"];
const LOADABLE = /\.([cm]?js|json|node)$/;

/**
 * The files that a guest needs to run the package at `root`, by their path inside it.
 * Each dependency is placed under its dependent, wherever the package manager put it on the host.
 */
export function packageFiles(root: string): Map<string, Buffer> {
  const own = [...OWN_FOLDERS.flatMap((folder) => listFiles(root, folder)), "package.json"];
  const files = new Map(own.map((file) => [file, readFileSync(join(root, file))]));
  if (existsSync(join(root, "native"))) files.set(INSTALLED_ADDON, readFileSync(addonFile()));

  const addDependencies = (dependent: string, place: string, ancestors: readonly string[]): void => {
    for (const [name, folder] of dependenciesOf(dependent)) {
      if (ancestors.includes(folder)) continue;
      const target = join(place, "node_modules", name);
      for (const file of listFiles(folder)) {
        if (LOADABLE.test(file)) files.set(join(target, file), readFileSync(join(folder, file)));
      }
      addDependencies(folder, target, [...ancestors, folder]);
    }
  };
  addDependencies(root, ".", []);
  return files;
}

function dependenciesOf(folder: string): [name: string, folder: string][] {
  const manifest = join(folder, "package.json");
  const { dependencies = {} } = JSON.parse(readFileSync(manifest, "utf8")) as { dependencies?: object };
  return Object.keys(dependencies)
    .filter((name) => !NEVER_LOADED.includes(name))
    .map((name) => {
      // With the slash, a package named like a built-in module is still looked for on disk.
      const places = createRequire(manifest).resolve.paths(`${name}/`) ?? [];
      const found = places.map((place) => join(place, name)).find((candidate) => existsSync(candidate));
      if (!found) throw new UserError(`${name}, which ${folder} depends on, is not installed; run \`npm install\``);
      return [name, realpathSync(found)];
    });
}

function listFiles(root: string, folder = "."): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return entry.name === "node_modules" ? [] : listFiles(root, path);
    return entry.isFile() ? [path] : [];
  });
}
