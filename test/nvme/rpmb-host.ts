// RPMB frames by their byte offsets.
import { createHmac } from "node:crypto";
import { admin } from "./host.js";

export const KEY = Buffer.alloc(32, "the RPMB key ");
export const rpmbAddress = (target) => 0xea000100 + target;

const macOf = (frame, key = KEY) => createHmac("sha256", key).update(frame.subarray(223)).digest();

/** `mac` is what bytes 191 to 222 hold; without it the frame is signed with `key`. */
export function frame({
  type,
  target = 0,
  nonce,
  counter = 0,
  address = 0,
  data = Buffer.alloc(0),
  sectors,
  mac,
  key,
}) {
  const bytes = Buffer.concat([Buffer.alloc(256), data]);
  bytes[223] = target;
  nonce?.copy(bytes, 224);
  bytes.writeUInt32LE(counter, 240);
  bytes.writeUInt32LE(address, 244);
  bytes.writeUInt32LE(sectors ?? data.length / 512, 248);
  bytes.writeUInt16LE(type, 254);
  (mac ?? macOf(bytes, key)).copy(bytes, 191);
  return bytes;
}

export function parseResponse(bytes, key) {
  return {
    signed: bytes.subarray(191, 223).equals(macOf(bytes, key)),
    target: bytes[223],
    nonce: bytes.subarray(224, 240),
    counter: bytes.readUInt32LE(240),
    address: bytes.readUInt32LE(244),
    sectors: bytes.readUInt32LE(248),
    result: bytes.readUInt16LE(252),
    type: bytes.readUInt16LE(254),
    data: bytes.subarray(256),
    bytes,
  };
}

/** Sends a request, asks for its result if it is a write, and reads the response. */
export async function exchange(host, request) {
  const { type, target = 0, sectors = 0 } = request;
  const send = (fields) => host.ok(admin.securitySend(rpmbAddress(target), frame(fields)));
  await send(request);
  if ([1, 3, 6].includes(type)) await send({ type: 5, target });
  const length = 256 + 512 * (type === 7 ? 1 : type === 4 ? Math.min(sectors, 8) : 0);
  return parseResponse(await host.data(admin.securityReceive(rpmbAddress(target), length)), request.key);
}

export const programKey = (host, target = 0, key = KEY) => exchange(host, { type: 1, target, mac: key });

export const configurationBlock = (...first) => Buffer.concat([Buffer.from(first)], 512);

/** Sets the Write Protection Control bits, programming the key first if need be. */
export async function permit(host, bits) {
  await programKey(host);
  const { counter } = await exchange(host, { type: 7 });
  return exchange(host, { type: 6, counter, data: configurationBlock(0, 0, bits) });
}
