import { expect, test } from "vitest";
import { PASSWORD } from "../support/hosts.js";
import { driveFolder } from "../support/served.js";
import { ownedVerbs, servedVerbs, verbsOn } from "./tcg-runner.js";

const NEW = { NEW_PASSWORD: PASSWORD };
const FREEZING = { opal: { freezeLockingSp: true } };

test("block-sid bars taking ownership over a reboot, and until a power cycle", async () => {
  const { ok, refused, drive, opal } = await servedVerbs();
  expect(await ok("block-sid")).toBe("The SID is blocked until the next power cycle");
  drive.doorSide.deviceReset();
  await expect(opal.takeOwnership(PASSWORD)).rejects.toThrow("NOT_AUTHORIZED");
  expect(await refused("take-ownership", NEW)).toContain("Block SID bars");
  expect(await refused("block-sid")).toContain("in force already");
  await drive.powerCycle();
  await ok("take-ownership", NEW);
  expect(await ok("block-sid")).toBe("The SID is not blocked, since its password is not the MSID");
});

test("--clear-on-hardware-reset lets a reboot end it", async () => {
  const { json, drive, opal } = await servedVerbs();
  expect(await json("block-sid --clear-on-hardware-reset")).toMatchObject({
    blocked: true,
    clearOnHardwareReset: true,
  });
  drive.doorSide.deviceReset();
  await expect.poll(async () => (await opal.discover()).blockSid.blocked).toBe(false);
});

test("--freeze shuts an active Locking SP until a power cycle", async () => {
  const { ok, refused, drive, admin } = await ownedVerbs(FREEZING);
  expect(await ok("block-sid --freeze")).toContain("The Locking SP is frozen until the next power cycle");
  expect(await ok("discover")).toMatch(/^Locking SP +active, frozen$/m);
  await expect(admin(() => {})).rejects.toThrow("SP_FROZEN");
  expect(await refused("ranges")).toContain("has frozen the Locking SP");
  await drive.powerCycle();
  await ok("ranges");
});

test.for([
  [FREEZING, "stdout", "The Locking SP is not frozen, since it is not active"],
  [{}, "error", "this drive cannot freeze its Locking SP"],
  [{ opal: { blockSid: false } }, "error", "this drive lacks Block SID"],
])("--freeze on a new drive of %j says what it could not do", async ([profile, stream, message]) => {
  expect((await (await servedVerbs(profile)).run("block-sid --freeze"))[stream]).toContain(message);
});

test("on a folder that is not being served, it says that the block will not last", async () => {
  expect((await verbsOn(await driveFolder()).run("block-sid")).stderr).toContain("the next power-on will undo that");
});
