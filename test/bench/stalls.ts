import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { MiB } from "../../src/support/size.js";
import { hostsOn, PASSWORD } from "../support/hosts.js";
import { FLUSH } from "../transport/vhost-user/driver-ring.js";
import { frontEndOn, overRing } from "./clients.js";
import { figure, interleaved, milliseconds } from "./measure.js";
import { output } from "./scope.js";
import { controlConnection, DISK_SIZE, servedDrive } from "./served.js";

const [SANITIZE, SANITIZE_LOG, OVERWRITE_ONCE, IN_PROGRESS] = [0x84, 0x81, 0x13, 2];

async function everyMebibyte(request) {
  for (let position = MiB; position < DISK_SIZE; position += MiB) await request(position);
}

async function sanitize(nvme) {
  await nvme.admin({ opcode: SANITIZE, cdw10: OVERWRITE_ONCE, cdw11: 0xa5a5a5a5 });
  while (((await nvme.getLog(SANITIZE_LOG, 512))[2] & 7) === IN_PROGRESS) await sleep(20);
}

/** How long `work` took, and the longest wait meanwhile for a 4 KiB read that the page cache holds. */
async function probed(probe, work) {
  await probe(0);
  let [running, longest] = [true, 0];
  const working = milliseconds(work).finally(() => {
    running = false;
  });
  async function keepProbing() {
    while (running) longest = Math.max(longest, await milliseconds(() => probe(0)));
  }
  const [took] = await Promise.all([working, keepProbing()]);
  return { took, longest };
}

async function activitiesOn(scope, drive, frontEnd) {
  const { nvme, opal } = await hostsOn(await controlConnection(scope, drive));
  // The MSID is public, so checking it costs nothing.
  await opal.takeOwnership(PASSWORD);
  const login = { authority: "SID", password: PASSWORD };
  const read = await overRing(frontEnd, { kind: "read", size: MiB });
  const write = await overRing(frontEnd, { kind: "write", size: MiB });
  const flush = () => frontEnd.rings.at(-1).send(FLUSH, 0);
  const dirty = () => write(0).then(() => everyMebibyte(write));
  async function uncache() {
    await dirty().then(flush);
    await output("dd", [`if=${join(drive.dir, "media-1-0.bin")}`, "iflag=nocache", "count=0"]);
  }
  return {
    nothing: { name: "nothing", work: () => sleep(200) },
    flush: { name: "a flush of 256 MiB", prepare: dirty, work: flush },
    cold: { name: "reading 255 MiB that the page cache lacks", prepare: uncache, work: () => everyMebibyte(read) },
    pin: { name: "a session with a PIN check", work: () => opal.session(login, () => {}) },
    sanitize: { name: "a sanitize by overwrite, during which reads are refused", work: () => sanitize(nvme) },
  };
}

export const stalls = {
  name: "stalls",
  title: "What one queue waits while another is busy",
  columns: ["Elsewhere", "It took", "Longest wait for a read"],
  async run(report, scope) {
    const tags = ["nothing", "flush", "cold", "pin", "sanitize"].filter((tag) => report.wants(tag));
    if (tags.length === 0) return;
    const drive = await servedDrive(scope, { place: "disk" });
    const frontEnd = await frontEndOn(scope, drive);
    const probe = await overRing(frontEnd, { kind: "read", size: 4096 });
    const activities = await activitiesOn(scope, drive, frontEnd);
    for (const activity of tags.map((tag) => activities[tag])) {
      const [{ took, longest }] = await interleaved(3, [activity], async ({ prepare, work }) => {
        await prepare?.();
        return probed(probe, work);
      });
      report.row(activity.name, `${figure(took)} ms`, `${figure(longest)} ms`);
    }
  },
};
