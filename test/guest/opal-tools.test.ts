// Debian's sedutil, nvme-cli and cryptsetup on the PCIe door. Each test leaves the drive as it came from the factory.
import { beforeEach, describe, expect, test } from "vitest";
import { blocksOf } from "./blocks.js";
import { cryptsetupStory } from "./cryptsetup.js";
import { useGuest } from "./harness.js";
import { expectFactoryState, PSID, revertIfTestFails, sedutilOf } from "./sedutil.js";

const MSID = "MSID0F0THE0DRIVE0UNDER0TEST00000";
const guest = useGuest({ profile: { identity: { msid: MSID, psid: PSID } } });
const disk = blocksOf(guest, "/dev/nvme0n1");
const sedutil = sedutilOf(guest);

beforeEach(() => revertIfTestFails(guest));

describe("sedutil", () => {
  test("finds an Opal 2 drive, and reads its features and its MSID", async () => {
    expect(await guest.sh("sedutil-cli --scan")).toMatch(/^\/dev\/nvme0 +2 +opaldrive/m);
    const query = await sedutil.run("--query");
    expect(query).toContain("Locked = N, LockingEnabled = N, LockingSupported = Y, MBRDone = N, MBREnabled = N");
    expect(query).toContain("Locking Admins = 4, Locking Users = 33");
    expect(query).toContain("SingleUser function (0x0201)");
    expect(query).toContain("MaxComPacketSize = 65536");
    expect(await sedutil.run("--printDefaultPassword")).toContain(`MSID: ${MSID}`);
  });

  test("takes ownership with a hashed password, which opaldrive's --hash sedutil agrees with", async () => {
    // One hash, where --initialSetup would make it again for each of its steps.
    await guest.sh("sedutil-cli --takeOwnership hunter2 /dev/nvme0");
    await sedutil.expectRefused("--revertTPer hunter2");
    await guest.tcg("hunter2", "revert", "--hash", "sedutil", "--yes");
    await expectFactoryState(guest);
  });

  test("places a range, whose lock holds to the block", async () => {
    await sedutil.setUp("owner");
    await sedutil.run("--setupLockingRange 1 2048 1024 owner");
    await sedutil.expectRefused("--setupLockingRange 2 3000 100 owner", "INVALID_PARAMETER");
    await sedutil.run("--enableLockingRange 1 owner");
    for (const lba of [2047, 2048, 3071, 3072]) await disk.write(lba, `block ${lba}`);

    await sedutil.run("--setLockingRange 1 LK owner");
    const listed = await sedutil.run("--listLockingRanges owner");
    expect(listed).toMatch(/LR1 Begin 2048 for 1024\s+RLKEna = Y +WLKEna = Y +RLocked = Y +WLocked = Y/);
    expect(listed).toContain("LR32 Begin 0 for 0");
    for (const lba of [2048, 3071]) await disk.expectLocked(lba);
    for (const lba of [2047, 3072]) expect(await disk.read(lba)).toBe(`block ${lba}`);

    await sedutil.run("--setLockingRange 1 RO owner");
    await disk.expectWriteRefused(2048);
    expect(await disk.read(2048)).toBe("block 2048");

    await guest.sh("power-cycle");
    await disk.expectLocked(2048);
    await sedutil.run("--disableLockingRange 1 owner");
    expect(await disk.read(3071)).toBe("block 3071");
    await sedutil.run("--revertTPer owner");
  });

  test("--rekeyLockingRange erases one range and no other", async () => {
    await sedutil.setUp("owner");
    await sedutil.run("--setupLockingRange 1 2048 1024 owner");
    await disk.write(0, "outside");
    await disk.write(2048, "inside");
    await sedutil.run("--rekeyLockingRange 1 owner");
    expect(await disk.read(2048)).not.toBe("inside");
    expect(await disk.read(0)).toBe("outside");
    await sedutil.run("--revertTPer owner");
  });

  test("changes the passwords of the SID, Admin1 and a user", async () => {
    await sedutil.setUp("first");
    await sedutil.run("--setSIDPassword first sid");
    await sedutil.run("--setAdmin1Pwd first admin");
    await sedutil.expectRefused("--listLockingRange 0 first");
    await sedutil.run("--setPassword admin User1 user");
    await guest.tcg("admin", "enable-user", "User1");
    await sedutil.run("--setPassword_SUM user User1 changed");
    await sedutil.expectRefused("--setPassword_SUM user User1 again");
    await sedutil.expectRefused("--revertTPer first");
    await sedutil.run("--revertTPer sid");
  });

  test("five wrong passwords lock the right one out until a power cycle", async () => {
    await sedutil.setUp("owner");
    for (let tries = 0; tries < 5; tries++) await sedutil.expectRefused("--listLockingRange 0 wrong");
    await sedutil.expectRefused("--listLockingRange 0 owner", "AUTHORITY_LOCKED_OUT");
    await guest.sh("power-cycle");
    expect(await sedutil.run("--listLockingRange 0 owner")).toContain("LR0 Begin 0 for 0");
    await sedutil.run("--revertTPer owner");
  });

  test("--loadPBAimage covers the first blocks from power-on until --setMBRDone", async () => {
    await disk.write(1, "the real disk");
    await sedutil.run("--initialSetup owner");
    expect(await sedutil.run("--query")).toContain(
      "LockingEnabled = Y, LockingSupported = Y, MBRDone = Y, MBREnabled = Y",
    );
    await guest.sh("printf %-512s first 'the shadow' >/tmp/pba");
    await sedutil.run("--loadPBAimage owner /tmp/pba");
    await guest.sh("power-cycle");
    expect(await disk.read(1)).toBe("the shadow");
    await disk.expectWriteRefused(1);
    await sedutil.run("--setMBRDone on owner");
    expect(await disk.read(1)).toBe("the real disk");
    await sedutil.run("--revertTPer owner");
  });

  test("--revertNoErase keeps the Global Range's data, and so does --revertTPer after it", async () => {
    await sedutil.setUp("owner");
    await sedutil.run("--enableLockingRange 0 owner");
    await disk.write(0, "kept");
    await sedutil.run("--revertNoErase owner");
    expect((await guest.status()).locking).toMatchObject({ owned: true, active: false });
    await sedutil.run("--revertTPer owner");
    await guest.sh("power-cycle");
    expect(await disk.read(0)).toBe("kept");
    await expectFactoryState(guest);
  });

  test.each([
    ["--revertTPer", "owner"],
    ["--yesIreallywanttoERASEALLmydatausingthePSID", PSID],
  ])("%s opens a locked drive by erasing it", async (revert, password) => {
    await sedutil.setUp("owner");
    await sedutil.run("--enableLockingRange 0 owner");
    await disk.write(0, "doomed");
    await guest.sh("power-cycle");
    await sedutil.expectRefused(`${revert} wrong`);
    await disk.expectLocked(0);
    await sedutil.run(`${revert} ${password}`);
    expect(await disk.read(0)).not.toBe("doomed");
    await expectFactoryState(guest);
  });
});

describe("sedutil in Single User Mode", () => {
  test("--setup_SUM gives a range to a user, which the admin can erase and cannot unlock", async () => {
    await sedutil.run("--setup_SUM 1 2048 1024 admin alice");
    expect(await sedutil.run("--query")).toContain("ALL = N, ANY = Y, Policy = N");
    await disk.write(2048, "alice's");
    await guest.sh("power-cycle");
    await disk.expectLocked(2048);
    await sedutil.expectRefused("--setLockingRange 1 RW admin");
    await sedutil.expectRefused("--setPassword admin User2 stolen");

    await sedutil.run("--setPassword_SUM alice User2 changed");
    await sedutil.expectRefused("--setLockingRange_SUM 1 RW alice");
    await sedutil.run("--setLockingRange_SUM 1 RW changed");
    expect(await disk.read(2048)).toBe("alice's");

    await sedutil.run("--setLockingRange_SUM 1 LK changed");
    await sedutil.run("--eraseLockingRange_SUM 1 admin");
    expect(await disk.read(2048)).not.toBe("alice's");
    await sedutil.run("--setLockingRange_SUM 1 RO ''");
    await disk.expectWriteRefused(2048);
    await sedutil.run("--revertTPer admin");
  });

  test("--activateLockingSP_SUM leaves the range for its user to place", async () => {
    await sedutil.run("--takeOwnership admin");
    await sedutil.run("--activateLockingSP_SUM 3 admin");
    await sedutil.expectRefused("--setupLockingRange 3 4096 8 admin");
    await sedutil.run("--setupLockingRange_SUM 3 4096 8 ''");
    const placed = expect.objectContaining({ range: 3, start: 4096, length: 8, singleUser: "User4" });
    expect((await guest.status()).locking.ranges).toContainEqual(placed);
    await sedutil.run("--revertTPer admin");
  });
});

describe("nvme sed, through the kernel's Opal driver", () => {
  // Each prompt may drop what was typed ahead unless the input is unbuffered.
  const sed = (verb, ...typed) => `printf '%s\\n' ${typed.join(" ")} | stdbuf -i0 nvme sed ${verb} /dev/nvme0n1`;
  const initialize = () => guest.sh(sed("initialize", "password1", "password1"));
  const discover = () => guest.sh(sed("discover"));

  test("discovers, initializes, locks, unlocks, and reverts keeping the data", async () => {
    expect(await discover()).toMatch(/Locking Supported *: +yes\s+Locking Feature Enabled *: +no/);
    await disk.write(0, "kept");
    await initialize();
    await guest.sh(sed("lock --ask-key", "password1"));
    expect(await discover()).toMatch(/Locking Feature Enabled *: +yes\s+Locked *: +yes/);
    await disk.expectLocked(0);
    expect(await guest.refused(sed("unlock --ask-key", "password2"))).toContain("Not Authorized");
    await guest.sh(sed("unlock --ask-key", "password1"));
    expect(await disk.read(0)).toBe("kept");

    await guest.sh("power-cycle");
    await disk.expectLocked(0);
    // With no --ask-key, the kernel takes the password from its keyring.
    await guest.sh(sed("unlock"));
    await guest.sh(sed("revert", "password1"));
    expect(await disk.read(0)).toBe("kept");
    await expectFactoryState(guest);
  });

  test("changes the password, and reverts by PSID", async () => {
    await initialize();
    await disk.write(0, "doomed");
    await guest.sh(sed("password", "password1", "password2", "password2"));
    expect(await guest.refused(sed("lock --ask-key", "password1"))).toContain("Not Authorized");
    await guest.sh(sed("lock --ask-key", "password2"));
    await disk.expectLocked(0);
    await guest.sh(sed("revert --psid", "y", `y${PSID}`));
    expect(await disk.read(0)).not.toBe("doomed");
    await expectFactoryState(guest);
  });

  test("reverts destructively", async () => {
    await initialize();
    await disk.write(0, "doomed");
    await guest.sh(sed("revert --destructive", "y", "ypassword1"));
    expect(await disk.read(0)).not.toBe("doomed");
    await expectFactoryState(guest);
  });

  test("copes with a TPer that must be polled, as does sedutil", async () => {
    const struck = await guest.fault("--method", "any", "--slow-tper", "3");
    await initialize();
    await guest.sh(sed("lock --ask-key", "password1"));
    await disk.expectLocked(0);
    const byKernel = await struck();
    expect(byKernel).toBeGreaterThan(0);

    await sedutil.run("--setLockingRange 0 RW password1");
    await disk.write(0, "unlocked");
    await sedutil.run("--revertTPer password1");
    expect(await struck()).toBeGreaterThan(byKernel);
    await expectFactoryState(guest);
  });
});

test.each(["--hw-opal", "--hw-opal-only"])("cryptsetup %s formats, opens, closes and erases", (mode) =>
  cryptsetupStory(guest, mode),
);
