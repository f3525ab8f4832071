// What the NVMe cases share. NVMe's text was not at hand, so a clause here is "NVMe" and a topic, never a number.
import { CannotCarryError } from "../../../host/errors.js";
import { Effect, effectsLog, LogId, smartLog } from "../../../nvme/spec/logs.js";
import type { CommandSet } from "../../../nvme/spec/opcodes.js";
import type { StatusName } from "../../../nvme/spec/status.js";
import type { Decoded } from "../../../support/layout.js";
import type { Capabilities, Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { type AllowedNvme, expectEqual, OUR_CHOICE, Skip } from "../../fixture/verdict.js";

type Controller = Capabilities["controller"];

/** Implementations differ on which of the two a bad NSID gets. */
export const BAD_NSID: AllowedNvme = ["InvalidField", "InvalidNamespace"];

/** A field of Identify Controller is set. */
export function offers(field: keyof Controller, what: string): Condition {
  return [({ controller }) => controller[field], `the drive has no ${what}`];
}

export function isSince({ controller }: Capabilities, major: number, minor: number): boolean {
  return controller.version >= ((major << 16) | (minor << 8));
}

export function since(major: number, minor: number): Condition {
  return [(can) => isSince(can, major, minor), `the drive is older than NVMe ${major}.${minor}`];
}

/** Success fails the case. Another failure than these only differs from opaldrive. */
export function refusal(...statuses: StatusName[]): AllowedNvme {
  return { statuses, basis: OUR_CHOICE };
}

/** Skips the case if the connection, and not the drive, turns the command away. */
export function ifCarried<T>(command: Promise<T>): Promise<T> {
  return command.catch((error: unknown) => {
    throw error instanceof CannotCarryError ? new Skip("the connection does not carry such a command") : error;
  });
}

/** Sets a feature until the case ends. `selector` is the bits of CDW11 that choose which value is meant. */
export async function changeFeature(
  t: Fixture,
  id: number,
  value: number,
  { nsid = 0, selector = 0 } = {},
): Promise<void> {
  const before = await t.nvme.getFeature(id, { nsid, cdw11: selector });
  t.afterwards(() => t.nvme.setFeature(id, (before | selector) >>> 0, { nsid }));
  await t.nvme.setFeature(id, (value | selector) >>> 0, { nsid });
}

/** The Commands Supported and Effects log, by opcode. */
export async function readEffects(t: Fixture): Promise<Record<CommandSet, number[]>> {
  t.need(offers("effectsLog", "Commands Supported and Effects log"));
  return effectsLog.decode(await t.nvme.getLog(LogId.Effects, effectsLog.size, 0));
}

export function isSupported(effects: number | undefined): boolean {
  return ((effects ?? 0) & Effect.Supported) !== 0;
}

export async function readSmart(t: Fixture): Promise<Decoded<typeof smartLog>> {
  return smartLog.decode(await t.nvme.getLog(LogId.Smart, smartLog.size));
}

/** The first namespace holds `data` from `lba` on. */
export async function expectBlocks(t: Fixture, lba: number, data: Buffer): Promise<void> {
  const { blockSize } = t.disk;
  const read = await t.disk.read(lba, data.length / blockSize);
  for (let at = 0; at < data.length; at += blockSize) {
    expectEqual(`LBA ${lba + at / blockSize}`, read.subarray(at, at + blockSize), data.subarray(at, at + blockSize));
  }
}

/** The index of an LBA format that the drive does not have. */
export async function unlistedFormat(t: Fixture): Promise<number> {
  const { formats, formatCount0Based } = await t.nvme.identifyNamespace(t.disk.nsid);
  const index = formats.findIndex(({ blockSizeLog2 }, at) => at > formatCount0Based && blockSizeLog2 === 0);
  if (index < 0 || index > 0xf) throw new Skip("the drive has 16 LBA formats or more");
  return index;
}

/** Asks until `done`, ever more rarely, for so long at most. Says whether it came to that. */
export async function eventually(t: Fixture, mostMs: number, done: () => Promise<boolean>): Promise<boolean> {
  for (let waited = 0; !(await done()); ) {
    if (waited > mostMs) return false;
    const pause = 50 + Math.floor(waited / 4);
    await t.wait(pause);
    waited += pause;
  }
  return true;
}
