import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Poller } from "../../../src/transport/memory/poller.js";

/** A queue that serves one piece of its `work` at each look. */
function polledQueue(work) {
  const queue = { work, looks: 0, resting: false, beforeRest() {} };
  queue.poller = new Poller({
    poll() {
      queue.looks++;
      queue.resting = false;
      return queue.work > 0 && queue.work-- > 0;
    },
    rest() {
      queue.beforeRest();
      queue.resting = queue.work === 0;
      return queue.resting;
    },
  });
  return queue;
}

test("a busy queue lets the event loop turn, and a quiet one is not looked at", async () => {
  const queue = polledQueue(100);
  queue.poller.wake();
  expect(queue.work).toBe(99);
  await expect.poll(() => queue.resting).toBe(true);
  const { looks } = queue;
  for (let turns = 0; turns < 10; turns++) await nextTurn();
  expect([queue.work, queue.looks]).toEqual([0, looks]);
});

test("work that comes just as the queue goes to rest needs no notification", async () => {
  const queue = polledQueue(1);
  queue.beforeRest = () => Object.assign(queue, { work: 1, beforeRest() {} });
  queue.poller.wake();
  await expect.poll(() => queue.resting).toBe(true);
  expect(queue.looks).toBeGreaterThan(1);
});
