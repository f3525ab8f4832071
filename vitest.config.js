import { defineConfig } from "vitest/config";

const MINUTE = 60_000;
const fuzzScale = Number(process.env.FUZZ_SCALE ?? 1);

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: "unit",
          include: ["test/**/*.test.ts"],
          exclude: ["test/guest/**"],
          testTimeout: Math.max(2, fuzzScale / 2) * MINUTE,
          hookTimeout: 2 * MINUTE,
          expect: { poll: { timeout: MINUTE / 2, interval: 10 } },
          sequence: { groupOrder: 0 },
        },
      },
      {
        test: {
          name: "guest",
          include: ["test/guest/**/*.test.ts"],
          testTimeout: 5 * MINUTE,
          hookTimeout: 15 * MINUTE,
          expect: { poll: { timeout: MINUTE, interval: 50 } },
          // Two emulated guests would starve each other on two cores.
          fileParallelism: false,
          // The files share a guest, which test/guest/machine.ts holds.
          isolate: false,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});
