// Lets Node run the benchmark as it is: test files have no type annotations, and src/ stands for what was built from it.
import { existsSync, readFileSync } from "node:fs";
import { register } from "node:module";
import { isMainThread } from "node:worker_threads";

const [SOURCE, BUILT, TESTS] = ["src/", "dist/", "test/"].map((name) => new URL(`../../${name}`, import.meta.url).href);

if (isMainThread) register(import.meta.url);

export function resolve(specifier, context, next) {
  if (!specifier.startsWith(".")) return next(specifier, context);
  const url = new URL(specifier, context.parentURL).href.replace(SOURCE, BUILT);
  return next(existsSync(new URL(url)) ? url : url.replace(/\.js$/, ".ts"), context);
}

export function load(url, context, next) {
  if (!url.startsWith(TESTS)) return next(url, context);
  return { format: "module", source: readFileSync(new URL(url)), shortCircuit: true };
}
