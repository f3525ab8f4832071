import { expect } from "vitest";
import { blocksOf } from "./blocks.js";
import { expectFactoryState, PSID } from "./sedutil.js";

const DISK = "/dev/nvme0n1";
const MAPPED = "/dev/mapper/secret";
/** Where LUKS2 starts its data, in blocks. */
const DATA_START = 32768;

/** Formats with `--hw-opal` or `--hw-opal-only`, then opens, closes and erases. Leaves the drive as from the factory. */
export async function cryptsetupStory(guest, mode) {
  const disk = blocksOf(guest, DISK);
  const mapped = blocksOf(guest, MAPPED);
  const cryptsetup = (typed, words) => `printf '%s\\n' ${typed} | cryptsetup --batch-mode ${words}`;
  const open = (passphrase) => cryptsetup(passphrase, `open ${DISK} secret`);
  const range = async () => (await guest.status()).locking.ranges.find(({ range }) => range === 1);

  const cheap = "--pbkdf pbkdf2 --pbkdf-force-iterations 1000 --sector-size 512";
  await guest.sh(cryptsetup("passphrase admin-pin", `luksFormat ${mode} ${cheap} ${DISK}`));
  const formatted = await range();
  expect(formatted).toMatchObject({ start: DATA_START, readLocked: true, writeLocked: true });
  await disk.expectLocked(DATA_START);

  await guest.sh(open("passphrase"));
  await mapped.write(0, "behind LUKS");
  // Only --hw-opal puts dm-crypt above the drive's own encryption.
  expect((await disk.read(DATA_START)) === "behind LUKS").toBe(mode === "--hw-opal-only");
  await guest.sh("cryptsetup close secret");
  await disk.expectLocked(DATA_START);

  await guest.host("power-cycle");
  expect(await guest.refused(open("wrong"))).toContain("No key available");
  await guest.sh(open("passphrase"));
  expect(await mapped.read(0)).toBe("behind LUKS");
  const beforeErase = await disk.read(DATA_START);
  await guest.sh("cryptsetup close secret");

  await guest.sh(cryptsetup("admin-pin", `erase ${DISK}`));
  await guest.refused(open("passphrase"));
  expect(await disk.read(DATA_START)).not.toBe(beforeErase);

  await guest.sh(cryptsetup(PSID, `erase --hw-opal-factory-reset ${DISK}`));
  await expectFactoryState(guest);
}
