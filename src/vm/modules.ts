import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { UserError } from "../support/errors.js";

/** The folder with modules.dep: `dir` itself, or the only one in it or in a tree that `make modules_install` filled. */
export function findModules(dir: string): string {
  const below = [dir, join(dir, "lib/modules")]
    .filter((folder) => statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    .flatMap((folder) => readdirSync(folder).map((release) => join(folder, release)));
  const [found, another] = [dir, ...below].filter((folder) => existsSync(join(folder, "modules.dep")));
  if (!found) {
    throw new UserError(`${dir} has no modules.dep; fill it with \`make modules_install INSTALL_MOD_PATH=${dir}\``);
  }
  if (another) throw new UserError(`${dir} has modules of several kernels; name one, such as ${found}`);
  return resolve(found);
}

/** The files of the wanted modules, each after those that it needs. One that is not listed is taken to be built in. */
export function loadOrder(modulesDir: string, wanted: readonly string[]): string[] {
  const order = new Set<string>();
  const lines = readFileSync(join(modulesDir, "modules.dep"), "utf8").split("\n");
  const chains = new Map(lines.map((line) => [moduleName(line), line.match(/[^:\s]+/g) ?? []]));
  for (const name of wanted) {
    for (const file of chains.get(name)?.toReversed() ?? []) order.add(resolve(modulesDir, file));
  }
  return [...order];
}

function moduleName(line: string): string {
  return basename(line.replace(/\.ko.*/, "")).replaceAll("-", "_");
}
