// Saving, restoring and migrating a VM, with the options that `qemu-args` prints.
import { join } from "node:path";
import { expect, test } from "vitest";
import { shellWords } from "../../src/vm/shell.js";
import { cli, runCli, startServe } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { driveFolder } from "../support/served.js";
import { qemuOfPart } from "./machine.js";
import { movableGuest, PATIENCE, startQemu } from "./movable-guest.js";

const PART = "qemu";
const PAGE = 4096;
/** Beyond what fio uses. */
const SLOW_MIB = 32;

/** One job writes and verifies. The other only reads, into pages that no processor touches, so only the log tells of them. */
const FIO = [
  "fio --filename=/dev/vdb --direct=1 --ioengine=libaio --iodepth=16 --time_based --runtime=1h --eta=never",
  "--exitall_on_error --output-format=terse",
  "--name=verify --cpus_allowed=0 --size=8m --rw=randwrite --bssplit=512/20:4k/50:68k/30",
  "--verify=crc32c --verify_backlog=64 --verify_fatal=1 --verify_state_save=0",
  "--name=read --cpus_allowed=1 --size=8m --rw=randread --bs=16k --rate_iops=500",
].join(" ");

/** It answers each line with how many requests the disk has had back, and ends fio at "end". "slow…" starts a read. */
const SCRIPT = `chroot /root /usr/bin/${FIO} >/report 2>&1 &
fio=$!
stty -echo
echo ready
while read -r word && [ $word != end ]; do
  read -r reads _ _ _ writes _ </root/sys/block/vdb/stat
  echo "$word: $reads $writes."
  case $word in slow*) dd if=/dev/vdb of=/dev/null bs=1M skip=${SLOW_MIB} count=1 iflag=direct && echo $word is done & esac
done
kill -INT $fio; wait
cat /report; dmesg | grep 'I/O error\\|virtio.*not a head'
echo ended; read -r word`;

let questions = 0;

async function requestsDone(qemu, word = `count${questions++}`) {
  const answer = () => new RegExp(`${word}: (\\d+) (\\d+)\\.`).exec(qemu.output);
  qemu.type(`${word}\n`);
  await qemu.until(() => answer() !== null);
  return { reads: Number(answer()[1]), writes: Number(answer()[2]) };
}

async function expectProgress(qemu) {
  const before = await requestsDone(qemu);
  for (const kind of ["reads", "writes"]) {
    await qemu.until(async () => (await requestsDone(qemu))[kind] > before[kind] + 300);
  }
}

/** The drive sits on one read, and later requests pass it: fio has a job on each ring. */
async function leaveOvertakenRead(dir, qemu, name) {
  await cli("fault", dir, "add", "--opcode", "read", "--lba", `${SLOW_MIB * 2048}+1`, "--delay", "600000");
  await requestsDone(qemu, name);
  await expect
    .poll(async () => JSON.parse(await cli("fault", dir, "list", "--json")).faults[0].struck, PATIENCE)
    .toBe(1);
  await expectProgress(qemu);
  expect(qemu.output).not.toContain(`${name} is done`);
}

function differingPages(one, other) {
  const differs = (at) => one.compare(other, at, at + PAGE, at, at + PAGE) !== 0;
  return Array.from({ length: one.length / PAGE }, (_, page) => page * PAGE).filter(differs);
}

test("a guest under fio on vhost-user is saved, restored and migrated, with nothing lost and its disk unlocked", async () => {
  const [dir, folder] = [await driveFolder({ namespaces: [{ size: "64M" }] }), scratchFolder()];
  const [socket, saved, incoming] = ["door", "saved", "incoming"].map((name) => join(folder, name));
  async function tcg(...args) {
    const { status, stderr } = await runCli(["tcg", dir, ...args], {
      env: { OPALDRIVE_PASSWORD: "owner", OPALDRIVE_NEW_PASSWORD: "owner" },
    });
    expect(status, stderr).toBe(0);
  }
  const isLocked = async () => /"readLocked": ?true/.test(await cli("status", dir, "--json"));
  const first = await startServe(dir, "--vhost-user", socket);
  await tcg("take-ownership");
  await tcg("activate");
  await tcg("set-range", "global", "--locking", "on");
  const options = await cli("qemu-args", dir, "--qemu", await qemuOfPart(PART), "--memory", "256M");
  const start = await movableGuest(PART, options, SCRIPT);

  const booted = await start();
  await booted.until(() => booted.output.includes("ready"));
  await expectProgress(booted);
  await booted.migrateTo(`exec:cat >${shellWords([saved])}`);
  const ramWhenSaved = booted.ram;
  await booted.quit();

  const source = await start("-S", "-incoming", `exec:cat ${shellWords([saved])}`);
  await source.isLoaded();
  expect(differingPages(ramWhenSaved, source.ram)).toEqual([]);
  await source.monitor.execute("cont");
  await expectProgress(source);

  // The restart must not lock the disk. After it, a disconnection that the drive mistook for the guest's end would.
  await tcg("set-range", "global", "--lock-on-reset", "none");
  await leaveOvertakenRead(dir, source, "slow1");
  expect((await first.stop("SIGKILL")).stderr).not.toContain("vhost-user:");
  const server = await startServe(dir, "--vhost-user", socket, "--power-loss-on", "disconnect");
  await source.until(() => source.output.includes("slow1 is done"));
  await tcg("set-range", "global", "--lock-on-reset", "power");

  const destination = await start("-S", "-incoming", `unix:${incoming}`);
  await leaveOvertakenRead(dir, source, "slow2");
  await source.migrateTo(`unix:${incoming}`);
  await destination.isLoaded();
  expect(differingPages(source.ram, destination.ram)).toEqual([]);
  await cli("fault", dir, "clear");
  await destination.monitor.execute("cont");
  await destination.until(() => destination.output.includes("slow2 is done"));
  await source.quit();
  await expectProgress(destination);

  destination.type("end\n");
  await destination.until(() => destination.output.includes("ended"));
  const errors = [...destination.output.matchAll(/^3;fio-[^;]*;(\w+);\d+;(\d+);/gm)].map(([, job, error]) => [
    job,
    error,
  ]);
  expect(errors, destination.output).toEqual([
    ["verify", "0"],
    ["read", "0"],
  ]);
  expect(destination.output).not.toMatch(/error|not a head|verify:/i);
  expect(await isLocked()).toBe(false);
  await destination.quit();
  await expect.poll(isLocked, PATIENCE).toBe(true);
  expect(server.stderr).not.toContain("vhost-user:");
});

test("QEMU refuses to save or migrate a VM that has the drive on PCIe", async () => {
  const dir = await driveFolder();
  await startServe(dir, "--vfio-user", join(scratchFolder(), "door"));
  const { monitor } = await startQemu("qemu", `-S ${await cli("qemu-args", dir, "--qemu", await qemuOfPart("qemu"))}`);
  await expect(monitor.execute("migrate", { uri: "exec:cat >/dev/null" })).rejects.toThrow("Migration is disabled");
  const savevm = await monitor.execute("human-monitor-command", { "command-line": "savevm" });
  expect(savevm).toContain("Migration is disabled");
});
