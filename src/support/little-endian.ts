// For the I/O path. Buffer's own methods check their arguments at each call, which costs more than the access does.

export function get8(bytes: Uint8Array, at: number): number {
  return bytes[at] as number;
}

export function get16(bytes: Uint8Array, at: number): number {
  return get8(bytes, at) | (get8(bytes, at + 1) << 8);
}

export function get32(bytes: Uint8Array, at: number): number {
  return (get16(bytes, at) | (get16(bytes, at + 2) << 16)) >>> 0;
}

export function put16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
}

export function put32(bytes: Uint8Array, at: number, value: number): void {
  put16(bytes, at, value);
  put16(bytes, at + 2, value >> 16);
}
