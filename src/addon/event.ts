import { closeSync } from "node:fs";
import { addon, PollEvent } from "./addon.js";

/**
 * Calls back whenever an eventfd has been signalled. Takes the descriptor over, even when it throws because the descriptor
 * cannot be watched. Returns the function that stops watching and closes it.
 */
export function watchEvent(fd: number, signalled: () => void): () => void {
  const native = addon();
  try {
    const watcher = new native.Watcher(fd, () => {
      const count = native.drainEvent(fd);
      // A pipe whose other end has gone would stay readable for ever.
      if (count < 0) watcher.watch(0);
      else if (count > 0) signalled();
    });
    watcher.watch(PollEvent.Readable);
    return () => {
      watcher.close();
      closeSync(fd);
    };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}
