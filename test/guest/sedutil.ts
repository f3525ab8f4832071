import { expect, onTestFailed } from "vitest";

export const PSID = "PSID0F0THE0DRIVE0UNDER0TEST00000";

/** Hashing a password takes an emulated processor most of a second, so `-n` leaves that out. */
export function sedutilOf(guest) {
  const command = (words) => `sedutil-cli -n ${words} /dev/nvme0 2>&1`;
  return {
    run: (words) => guest.sh(command(words)),

    async expectRefused(words, status = "NOT_AUTHORIZED") {
      expect(await guest.refused(command(words))).toContain(status);
    },

    /** Without the shadow MBR that --initialSetup turns on, under which a locked read gives zeros. */
    async setUp(password) {
      await this.run(`--initialSetup ${password}`);
      await this.run(`--setMBREnable off ${password}`);
    },
  };
}

/** For `beforeEach`: keeps one test's failure from failing those that share its drive. */
export function revertIfTestFails(guest) {
  onTestFailed(() => guest.run(`power-cycle; sedutil-cli --PSIDrevert ${PSID} /dev/nvme0`));
}

export async function expectFactoryState(guest) {
  expect((await guest.status()).locking).toMatchObject({ owned: false, active: false });
}
