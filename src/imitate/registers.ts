// The numbers of Identify Controller that a profile follows, by nvme-cli's names for them.
import { identifyController } from "../nvme/spec/identify.js";
import type { Decoded } from "../support/layout.js";

/** Offset and size. */
const PLACES = {
  vid: [0, 2],
  ssvid: [2, 2],
  ieee: [73, 3],
  cmic: [76, 1],
  mdts: [77, 1],
  ver: [80, 4],
  oacs: [256, 2],
  frmw: [260, 1],
  lpa: [261, 1],
  npss: [263, 1],
  apsta: [265, 1],
  hmpre: [272, 4],
  tnvmcap: [280, 8],
  rpmbs: [312, 4],
  sanicap: [328, 4],
  nn: [516, 4],
  oncs: [520, 2],
  fna: [524, 1],
  vwc: [525, 1],
  nwpc: [531, 1],
  mnan: [540, 4],
} as const;

export type RegisterName = keyof typeof PLACES;
export type Registers = Partial<Record<RegisterName, number>>;

export const REGISTER_NAMES = Object.keys(PLACES) as RegisterName[];

export function registersOf(identify: Buffer): Registers {
  const read = (name: RegisterName): number => {
    const [offset, size] = PLACES[name];
    return Number(Buffer.concat([identify.subarray(offset, offset + size)], 8).readBigUInt64LE());
  };
  return Object.fromEntries(REGISTER_NAMES.map((name) => [name, read(name)]));
}

/** Registers that are not known read as zeros. */
export function decodeRegisters(registers: Registers): Decoded<typeof identifyController> {
  const identify = Buffer.alloc(identifyController.size);
  const word = Buffer.alloc(8);
  for (const name of REGISTER_NAMES) {
    const [offset, size] = PLACES[name];
    word.writeBigUInt64LE(BigInt.asUintN(64, BigInt(registers[name] ?? 0)));
    word.copy(identify, offset, 0, size);
  }
  return identifyController.decode(identify);
}
