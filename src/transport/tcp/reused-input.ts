import { Socket, type SocketConstructorOpts } from "node:net";
import { KiB } from "../../support/size.js";
import type { SocketWithHandle } from "./spec/outbox.js";

/** One serves every connection, since each chunk is used up before the next is read. */
const INPUT = Buffer.allocUnsafeSlow(256 * KiB);

/**
 * The same connection, with `data` events whose chunks hold only during the event. Node allocates for every read unless a
 * socket is made with `onread`, which a server does not offer, so the paused socket's handle moves to a new one. That
 * handle is not documented; without it the connection stays as it is, and is merely slower.
 */
export function withReusedInput(accepted: SocketWithHandle): Socket {
  const handle = accepted._handle;
  if (!handle) return accepted;
  accepted._handle = null;
  accepted.destroy();
  const callback = (size: number): boolean => {
    socket.emit("data", INPUT.subarray(0, size));
    return true;
  };
  const socket = new Socket({ handle, onread: { buffer: INPUT, callback } } as SocketConstructorOpts);
  return socket;
}
