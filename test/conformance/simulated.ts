// A drive in this process on which no time is spent waiting. The tests and the mutation run both judge it.
import "./cheap-keys.js";
import { Drive } from "../../src/drive/drive.js";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { AdminOpcode } from "../../src/nvme/spec/opcodes.js";
import { resolveProfile } from "../../src/profile/resolve.js";
import { comPacketHeader } from "../../src/tcg/spec/packets.js";
import { ManualClock } from "../support/clock.js";

export const RPMB_KEY = Buffer.alloc(32, 7);
/** A TPer that is still working after so many ever longer waits, an hour in all, never answers. */
const MOST_POLLS = 6;

function isStillWorking({ opcode, cdw10 }, { data }) {
  if (opcode !== AdminOpcode.SecurityReceive || cdw10 >>> 24 !== 1 || data.length < comPacketHeader.size) return false;
  const { length, outstandingData } = comPacketHeader.decode(data);
  return length === 0 && outstandingData === 1;
}

/** Moves the clock on whenever the host is told to poll. */
function impatient(initiator, clock) {
  let polls = 0;
  return {
    async admin(command) {
      const completion = await initiator.admin(command);
      polls = isStillWorking(command, completion) ? polls + 1 : 0;
      if (polls > MOST_POLLS) throw new Error("the TPer never answers");
      if (polls > 0) await clock.advance(4 * 10 ** polls);
      return completion;
    },
    io: (command) => initiator.io(command),
    resetController: () => initiator.resetController(),
    close: () => initiator.close(),
  };
}

/** Every case is allowed on it. The caller closes its `drive`. */
export async function simulatedSubject(
  profile = {},
  connect = (drive) => drive.connect(),
  folder = new MemoryFolder(),
) {
  const clock = new ManualClock();
  const resolved = resolveProfile({ ...profile, opal: { pinCost: 1, ...profile.opal } });
  const drive = await Drive.create(folder, resolved, { clock });
  const { psid, sid } = drive.label;
  return {
    drive,
    profile: resolved,
    initiator: impatient(await connect(drive), clock),
    powerCycle: () => drive.powerCycle(),
    wait: (milliseconds) => clock.advance(milliseconds),
    labelPsid: psid ? Buffer.from(psid) : undefined,
    factoryPin: sid ? Buffer.from(sid) : undefined,
    rpmbKey: RPMB_KEY,
    mayProgramRpmbKey: true,
    mayProtectPermanently: true,
  };
}
