// The CRCs of protection information's guard, eight bytes at a step. Table n is for a byte that n more follow.

const STEP = 8;
const CRC16_POLYNOMIAL = 0x8bb7;
/** Reflected, as two halves. */
const CRC64_POLYNOMIAL = { high: 0x9a6c9329, low: 0xac4bc9b5 };

const at = (table: Int32Array | Uint8Array, index: number): number => table[index] as number;

let crc16Tables: Int32Array | undefined;
let crc64Tables: { readonly high: Int32Array; readonly low: Int32Array } | undefined;

function makeCrc16Tables(): Int32Array {
  const tables = new Int32Array(STEP * 256);
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte << 8;
    for (let table = 0; table < STEP; table++) {
      for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? CRC16_POLYNOMIAL : 0)) & 0xffff;
      tables[table * 256 + byte] = crc;
    }
  }
  return tables;
}

function makeCrc64Tables(): NonNullable<typeof crc64Tables> {
  const tables = { high: new Int32Array(STEP * 256), low: new Int32Array(STEP * 256) };
  for (let byte = 0; byte < 256; byte++) {
    let [high, low] = [0, byte];
    for (let table = 0; table < STEP; table++) {
      for (let bit = 0; bit < 8; bit++) {
        const carry = -(low & 1);
        low = ((low >>> 1) | (high << 31)) ^ (CRC64_POLYNOMIAL.low & carry);
        high = (high >>> 1) ^ (CRC64_POLYNOMIAL.high & carry);
      }
      tables.high[table * 256 + byte] = high;
      tables.low[table * 256 + byte] = low;
    }
  }
  return tables;
}

/** The CRC-16 of T10 DIF, over the parts one after the other. */
export function crc16(...parts: readonly Uint8Array[]): number {
  crc16Tables ??= makeCrc16Tables();
  const tables = crc16Tables;
  let crc = 0;
  for (const bytes of parts) {
    let index = 0;
    for (; index + STEP <= bytes.length; index += STEP) {
      crc =
        at(tables, 0x700 | (at(bytes, index) ^ (crc >> 8))) ^
        at(tables, 0x600 | (at(bytes, index + 1) ^ (crc & 0xff))) ^
        at(tables, 0x500 | at(bytes, index + 2)) ^
        at(tables, 0x400 | at(bytes, index + 3)) ^
        at(tables, 0x300 | at(bytes, index + 4)) ^
        at(tables, 0x200 | at(bytes, index + 5)) ^
        at(tables, 0x100 | at(bytes, index + 6)) ^
        at(tables, at(bytes, index + 7));
    }
    for (; index < bytes.length; index++) crc = ((crc << 8) & 0xffff) ^ at(tables, (crc >> 8) ^ at(bytes, index));
  }
  return crc;
}

/** NVMe's CRC-64, likewise. */
export function crc64(...parts: readonly Uint8Array[]): bigint {
  crc64Tables ??= makeCrc64Tables();
  const { high: highs, low: lows } = crc64Tables;
  let [high, low] = [-1, -1];
  for (const bytes of parts) {
    const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let index = 0;
    for (; index + STEP <= bytes.length; index += STEP) {
      const first = low ^ words.getInt32(index, true);
      const second = high ^ words.getInt32(index + 4, true);
      high = low = 0;
      for (let byte = 0; byte < 4; byte++) {
        const early = ((7 - byte) << 8) | ((first >>> (8 * byte)) & 0xff);
        const late = ((3 - byte) << 8) | ((second >>> (8 * byte)) & 0xff);
        high ^= at(highs, early) ^ at(highs, late);
        low ^= at(lows, early) ^ at(lows, late);
      }
    }
    for (; index < bytes.length; index++) {
      const entry = (low ^ at(bytes, index)) & 0xff;
      low = ((low >>> 8) | (high << 24)) ^ at(lows, entry);
      high = (high >>> 8) ^ at(highs, entry);
    }
  }
  return (BigInt(~high >>> 0) << 32n) | BigInt(~low >>> 0);
}
