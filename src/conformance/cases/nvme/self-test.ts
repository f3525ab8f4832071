import { SelfTestCode } from "../../../nvme/spec/admin.js";
import { LogId, SelfTestOutcome, selfTestLog } from "../../../nvme/spec/logs.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import { Status } from "../../../nvme/spec/status.js";
import type { Decoded } from "../../../support/layout.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectFields, expectNvme, nvmeStatusOf, Skip } from "../../fixture/verdict.js";
import { eventually, offers } from "./steps.js";

export const selfTestCases = group("nvme/self-test", offers("selfTest", "Device Self-test"));
const { check } = selfTestCases;

const SELF_TEST = "NVMe Device Self-test";
/** Two minutes, and some slack. */
const SHORT_TEST_MS = 150_000;
const RESERVED_CODE = 0x7;
const TOO_QUICK = "the self-test ended too soon to be seen";

const { Short, Extended, Abort } = SelfTestCode;

const send = (t: Fixture, code: number): Promise<unknown> =>
  t.nvme.admin({ opcode: AdminOpcode.DeviceSelfTest, cdw10: code });

async function readLog(t: Fixture): Promise<Decoded<typeof selfTestLog>> {
  return selfTestLog.decode(await t.nvme.getLog(LogId.SelfTest, selfTestLog.size));
}

async function start(t: Fixture, code: number): Promise<void> {
  t.afterwards(() => send(t, Abort));
  await send(t, code);
}

async function expectAborted(t: Fixture, code: number, outcome: number): Promise<void> {
  const { runningCode, results } = await readLog(t);
  expectEqual("the test in progress", runningCode, 0);
  if (results[0]?.code === code && results[0].outcome === SelfTestOutcome.Passed) throw new Skip(TOO_QUICK);
  expectFields("the newest result", results[0], { code, outcome });
}

check("short", SELF_TEST, "a short test ends within two minutes, passes, and spares the data", async (t) => {
  await t.disk.fill(0);
  await start(t, Short);
  await eventually(t, SHORT_TEST_MS, async () => (await readLog(t)).runningCode === 0);
  const { runningCode, results } = await readLog(t);
  expectEqual("the test in progress", runningCode, 0);
  expectFields("the newest result", results[0], { code: Short, outcome: SelfTestOutcome.Passed });
  await t.disk.expectIntact(0);
});

check("one-at-a-time", SELF_TEST, "a second test is refused while one runs", async (t) => {
  await start(t, Extended);
  if ((await readLog(t)).runningCode === 0) throw new Skip(TOO_QUICK);
  const second = send(t, Short);
  if ((await nvmeStatusOf(second)) === Status.Success && (await readLog(t)).runningCode !== Extended)
    throw new Skip(TOO_QUICK);
  await expectNvme("a second test", second, "SelfTestInProgress");
});

check("abort", SELF_TEST, "an abort ends the test, and is logged", async (t) => {
  await start(t, Extended);
  await send(t, Abort);
  await expectAborted(t, Extended, SelfTestOutcome.AbortedByCommand);
});

check(
  "reset",
  `${SELF_TEST}, NVMe Controller Level Reset`,
  "a controller reset ends a short test, and is logged",
  async (t) => {
    await start(t, Short);
    await t.resetController();
    await expectAborted(t, Short, SelfTestOutcome.AbortedByReset);
  },
);

check("reserved-code", SELF_TEST, "a reserved code is refused", async (t) => {
  await expectNvme("code 7", start(t, RESERVED_CODE), "InvalidField");
});
