// Stock tools on one drive that makes every awkward choice that Opal allows. Each test builds on the one before.
import { expect, test } from "vitest";
import { blocksOf } from "./blocks.js";
import { useGuest } from "./harness.js";
import { PSID, sedutilOf } from "./sedutil.js";

const guest = useGuest({
  profile: {
    identity: { psid: PSID, sid: "label" },
    opal: {
      ranges: 8,
      baseComId: 0x7ffe,
      comIds: 2,
      comIdManagement: true,
      maxAuthentications: 2,
      maxIndTokenSize: 4000,
      initialSidPin: "label",
      rangeCrossingRefused: true,
      resetSetsDisabledLocks: false,
      mbrGranularity: 512,
      freezeLockingSp: true,
    },
  },
});
const disk = blocksOf(guest, "/dev/nvme0n1");
const sedutil = sedutilOf(guest);

test("sedutil reads the traits from Level 0 and Properties", async () => {
  const query = await sedutil.run("--query");
  expect(query).toMatch(/comIDManagement += {1,2}Y/);
  expect(query).toMatch(/Base comID = 0x7ffe, Initial PIN = 0xff.*comIDs = 2/s);
  expect(query).toContain("Range Crossing = Y");
  expect(query).toContain("MaxIndTokenSize = 4000");
});

test("--initialSetup, which counts on the MSID, is refused, and the label's PIN activates", async () => {
  await sedutil.expectRefused("--initialSetup owner");
  await sedutil.run("--activateLockingSP label");
});

test("a read across two unlocked ranges is an invalid argument", async () => {
  await sedutil.run("--setupLockingRange 1 2048 1024 label");
  await disk.write(2048, "inside");
  const crossing = "dd if=/dev/nvme0n1 of=/dev/null bs=1024 skip=$((2047 * 512))B count=1 iflag=direct";
  expect(await guest.refused(crossing)).toMatch(/Operation not supported|Invalid argument/);
  expect(await disk.read(2048)).toBe("inside");
});

test("--loadPBAimage, whose pieces ignore the granularity, is refused", async () => {
  await guest.sh("head -c 8192 /dev/zero >/tmp/pba");
  await sedutil.expectRefused("--loadPBAimage label /tmp/pba", "INVALID_PARAMETER");
});

test("a frozen Locking SP refuses sedutil until a power cycle, which sets no lock that is not enabled", async () => {
  await guest.sh(`printf '\\0\\1' | dd of=/tmp/freeze bs=512 conv=sync status=none
    nvme security-send /dev/nvme0 --secp=2 --spsp=5 --tl=512 --file=/tmp/freeze`);
  await sedutil.expectRefused("--listLockingRange 1 label", "SP_FROZEN");
  await guest.sh("power-cycle");
  expect(await sedutil.run("--listLockingRanges label")).toMatch(/LR2 Begin 0 for 0\s+.*RLocked = N +WLocked = N/);
});

test("after a revert the SID's PIN is the MSID, and nvme sed finds the ComID", async () => {
  await sedutil.run(`--PSIDrevert ${PSID}`);
  expect(await guest.sh("nvme sed discover -v /dev/nvme0n1")).toMatch(/Base Comid +: 32766/);
  await sedutil.setUp("owner");
});
