// Each story is told twice: to a drive without the quirk, and to one with it, whose trace must name it.
import { expect, test } from "vitest";
import { outcomeOf } from "../locking/outcome.js";
import { NS1 } from "../support/hosts.js";
import { DATA } from "./saved.js";
import {
  ADMIN_SP,
  authenticate,
  bytes,
  call,
  getCell,
  login,
  MBR,
  MSID,
  result,
  revert,
  SID,
  setBytes,
  startSession,
  THIS_SP,
  wireOf,
} from "./wire.js";

const format = async (host, lbaFormat) =>
  (await outcomeOf(host.nvme.admin({ opcode: 0x80, nsid: 1, cdw10: lbaFormat }))).status;
const isKept = async (host) => DATA.equals(await host.nvme.read(NS1, 0, 1));

async function revertKeepingData(host) {
  await host.nvme.write(NS1, 0, DATA);
  await host.activate();
  expect(await host.ask(call(THIS_SP, "0000000600000011", "F2 83060000 01 F3"))).toBe(result(""));
}

const STORIES = {
  "stale-geometry": {
    async tell(host) {
      await format(host, 1);
      await host.drive.powerCycle();
      await host.activate();
      const lockingInfo = await host.ask(getCell("0000080100000001", "08"));
      return [(await host.descriptor(3)).slice(20, 28), lockingInfo.slice(10, 14)];
    },
    usual: ["00001000", "1000"],
    odd: ["00000200", "0200"],
  },
  "format-refused-while-sid-blocked": {
    async tell(host) {
      await host.send(bytes("00"), 2, 5);
      const whileBlocked = await format(host, 0);
      await host.drive.powerCycle();
      return [whileBlocked, await format(host, 0)];
    },
    usual: ["SUCCESS", "SUCCESS"],
    odd: ["Invalid Format", "SUCCESS"],
  },
  "revert-ignores-keep": {
    tell: (host) => revertKeepingData(host).then(() => isKept(host)),
    usual: true,
    odd: false,
  },
  "revert-erases-inactive": {
    async tell(host) {
      await revertKeepingData(host);
      const afterRevertSp = await isKept(host);
      await host.start(ADMIN_SP, login(SID, MSID));
      await host.ask(revert(ADMIN_SP));
      return [afterRevertSp, await isKept(host)];
    },
    usual: [true, true],
    odd: [true, false],
  },
  "silent-after-stack-reset": {
    async tell(host) {
      const answers = async () => (await host.askManager(startSession(ADMIN_SP))) !== "";
      const heard = [await answers(), await host.manage(2), await answers()];
      await host.drive.doorSide.subsystemReset();
      heard.push(await answers());
      await host.drive.powerCycle();
      return [...heard, await answers()];
    },
    usual: [true, 0, true, true, true],
    odd: [true, 0, false, false, true],
  },
  "authenticate-refused": {
    tell: async (host) => [await host.start(ADMIN_SP, login(SID, MSID)), await host.ask(authenticate(SID, MSID))],
    usual: ["00", result("01")],
    odd: ["00", result("", "01")],
  },
  "large-mbr-write-refused": {
    async tell(host) {
      await host.activate();
      return [await host.ask(setBytes(MBR, 0, 61334)), await host.ask(setBytes(MBR, 0, 1950))];
    },
    usual: [result(""), result("")],
    odd: [result("", "0C"), result("")],
  },
  "session-timeout-refused": {
    tell: async (host) => [await host.start(ADMIN_SP, "F205 82EA60 F3"), await host.start(ADMIN_SP)],
    usual: ["00", "03"],
    odd: ["0c", "00"],
  },
};

test.each(Object.entries(STORIES))("%s", async (quirk, { tell, usual, odd }) => {
  const [plain, quirky] = [await wireOf({}), await wireOf({ quirks: [quirk] })];
  expect([await tell(plain), plain.quirks()]).toEqual([usual, []]);
  expect([await tell(quirky), [...new Set(quirky.quirks())]]).toEqual([odd, [quirk]]);
});
