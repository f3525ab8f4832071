import type { z } from "zod";
import { UserError } from "../support/errors.js";

/** Each layer keeps one section of the state file, and owns its schema. */
export type SectionName = "nvme" | "tcg";

/** All that one operation changes. It becomes durable whole or not at all. */
export interface Change {
  /** Replaces a section with a value that JSON can hold. The value must not be mutated afterwards. */
  put(section: SectionName, value: unknown): void;
  /** Byte tables are named by their owners (lower-case letters, digits, dashes), and start as zeros. */
  writeBytes(table: string, offset: number, bytes: Uint8Array): void;
  clearBytes(table: string): void;
  /**
   * Runs once the change is durable, which is when memory may follow. All callbacks start in one turn of the event loop,
   * in the order given, and `update` waits for them. They must not call `update` and wait for it.
   */
  onCommit(callback: () => void | Promise<void>): void;
}

export interface Store {
  /** The section as last committed. Throws `DamagedStateError` if it does not fit the schema. */
  load<T>(section: SectionName, schema: z.ZodType<T>): T;
  readBytes(table: string, offset: number, length: number): Promise<Buffer>;
  /**
   * Runs `work` while no other update runs, then commits what it put into the change, if anything. If `work` throws, or
   * the commit fails with `StoreError`, nothing has changed and no callback runs.
   */
  update<T>(work: (change: Change) => T | Promise<T>): Promise<T>;
}

/** The backing disk is full or failing, or another process has changed the folder. Nothing was saved. */
export class StoreError extends Error {
  override readonly name = "StoreError";
}

/** The saved state makes no sense. `detail` says where, and never quotes a value. */
export class DamagedStateError extends UserError {
  constructor(detail: string) {
    super(`the drive's state file is damaged (${detail}); restore a snapshot or a backup, or create a new drive`);
  }
}
