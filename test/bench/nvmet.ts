// nvmet needs a kernel of its own, so it runs in the guest. The drive runs both beside it and, as users have it, on the host.
import { KiB, MiB } from "../../src/support/size.js";
import { bothWays, LOADS, median, nameOf, ratio, throughput } from "./measure.js";
import { fill } from "./qemu.js";
import { output } from "./scope.js";
import { CLI, servedDrive } from "./served.js";

const ROUNDS = 3;
const SIZE = 64 * MiB;
const SERIALS = ["onhost", "inguest", "nvmet"];
const CONNECT = "nvme connect --transport=tcp --traddr=127.0.0.1";

const START_NVMET = `modprobe -a nvmet-tcp loop
  [[ -d /sys/kernel/config/nvmet ]] || mount -t configfs none /sys/kernel/config
  cd /sys/kernel/config/nvmet
  mkdir subsystems/peer subsystems/peer/namespaces/1 ports/1
  truncate --size ${SIZE} /dev/shm/image
  (cd subsystems/peer; echo nvmet >attr_serial; echo 1 >attr_allow_any_host
    cd namespaces/1; echo -n /dev/shm/image >device_path; echo 1 >buffered_io; echo 1 >enable)
  (cd ports/1; echo tcp >addr_trtype; echo ipv4 >addr_adrfam; echo 127.0.0.1 >addr_traddr; echo 4420 >addr_trsvcid)
  ln -s $PWD/subsystems/peer ports/1/subsystems/
  ${CONNECT} --trsvcid=4420 --nqn=peer`;

const NQN = "nqn.2014-08.org.example:inguest";
const START_DRIVE = `cd /dev/shm
  echo '${JSON.stringify({ identity: { serial: SERIALS[1], nqn: NQN }, namespaces: [{ size: SIZE }] })}' >profile.json
  opaldrive create drive --profile profile.json
  opaldrive serve drive --tcp 4421 2>log &
  until grep -q ready log; do sleep 1; done
  ${CONNECT} --trsvcid=4421 --nqn=${NQN}`;

function script(jobs) {
  const disk = (serial) => `--name=${serial} --stonewall --filename=/dev/"$${serial}"`;
  const fio = `fio --output-format=json --ioengine=libaio --direct=1 --norandommap --gtod_reduce=1 --thread --size=${SIZE}`;
  const job = ({ serial, load: { kind, size, depth } }) =>
    `${disk(serial)} --rw=rand${kind} --bs=${size} --iodepth=${depth}`;
  return `set -e
    { ${START_NVMET}; ${START_DRIVE}; } >&2
    until [ $(ls /dev/nvme?n1 | wc -l) = ${SERIALS.length} ]; do sleep 0.2; done
    for each in /sys/block/nvme?n1; do declare "$(xargs <$each/device/serial)=$(basename $each)"; done
    ${fio} --rw=write --bs=${128 * KiB} ${SERIALS.map(disk).join(" ")} >/dev/null
    ${fio} --time_based --runtime=1 ${jobs.map(job).join(" ")} | jq -c '[.jobs[] | .read.iops + .write.iops]'`;
}

export const besideNvmet = {
  name: "nvmet",
  title: "fio in a guest over NVMe/TCP, beside Linux's nvmet",
  columns: ["Load", "nvmet in the guest", "opaldrive on the host", "Ratio", "opaldrive in the guest", "Ratio"],
  async run(report, scope) {
    const loads = bothWays(LOADS).filter(({ kind, tag }) => report.wants(kind, tag));
    if (loads.length === 0) return;
    const drive = await servedDrive(scope, { profile: { identity: { serial: SERIALS[0] } } });
    await fill(drive);
    const round = loads.flatMap((load) => SERIALS.map((serial) => ({ serial, load })));
    const jobs = Array(ROUNDS).fill(round).flat();
    const said = await output(process.execPath, [CLI, "vm", drive.dir, "--transport", "tcp", "--", script(jobs)]);
    const rates = JSON.parse(said);
    if (!jobs.every((_, at) => rates[at] > 0)) throw new Error(`some of fio's jobs moved nothing: ${said}`);
    for (const load of loads) {
      const of = (serial) => median(rates.filter((_, at) => jobs[at].serial === serial && jobs[at].load === load));
      const [onHost, inGuest, peer] = SERIALS.map(of);
      const cells = (rate) => [throughput(rate, load), ratio(rate, peer)];
      report.row(nameOf(load), throughput(peer, load), ...cells(onHost), ...cells(inGuest));
    }
  },
};
