import { expect } from "vitest";

const MIB = 2 ** 20;
const CPUS = [0, 1];

/** One job on each processor writes its own stretch at random, in mixed sizes, and then checks every block. QEMU emulates CRC32 slowly. */
export function fioCommand(device, mibPerJob, startMib = 0) {
  const job = (cpu) => [
    `--name=job${cpu} --cpus_allowed=${cpu} --filename=${device} --offset=${startMib + cpu * mibPerJob}m`,
    `--size=${mibPerJob}m --direct=1 --ioengine=libaio --iodepth=16 --rw=randwrite`,
    "--bssplit=512/15:4k/35:12k/20:68k/15:256k/10:2m/5 --verify=xxhash --verify_fatal=1 --verify_state_save=0",
    // A new pattern each time, or an earlier run's data would pass for this one's.
    "--randseed=$RANDOM",
  ];
  return ["fio --output-format=json", ...CPUS.flatMap(job)].join(" ");
}

export function expectVerified({ jobs }, mibPerJob) {
  expect(jobs).toHaveLength(CPUS.length);
  for (const { error, read, write } of jobs) {
    expect(error).toBe(0);
    expect(write.io_bytes).toBeGreaterThan((mibPerJob * MIB) / 2);
    expect(read.io_bytes).toBe(write.io_bytes);
  }
}

export async function verifyWithFio(guest, device, mibPerJob = 32) {
  expectVerified(await guest.json(fioCommand(device, mibPerJob)), mibPerJob);
}
