// Linux's multipath and reservation code on a drive with two PCIe functions and a TCP port.
import { expect, test } from "vitest";
import { blocksOf } from "./blocks.js";
import { useGuest } from "./harness.js";

const DISK = "/dev/nvme0n1";
/** Linux's name for each path, by the drive's controller ID. */
const PATHS = { 1: "nvme0c0n1", 2: "nvme0c1n1", 17: "nvme0c2n1" };
const CONFLICT = "Reservation Conflict";

const guest = useGuest({ profile: "dual-port", doors: ["pcie", "pcie", "tcp"] });
const disk = blocksOf(guest, DISK);

async function setPath(id, state) {
  await guest.host("path", String(id), state);
  await guest.until(`[[ $(</sys/block/${PATHS[id]}/ana_state) == ${state} ]]`);
}

/** These go down one path, whatever its state and whichever Linux prefers. */
const read = (index) => `nvme io-passthru /dev/nvme${index} -n 1 --opcode=2 --cdw10=2048 -r -l 512 -b`;
const write = (index) => `nvme io-passthru /dev/nvme${index} -n 1 --opcode=1 --cdw10=2048 -w -l 512 -i /dev/zero`;
/** Linux warns of each of those, which is no complaint about the drive. */
const complaints = () => guest.sh("dmesg --level=warn+ | sed '/deprecated NVME_IOCTL_IO_CMD/d'");

test("Linux shows one disk with three paths, and nvme-cli their states", async () => {
  expect((await guest.sh("cd /sys/block; echo nvme*")).split(" ")).toEqual([...Object.values(PATHS), "nvme0n1"]);
  await setPath(17, "non-optimized");
  const [{ Subsystems }] = await guest.json(`nvme list-subsys ${DISK} -o json`);
  expect(Subsystems.map(({ Paths }) => Paths.map((path) => `${path.Transport} ${path.ANAState}`))).toEqual([
    ["pcie optimized", "pcie optimized", "tcp non-optimized"],
  ]);
  expect(await guest.sh("nvme ana-log /dev/nvme2")).toMatch(
    /grpid\s*:\s*1\n.*state\s*:\s*non-optimized\n\s*nsid\s*:\s*1/s,
  );
  expect(await guest.sh("nvme list-ctrl /dev/nvme0 -n 1")).toMatch(/:0x1\n.*:0x2\n.*:0x11$/);
  expect(await complaints()).toBe("");
});

test("a range locked through one path is locked on the others, and unlocks through another", async () => {
  const sedutil = (index, words) => `sedutil-cli -n ${words} /dev/nvme${index}`;
  const setUp = ["--initialSetup pin", "--setMBREnable off pin", "--setupLockingRange 1 2048 1024 pin"];
  await guest.sh([...setUp, "--enableLockingRange 1 pin"].map((words) => sedutil(0, words)).join("\n"));
  await disk.write(2048, "secret");
  await guest.sh(sedutil(0, "--setLockingRange 1 LK pin"));
  for (const command of [read(1), write(1), read(2)]) expect(await guest.refused(command)).toContain("Access Denied");
  await guest.sh(sedutil(1, "--setLockingRange 1 RW pin"));
  expect(await guest.sh(read(0))).toContain("secret");
});

test("blkpr and nvme-cli fence one host from another", async () => {
  // Both functions are one host, and the TCP controller is another. Linux itself sets no identifier over PCIe.
  await guest.sh(`printf one-host-on-pcie >/tmp/id
    for index in 0 1; do nvme set-feature /dev/nvme$index -f 0x81 -V 1 -l 16 -d /tmp/id; done
    blkpr -c register -k 0xa ${DISK}
    blkpr -c reserve -k 0xa -t write-exclusive ${DISK}
    ${write(0)}; ${write(1)}; ${read(2)}`);
  expect(await guest.refused(write(2))).toContain(CONFLICT);

  await guest.sh(`nvme resv-register /dev/nvme2 -n 1 --nrkey=0xb
    nvme resv-acquire /dev/nvme2 -n 1 --crkey=0xb --prkey=0xa --racqa=2 --rtype=2
    ${write(2)}`);
  expect(await guest.sh("nvme resv-notif-log /dev/nvme1")).toContain("Registration Preempted");
  expect(await guest.json("nvme resv-report /dev/nvme0 -n 1 --eds -o json")).toMatchObject({
    rtype: 2,
    ptpls: 1,
    regctlext: [{ cntlid: 17, rcsts: 1, rkey: 0xb }],
  });
  expect(await complaints()).toBe("");
  expect(await guest.refused(`dd if=${DISK} of=/dev/null count=1 iflag=direct`)).toContain("Invalid exchange");

  await guest.sh(`blkpr -c register -k 0xc ${DISK}
    blkpr -c preempt --oldkey 0xc --key 0xb -t exclusive-access-reg-only ${DISK}`);
  await disk.write(0, "back");
  expect(await guest.refused(read(2))).toContain(CONFLICT);
  await guest.sh(
    `blkpr -c release -k 0xc -t exclusive-access-reg-only ${DISK}; blkpr -c clear -k 0xc ${DISK}; ${write(2)}`,
  );
  expect((await guest.status()).namespaces[0].reservation).toMatchObject({ type: 0, registrants: [] });
});

test("fio verifies its data through ANA changes and the removal of a controller", async () => {
  /** Waits until that path has carried 200 more writes. */
  const carries = (id) =>
    guest.sh(`writes() { read -ra fields </sys/block/${PATHS[id]}/stat; count=\${fields[4]}; }
      writes; wanted=$((count + 200)); await 'writes; ((count >= wanted))'`);
  await setPath(2, "inaccessible");
  await guest.sh(`dmesg --clear
    { fio --name=paths --filename=${DISK} --offset=16m --size=16m --direct=1 --ioengine=libaio --iodepth=16 --rw=randwrite \\
        --verify=crc32c --verify_backlog=64 --verify_fatal=1 --verify_state_save=0 --time_based --runtime=10m \\
        --trigger-file=/tmp/stop --output-format=json --output=/tmp/fio.json || true; : >/tmp/stopped; } &`);
  await carries(1);
  await setPath(2, "optimized");
  await setPath(1, "change");
  await setPath(1, "inaccessible");
  await carries(2);
  await guest.detach("/dev/nvme1");
  await carries(17);
  await setPath(1, "optimized");
  await carries(1);

  const [job] = (await guest.json(": >/tmp/stop; await 'exists /tmp/stopped'; cat /tmp/fio.json")).jobs;
  expect(job.error).toBe(0);
  expect(job.read.total_ios).toBeGreaterThan(700);
  expect(await complaints()).toBe("");
});
