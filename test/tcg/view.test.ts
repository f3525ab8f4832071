import { expect, test, vi } from "vitest";
import { NS1 } from "../support/hosts.js";
import { DATA, ownedDrive } from "./saved.js";

// Every commit drops every view, so a walk of the namespaces for each would cost their number squared.
test("a namespace's lock view is made without a look at the other namespaces", async () => {
  const { admin, drive, nvme } = await ownedDrive();
  const listings = vi.spyOn(drive.doorSide, "namespaces");
  await admin((session) => session.setRange(0, { writeLockEnabled: true, writeLocked: true }));
  expect(listings).toHaveBeenCalled();
  listings.mockClear();
  expect(await nvme.read(NS1, 0, 1)).toEqual(DATA);
  await expect(nvme.write(NS1, 0, DATA)).rejects.toThrow("Access Denied");
  expect(listings).not.toHaveBeenCalled();
});
