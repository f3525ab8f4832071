// Bugs that people have reported, each from its cause and with the stock tool. docs/reproducing-bugs.md links the reports.
import { expect, test } from "vitest";
import { blocksOf as examplesOf, expectTranscript, runShell } from "../support/examples.js";
import { blocksOf } from "./blocks.js";
import { plugDrive } from "./harness.js";

const DISK = "/dev/nvme0n1";
const sedutil = (words) => `sedutil-cli -n ${words} /dev/nvme0 2>&1`;

/** Runs a story on a drive with the quirk, and on the same drive without. */
async function withAndWithout(quirk, story, profile = { extends: "client" }) {
  const outcomes = [];
  for (const quirks of [[quirk], []]) {
    const guest = await plugDrive({ profile: { ...profile, quirks } });
    outcomes.push(await story(guest));
    await guest.unplug();
  }
  return outcomes;
}

test("sedutil's --initialSetup fails at MBR Done on a drive with no shadow MBR, and leaves it owned", async () => {
  const story = async (guest) => ({ ...(await guest.run(sedutil("--initialSetup owner"))), ...(await guest.status()) });
  const [without, withMbr] = await withAndWithout("undeclared-missing-mbr", story, { extends: "samsung-pm1735" });
  expect(without.output).toMatch(/Locking SP Activate Complete.*NOT_AUTHORIZED.*Unable to set setMBRDone on/s);
  expect(without.status).not.toBe(0);
  expect(without.locking).toMatchObject({ owned: true, active: true });
  expect(withMbr.status).toBe(0);
});

test("cryptsetup refuses a geometry that has kept its block size through a Format", async () => {
  const [stale, fresh] = await withAndWithout("stale-geometry", async (guest) => {
    await guest.sh(`nvme format ${DISK} --lbaf=1 --force; await-namespaces`);
    await guest.until(`[[ $(blockdev --getss ${DISK}) == 4096 ]]`);
    const cheap = "--pbkdf pbkdf2 --pbkdf-force-iterations 1000";
    return guest.run(
      `printf '%s\\n' passphrase admin | cryptsetup --batch-mode luksFormat --hw-opal-only ${cheap} ${DISK}`,
    );
  });
  expect(stale.output).toContain("Bogus OPAL logical block size differs from device block size");
  expect(stale.status).not.toBe(0);
  expect(fresh.status, fresh.output).toBe(0);
});

test("sedutil cannot take a new drive whose SID the BIOS has blocked, until a PSID revert", async () => {
  const guest = await plugDrive({ profile: { extends: "samsung-pm983", opal: { blockSidAtPowerOn: true } } });
  expect(await guest.refused(sedutil("--initialSetup owner"))).toMatch(/NOT_AUTHORIZED.*unable to take ownership/s);
  await guest.sh(sedutil(`--PSIDrevert ${guest.profile.identity.psid}`));
  await guest.sh(sedutil("--initialSetup owner"));
});

test("sedutil passes on a range that is not aligned, and gets INVALID_PARAMETER", async () => {
  const guest = await plugDrive({ profile: "samsung-960-evo" });
  await guest.sh(sedutil("--initialSetup owner"));
  expect(await guest.refused(sedutil("--setupLockingRange 1 0 2047 owner"))).toContain("INVALID_PARAMETER");
  await guest.sh(sedutil("--setupLockingRange 1 0 2048 owner"));
});

test("sedutil's --revertNoErase and --revertTPer, which should keep the data, lose it", async () => {
  const [lost, kept] = await withAndWithout("revert-erases-inactive", async (guest) => {
    const disk = blocksOf(guest, DISK);
    await disk.write(0, "precious");
    await guest.sh(
      ["--initialSetup", "--revertNoErase", "--revertTPer"].map((verb) => sedutil(`${verb} owner`)).join("; "),
    );
    return disk.read(0);
  });
  expect(lost).not.toBe("precious");
  expect(kept).toBe("precious");
});

test("sedutil's --loadPBAimage fails at its first write", async () => {
  const [refused, loaded] = await withAndWithout("large-mbr-write-refused", async (guest) => {
    await guest.sh(`${sedutil("--initialSetup owner")}; head -c 128K /dev/urandom >/tmp/pba`);
    return guest.run(sedutil("--loadPBAimage owner /tmp/pba"));
  });
  expect(refused.output).toContain("INVALID_PARAMETER");
  expect(refused.status).not.toBe(0);
  expect(loaded.status, loaded.output).toBe(0);
});

test("nvme format is refused after the BIOS has blocked the SID, until the drive has lost power", async () => {
  const guest = await plugDrive({
    profile: { extends: "samsung-970-evo-plus", quirks: ["format-refused-while-sid-blocked"] },
  });
  const format = `nvme format ${DISK} --ses=1 --force`;
  await guest.sh(`head -c 512 /dev/zero >/tmp/block-sid
    nvme security-send /dev/nvme0 --secp=2 --spsp=5 --tl=512 --file=/tmp/block-sid`);
  expect(await guest.refused(format)).toMatch(/NVMe status: (Invalid Format|Access Denied)/);
  await guest.sh(`power-cycle; ${format}`);
});

test("docs/reproducing-bugs.md leads to a test that fails as the report says", async () => {
  const page = "docs/reproducing-bugs.md";
  expectTranscript(page, await runShell(examplesOf(page, "sh")));
});
