import { hex } from "../../support/text.js";

/** Sixteen lower-case hex digits: the table's number, then the row's (Core 3.2.5.3). */
export type Uid = string & { readonly brand: "Uid" };

const UID_SIZE = 8;

export function makeUid(table: number, row: number): Uid {
  return (hex(table, 8) + hex(row, 8)) as Uid;
}

export function uidBytes(uid: Uid): Buffer {
  return Buffer.from(uid, "hex");
}

/** The UID that a token holds, if it holds one. */
export function uidFrom(value: unknown): Uid | undefined {
  return Buffer.isBuffer(value) && value.length === UID_SIZE ? (value.toString("hex") as Uid) : undefined;
}

export function tableNumber(uid: Uid): number {
  return Number.parseInt(uid.slice(0, 8), 16);
}

export function rowNumber(uid: Uid): number {
  return Number.parseInt(uid.slice(8), 16);
}

/** The UID of the table that holds an object. A table's is its own. */
export function tableOf(uid: Uid): Uid {
  return `${uid.slice(0, 8)}00000000` as Uid;
}

/** The row of the Table table that describes a table. */
export function descriptorOf(table: Uid): Uid {
  return makeUid(1, tableNumber(table));
}

/** Numbered objects of one kind: `family(3)` is the UID of the third. */
export interface UidFamily {
  (index: number): Uid;
  indexOf(uid: Uid): number | undefined;
}

interface FamilyShape {
  readonly first: number;
  readonly last: number;
  uid(index: number): Uid;
  /** Undoes `uid`. It may answer anything for a UID outside the family. */
  index(uid: Uid): number;
}

export function uidFamily({ first, last, uid, index }: FamilyShape): UidFamily {
  const indexOf = (candidate: Uid): number | undefined => {
    const found = index(candidate);
    return Number.isInteger(found) && found >= first && found <= last && uid(found) === candidate ? found : undefined;
  };
  return Object.assign((at: number) => uid(at), { indexOf });
}
