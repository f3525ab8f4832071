/** One field of a wire structure. */
export interface Field<T> {
  read(bytes: Buffer, base: number): T;
  write(bytes: Buffer, base: number, value: T): void;
}

type Fields = Record<string, Field<unknown>>;
type Values<F extends Fields> = { -readonly [Name in keyof F]: F[Name] extends Field<infer T> ? T : never };

/** A wire structure, declared once. Fields left out of `encode` are zero. `decode` throws on too few bytes. */
export interface Layout<T> {
  readonly size: number;
  encode(values: Partial<T>): Buffer;
  /** Sets these fields in `bytes`, and leaves the rest. */
  write(bytes: Buffer, values: Partial<T>): void;
  decode(bytes: Buffer, base?: number): T;
}

/** The value type of a layout. */
export type Decoded<L> = L extends Layout<infer T> ? T : never;

export function layout<F extends Fields>(size: number, fields: F): Layout<Values<F>> {
  const entries = Object.entries(fields);
  const write = (bytes: Buffer, values: Partial<Values<F>>): void => {
    for (const [name, field] of entries) {
      if (values[name] !== undefined) field.write(bytes, 0, values[name]);
    }
  };
  return {
    size,
    write,
    encode(values) {
      const bytes = Buffer.alloc(size);
      write(bytes, values);
      return bytes;
    },
    decode(bytes, base = 0) {
      if (bytes.length < base + size) throw new RangeError(`a structure of ${size} bytes is cut short`);
      const values: Record<string, unknown> = {};
      for (const [name, field] of entries) values[name] = field.read(bytes, base);
      return values as Values<F>;
    },
  };
}

/** An unsigned little-endian integer of 1 to 6 bytes. */
export function le(offset: number, size: number): Field<number> {
  return {
    read: (bytes, base) => bytes.readUIntLE(base + offset, size),
    write: (bytes, base, value) => bytes.writeUIntLE(value, base + offset, size),
  };
}

/** An unsigned big-endian integer of 1 to 6 bytes. */
export function be(offset: number, size: number): Field<number> {
  return {
    read: (bytes, base) => bytes.readUIntBE(base + offset, size),
    write: (bytes, base, value) => bytes.writeUIntBE(value, base + offset, size),
  };
}

export function bigLe(offset: number): Field<bigint> {
  return {
    read: (bytes, base) => bytes.readBigUInt64LE(base + offset),
    write: (bytes, base, value) => bytes.writeBigUInt64LE(value, base + offset),
  };
}

export function bigBe(offset: number): Field<bigint> {
  return {
    read: (bytes, base) => bytes.readBigUInt64BE(base + offset),
    write: (bytes, base, value) => bytes.writeBigUInt64BE(value, base + offset),
  };
}

/** A 64-bit field as a number. Past 2^53 it rounds but stays huge, so range checks still refuse it. */
export function asNumber(field: Field<bigint>): Field<number> {
  return {
    read: (bytes, base) => Number(field.read(bytes, base)),
    write: (bytes, base, value) => field.write(bytes, base, BigInt(value)),
  };
}

/** `width` bits of an integer field of at most 4 bytes, from bit `shift` up. */
export function bits(field: Field<number>, shift: number, width: number): Field<number> {
  const mask = 2 ** width - 1;
  return {
    read: (bytes, base) => ((field.read(bytes, base) >>> shift) & mask) >>> 0,
    write(bytes, base, value) {
      const others = field.read(bytes, base) & ~(mask << shift);
      field.write(bytes, base, (others | ((value & mask) << shift)) >>> 0);
    },
  };
}

/** One bit, counted from bit 0 of the byte at `offset`; bit 8 is the next byte's bit 0. */
export function flag(offset: number, bit: number): Field<boolean> {
  const field = bits(le(offset + (bit >> 3), 1), bit & 7, 1);
  return {
    read: (bytes, base) => field.read(bytes, base) === 1,
    write: (bytes, base, value) => field.write(bytes, base, Number(value)),
  };
}

/** Raw bytes. Reading copies them. */
export function raw(offset: number, size: number): Field<Buffer> {
  return {
    read: (bytes, base) => Buffer.from(bytes.subarray(base + offset, base + offset + size)),
    write: (bytes, base, value) => value.copy(bytes, base + offset, 0, size),
  };
}

/** Text padded with spaces or NULs. Reading drops the padding. */
export function text(offset: number, size: number, padding: " " | "\0"): Field<string> {
  return {
    read: (bytes, base) =>
      bytes
        .toString("utf8", base + offset, base + offset + size)
        .replace(/\0.*/s, "")
        .trimEnd(),
    write: (bytes, base, value) => bytes.write(value.padEnd(size, padding), base + offset, size),
  };
}

/** Up to `count` fields, `stride` bytes apart. `item` is the first. */
export function repeated<T>(item: Field<T>, count: number, stride: number): Field<T[]> {
  return {
    read: (bytes, base) => Array.from({ length: count }, (_, index) => item.read(bytes, base + index * stride)),
    write(bytes, base, values) {
      for (const [index, value] of values.slice(0, count).entries()) item.write(bytes, base + index * stride, value);
    },
  };
}

export function nested<T>(offset: number, inner: Layout<T>): Field<T> {
  return {
    read: (bytes, base) => inner.decode(bytes, base + offset),
    write: (bytes, base, value) => inner.encode(value).copy(bytes, base + offset),
  };
}
