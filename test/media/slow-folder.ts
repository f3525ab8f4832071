import { MemoryFolder } from "../../src/files/memory-folder.js";

/** A folder in memory whose media files can be made to wait, as on a disk that is slow. */
export class SlowFolder extends MemoryFolder {
  /** How many operations are waiting. */
  waiting = 0;
  #stall;

  /** Until the function returned is called, the operations for which `isSlow(kind, position)` holds do not end. */
  stall(isSlow = () => true) {
    const stall = { isSlow };
    stall.over = new Promise((resolve) => (stall.end = resolve));
    this.#stall = stall;
    return () => {
      this.#stall = undefined;
      stall.end();
    };
  }

  open(name) {
    return this.#slowed(name, super.open(name));
  }

  openIfPresent(name) {
    return this.#slowed(name, super.openIfPresent(name));
  }

  #slowed(name, file) {
    if (!file || !name.startsWith("media-")) return file;
    const isSlow = (kind, position) => this.#stall?.isSlow(kind, position);
    const after = async (kind, position, work) => {
      this.waiting++;
      if (isSlow(kind, position)) await this.#stall.over;
      this.waiting--;
      await work();
    };
    return {
      tryRead: (buffer, position) => !isSlow("read", position) && file.tryRead(buffer, position),
      tryWrite: (bytes, position) => !isSlow("write", position) && file.tryWrite(bytes, position),
      read: (buffer, position) => after("read", position, () => file.read(buffer, position)),
      write: (bytes, position) => after("write", position, () => file.write(bytes, position)),
      punch: (position, length) => after("punch", position, () => file.punch(position, length)),
      sync: () => after("sync", undefined, () => {}),
      written: () => file.written(),
      close: () => file.close(),
    };
  }
}
