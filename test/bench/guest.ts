import { LOADS, median, nameOf } from "./measure.js";
import { COMPARISON, compared, fill, PEERS, peerImage, qemuTool, SECRET } from "./qemu.js";
import { output } from "./scope.js";
import { CLI, servedDrive } from "./served.js";
import { eachSetting } from "./settings.js";

const ROUNDS = 3;
const SERIALS = ["ours", ...PEERS.map((_, index) => `peer${index}`)];

/** One fio for all jobs, since it is slow to start. Each disk is found by its serial number. */
function script(jobs, milliseconds) {
  const job = ({ serial, load: { kind, size, depth } }) =>
    `--name=${serial} --stonewall --filename=/dev/"$${serial}"n1 --rw=rand${kind} --bs=${size} --iodepth=${depth}`;
  return `until [ $(ls /dev/nvme?n1 | wc -l) = ${SERIALS.length} ]; do sleep 0.2; done
    for each in /sys/class/nvme/*; do declare "$(xargs <$each/serial)=$(basename $each)"; done
    fio --output-format=json --ioengine=libaio --direct=1 --norandommap --gtod_reduce=1 --thread --time_based \\
      --runtime=${milliseconds}ms ${jobs.map(job).join(" ")} | jq -c '[.jobs[] | .read.iops + .write.iops]'`;
}

async function peerDevices(scope, place, blockSize) {
  const args = [...SECRET];
  for (const [index, peer] of PEERS.entries()) {
    const [name, sizes] = [SERIALS[index + 1], `logical_block_size=${blockSize},physical_block_size=${blockSize}`];
    args.push("-blockdev", `${await peerImage(scope, place, peer)},node-name=${name}`);
    args.push("-device", `nvme,drive=${name},serial=${name},${sizes}`);
  }
  return args.map((word) => `--qemu-arg=${word}`);
}

export const inGuest = {
  name: "guest",
  title: "fio in a guest over PCIe, beside QEMU's nvme",
  columns: COMPARISON,
  run: (report) =>
    eachSetting(report, [LOADS[0], { ...LOADS[1], tag: "128k-32", depth: 32 }], async (scope, setting) => {
      const { place, blockSize, loads, isHeadline } = setting;
      const drive = await servedDrive(scope, { place, blockSize, profile: { identity: { serial: SERIALS[0] } } });
      await fill(drive);
      const round = loads.flatMap((load) => SERIALS.map((serial) => ({ serial, load })));
      // The first job also pays for translating the guest's code, so it counts for nobody.
      const jobs = [{ ...round[0], load: { ...loads[0] } }, ...Array(ROUNDS).fill(round).flat()];
      const said = await output(process.execPath, [
        ...[CLI, "vm", drive.dir, "--transport", "pcie", "--qemu", await qemuTool("qemu-system-x86_64")],
        ...(await peerDevices(scope, place, blockSize)),
        ...["--", script(jobs, isHeadline ? 1000 : 400)],
      ]);
      const rates = JSON.parse(said);
      if (!jobs.every((_, at) => rates[at] > 0)) throw new Error(`some of fio's jobs moved nothing: ${said}`);
      for (const load of loads) {
        const of = (serial) => rates.filter((_, at) => jobs[at].serial === serial && jobs[at].load === load);
        const results = SERIALS.map((serial) => ({ rate: median(of(serial)) }));
        report.row(place, blockSize, `random ${nameOf(load)}`, ...compared(results, load));
      }
    }),
};
