// Target 0 of the Replay Protected Memory Block. A case puts back what it overwrites; the write counter only rises.
import { randomBytes } from "node:crypto";
import { type RpmbClient, RpmbError } from "../../../host/nvme/rpmb.js";
import { SecurityInformation, SecurityProtocol } from "../../../nvme/spec/admin.js";
import {
  RPMB_COUNTER_EXPIRED,
  RPMB_SECTOR_SIZE,
  RPMB_SIZE_UNIT,
  RPMB_SPSP,
  RpmbRequest,
  RpmbResult,
  rpmbFrame,
} from "../../../nvme/spec/rpmb.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, expectThat } from "../../fixture/verdict.js";
import { formatWithErase } from "../io-steps.js";
import { openRpmb } from "../protection/steps.js";
import { refusal } from "./steps.js";

export const rpmbCases = group("nvme/rpmb", "rpmb");
const { check, choice } = rpmbCases;

const RPMB = "NVMe Replay Protected Memory Block";
const PROTOCOL_LIST = { count: 6, first: 8 };

const sectorsOf = (t: Fixture): number => ((t.can.controller.rpmbSize0Based + 1) * RPMB_SIZE_UNIT) / RPMB_SECTOR_SIZE;
const addressOf = (target: number) => ({ protocol: SecurityProtocol.Rpmb, comId: RPMB_SPSP, nssf: target });

/** The name of a request's result. */
async function resultOf(request: Promise<unknown>): Promise<string> {
  const code = await request.then(
    () => RpmbResult.Success,
    (error: unknown) => {
      if (error instanceof RpmbError) return error.result & ~RPMB_COUNTER_EXPIRED;
      throw error;
    },
  );
  return Object.entries(RpmbResult).find(([, value]) => value === code)?.[0] ?? `result ${code}`;
}

/** New data for these sectors. What they hold now is there again when the case ends. */
async function borrow(t: Fixture, rpmb: RpmbClient, address: number, sectors = 1): Promise<Buffer> {
  const before = await rpmb.read(address, sectors);
  t.afterwards(async () => (await rpmb.read(address, sectors)).equals(before) || rpmb.write(address, before));
  return randomBytes(before.length);
}

/** The write is refused with this result, and changes neither the counter nor the sector. */
async function expectRefused(
  t: Fixture,
  result: string,
  write: (rpmb: RpmbClient, data: Buffer) => Promise<void>,
): Promise<void> {
  const rpmb = await openRpmb(t);
  const data = await borrow(t, rpmb, 0);
  const counter = await rpmb.readCounter();
  expectEqual("the result of the write", await resultOf(write(rpmb, data)), result);
  expectEqual("the write counter", await rpmb.readCounter(), counter);
  expectEqual("sector 0 has the new data", (await rpmb.read(0, 1)).equals(data), false);
}

check("protocol", `${RPMB}, NVMe Security Receive`, "protocol EAh is listed", async (t) => {
  expectEqual("OACS bit 0", t.can.controller.security, true);
  const list = await t.nvme.securityReceive(
    { protocol: SecurityProtocol.Information, comId: SecurityInformation.Protocols },
    512,
  );
  const protocols = list.subarray(PROTOCOL_LIST.first, PROTOCOL_LIST.first + list.readUInt16BE(PROTOCOL_LIST.count));
  expectThat("the security protocols", protocols, "a list with EAh", protocols.includes(SecurityProtocol.Rpmb));
});

check("every-target", RPMB, "each target answers a read of its counter, with or without a key", async (t) => {
  for (let target = 0; target < t.can.controller.rpmbTargets; target++) {
    const nonce = randomBytes(16);
    await t.nvme.securitySend(addressOf(target), rpmbFrame.encode({ target, nonce, type: RpmbRequest.ReadCounter }));
    const frame = rpmbFrame.decode(await t.nvme.securityReceive(addressOf(target), rpmbFrame.size));
    expectEqual("the response's type and target", [frame.type, frame.target], [RpmbRequest.ReadCounter << 8, target]);
    if (frame.result === RpmbResult.NoKey) continue;
    expectEqual("its result", frame.result & ~RPMB_COUNTER_EXPIRED, RpmbResult.Success);
    expectEqual("its nonce", frame.nonce, nonce);
  }
});

check("wrong-target", RPMB, "the frame and NSSF must name one target, which exists", async (t) => {
  const request = (target: number): Buffer => rpmbFrame.encode({ target, type: RpmbRequest.ReadCounter });
  await expectNvme("a frame for target 1, sent to 0", t.nvme.securitySend(addressOf(0), request(1)), "InvalidField");
  const target = t.can.controller.rpmbTargets;
  await expectNvme(
    `a frame for target ${target}`,
    t.nvme.securitySend(addressOf(target), request(target)),
    refusal("InvalidField"),
  );
});

check(
  "write",
  `${RPMB}, NVMe Identify Controller`,
  "an access of RPMBS's size works at the target's end, and counts once",
  async (t) => {
    const rpmb = await openRpmb(t);
    const sectors = Math.min(
      t.can.controller.rpmbAccessSize0Based + 1,
      (await t.nvme.maxTransfer()) / RPMB_SECTOR_SIZE - 1,
    );
    const address = sectorsOf(t) - sectors;
    const data = await borrow(t, rpmb, address, sectors);
    const counter = await rpmb.readCounter();
    await rpmb.write(address, data);
    expectEqual("the write counter", await rpmb.readCounter(), counter + 1);
    expectEqual("the sectors have the new data", (await rpmb.read(address, sectors)).equals(data), true);
  },
);

check("wrong-mac", RPMB, "a write under another key is refused", async (t) => {
  await expectRefused(t, "AuthenticationFailure", (rpmb, data) => rpmb.write(0, data, { mac: randomBytes(32) }));
});

check("wrong-counter", RPMB, "a write with another counter is refused, so none can be replayed", async (t) => {
  await expectRefused(t, "CounterFailure", async (rpmb, data) =>
    rpmb.write(0, data, { counter: (await rpmb.readCounter()) ^ 1 }),
  );
});

check("wrong-address", RPMB, "a sector beyond the target is refused", async (t) => {
  await expectRefused(t, "AddressFailure", (rpmb, data) => rpmb.write(sectorsOf(t), data));
  expectEqual("the result of a read", await resultOf((await openRpmb(t)).read(sectorsOf(t), 1)), "AddressFailure");
});

// With the key that it has already, so a drive that takes it has lost nothing.
check("second-key", RPMB, "the key can be programmed only once", async (t) => {
  const result = await resultOf((await openRpmb(t)).programKey());
  expectThat("the result of programming again", result, "a failure", result !== "Success");
});

check("persistent", RPMB, "the data and the counter outlive resets", async (t) => {
  const rpmb = await openRpmb(t);
  const data = await borrow(t, rpmb, 0);
  await rpmb.write(0, data);
  const counter = await rpmb.readCounter();
  await t.resetController();
  if (t.has("powerCycle")) await t.powerLoss();
  expectEqual("the write counter", await rpmb.readCounter(), counter);
  expectEqual("sector 0 has the new data", (await rpmb.read(0, 1)).equals(data), true);
});

choice("format", `${RPMB}, NVMe Format NVM`, "a Format leaves the data alone", async (t) => {
  t.need("format");
  const rpmb = await openRpmb(t);
  const data = await borrow(t, rpmb, 0);
  await rpmb.write(0, data);
  await formatWithErase(t, t.disk.nsid);
  expectEqual("sector 0 has the new data", (await rpmb.read(0, 1)).equals(data), true);
});
