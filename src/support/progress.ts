export interface Progress {
  update(done: number, total: number): void;
  finish(): void;
}

const STEP_WHEN_PIPED = 10;

/** Shows progress on standard error: one live line on a terminal, a line per tenth elsewhere. */
export function showProgress(label: string): Progress {
  const live = process.stderr.isTTY;
  const step = live ? 1 : STEP_WHEN_PIPED;
  let shown = 0;
  return {
    update(done, total) {
      const percent = Math.floor((total === 0 ? 100 : (100 * done) / total) / step) * step;
      if (percent === shown) return;
      shown = percent;
      process.stderr.write(live ? `\r${label} ${percent}%` : `${label} ${percent}%\n`);
    },
    finish() {
      if (live && shown > 0) process.stderr.write("\n");
    },
  };
}
