import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** The bytes that are left after collecting garbage. */
export async function memoryInUse() {
  setFlagsFromString("--expose-gc");
  const collectGarbage = runInNewContext("gc");
  // Native objects go in a finalizer, a turn after their wrappers.
  for (let turns = 0; turns < 3; turns++) await new Promise(setImmediate).then(() => collectGarbage());
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}
