import { SimulatedDisk } from "../support/simulated-disk.js";

const PAGE = 4096;

/** The page cache takes a write, or the punching of a hole, a page at a time, and a kill can come between any two. */
function inPages({ position, bytes, length = bytes?.length, ...step }) {
  if (position === undefined) return [step];
  const pages = [];
  for (let done = 0; done < length; ) {
    const size = Math.min(length - done, PAGE - ((position + done) % PAGE));
    pages.push({ ...step, position: position + done, length: size, bytes: bytes?.subarray(done, done + size) });
    done += size;
  }
  return pages;
}

/** Each folder that a kill could have left since a simulated disk's step `from`. */
export async function* killedAnywhere(disk, from) {
  const steps = [...disk.steps.slice(0, from), ...disk.steps.slice(from).flatMap(inPages)];
  for (let count = from; count <= steps.length; count++) {
    yield Object.assign(new SimulatedDisk(), { steps }).afterCut(count, () => true);
  }
}
