import { closeSync, lstatSync, rmSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { addon, PollEvent, WOULD_BLOCK } from "../../addon/addon.js";
import { errorCode, errorMessage, UserError } from "../../support/errors.js";
import type { Log } from "../../support/log.js";

/** `sun_path` holds 108 bytes, and most clients want room for a NUL. */
const MAX_SOCKET_PATH_BYTES = 107;
const PATIENCE_MS = 1000;

/** One client's stay at a door. */
export interface Client {
  /** Settles once the client has gone and all that it held is released. */
  readonly finished: Promise<void>;
  /** Sends the client away. */
  close(): void;
}

export interface Listener {
  /** Sends the clients away, waits for them to finish and removes the socket. */
  close(): Promise<void>;
}

/** Serves `most` clients at a time, and the next waits its turn. `welcome` takes the connected descriptor over. */
export function listenUnix(path: string, log: Log, welcome: (fd: number) => Client, most = 1): Listener {
  const native = addon();
  const listener = bind(path);
  const file = resolve(path);
  const { ino } = lstatSync(file);
  const clients = new Set<Client>();
  const crowded = `${path} serves ${most === 1 ? "one client" : `${most} clients`} at a time; another is waiting for its turn`;
  let timer: NodeJS.Timeout | undefined;
  let closing: Promise<void> | undefined;

  const watcher = new native.Watcher(listener, () => {
    if (clients.size >= most) return standBy(() => log.warn(crowded));
    try {
      admit(native.accept(listener));
    } catch (error) {
      log.error(`${path} could not take a client: ${errorMessage(error)}`);
      standBy(listen);
    }
  });

  function listen(): void {
    clearTimeout(timer);
    if (!closing) watcher.watch(PollEvent.Readable);
  }

  function standBy(afterAWhile: () => void): void {
    watcher.watch(0);
    timer = setTimeout(afterAWhile, PATIENCE_MS);
  }

  function admit(fd: number): void {
    if (fd === WOULD_BLOCK) return;
    const client = welcome(fd);
    clients.add(client);
    const next = (): void => {
      clients.delete(client);
      listen();
    };
    client.finished.then(next, next);
  }

  async function close(): Promise<void> {
    clearTimeout(timer);
    watcher.close();
    if (lstatSync(file, { throwIfNoEntry: false })?.ino === ino) rmSync(file, { force: true });
    closeSync(listener);
    for (const client of clients) client.close();
    await Promise.all([...clients].map(({ finished }) => finished));
  }

  listen();
  return { close: () => (closing ??= close()) };
}

function bind(path: string): number {
  const length = Buffer.byteLength(path);
  if (length === 0) throw new UserError("the socket path is empty; give one like /tmp/opaldrive.sock");
  if (length > MAX_SOCKET_PATH_BYTES) {
    throw new UserError(
      `the socket path ${path} is too long (${length} bytes; Linux allows ${MAX_SOCKET_PATH_BYTES}); choose a shorter one, such as one in /tmp`,
    );
  }
  try {
    removeIfStale(path);
    return addon().listen(path);
  } catch (error) {
    if (error instanceof UserError) throw error;
    if (errorCode(error) === "ENOENT") {
      throw new UserError(
        `the folder ${dirname(path)} for the socket does not exist; create it or choose another path`,
      );
    }
    throw new UserError(
      `cannot listen on ${path} (${errorMessage(error)}); choose a path in a folder that you can write`,
    );
  }
}

function removeIfStale(path: string): void {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found) return;
  if (!found.isSocket()) throw new UserError(`${path} exists and is not a socket; remove it or choose another path`);
  if (isLive(path)) throw new UserError(`the socket ${path} is in use; stop what listens there or choose another path`);
  rmSync(path, { force: true });
}

function isLive(path: string): boolean {
  try {
    closeSync(addon().connect(path));
    return true;
  } catch (error) {
    // A full backlog, or a socket of another type, is somebody's too.
    if (errorCode(error) === "EAGAIN" || errorCode(error) === "EPROTOTYPE") return true;
    if (errorCode(error) === "ECONNREFUSED") return false;
    throw error;
  }
}
