import { KiB } from "../support/size.js";

/** Asynchronous Event Requests that one controller holds. */
export const MAX_ASYNC_EVENT_REQUESTS = 4;
export const ERROR_LOG_ENTRIES = 64;
/** Separate runs of blocks, of any length, that Write Uncorrectable may have marked on the whole drive. */
export const MAX_UNCORRECTABLE_RUNS = 65_536;
/** Function n is controller n. */
export const MAX_PCIE_FUNCTIONS = 16;
export const MAX_TCP_PORTS = 8;
export const MAX_COPY_RANGES = 128;
export const KEEP_ALIVE_STEP_MS = 100;
/** Long work of the drive's own moves this much at a time, and lets other commands run in between. */
export const BACKGROUND_CHUNK_SIZE = 1024 * KiB;
