// The profile's properties are listed, and kept to.
import { expect, test } from "vitest";
import { decodeMessages } from "../../src/tcg/spec/messages.js";
import {
  ADMIN_SP,
  authenticate,
  bytes,
  call,
  DATA_STORE,
  get,
  login,
  MANAGER,
  MSID,
  PSID,
  result,
  SID,
  setBytes,
  text,
  wire,
  wireOf,
} from "./wire.js";

const CLOSE_SESSION = "000000000000ff06";
const offer = (name, value) => `F2 ${text(name)} 84${value.toString(16).padStart(8, "0")} F3`;

async function properties(host, offers) {
  const reply = await host.askManager(call(MANAGER, "000000000000FF01", `F200 F0 ${offers} F1 F3`));
  const [{ values }] = decodeMessages(bytes(reply));
  return [values[0], values[1].value].map((pairs) => pairs.map(({ name, value }) => `${name} ${value}`));
}

test("Properties lists what the profile names, in its order", async () => {
  const tper = {
    MaxSessions: 1,
    MaxComPacketSize: 66048,
    MaxResponseComPacketSize: 4096,
    MaxPacketSize: 66000,
    MaxIndTokenSize: 65540,
    MaxAggTokenSize: 65540,
    MaxPackets: 1,
    MaxSubpackets: 1,
    MaxMethods: 1,
    MaxAuthentications: 5,
    MaxTransactionLimit: 1,
    DefSessionTimeout: 300000,
    MinSessionTimeout: 5000,
    DefTransTimeout: 7,
    AckNak: 0,
  };
  const granted = {
    MaxComPacketSize: 4096,
    MaxResponseComPacketSize: 4096,
    MaxPacketSize: 4076,
    MaxIndTokenSize: 4040,
    MaxPackets: 1,
    MaxSubpackets: 1,
    MaxMethods: 1,
    Asynchronous: 0,
  };
  const host = await wire({
    properties: Object.keys(tper),
    hostProperties: Object.keys(granted),
    propertyTimes: { DefTransTimeout: 7 },
    maxComPacketSize: 66048,
    maxResponseComPacketSize: 4096,
    maxPacketSize: 66000,
    maxIndTokenSize: 65540,
    maxAuthentications: 5,
    sessionTimeoutMs: 300000,
    minSessionTimeoutMs: 5000,
  });
  const offers = Object.keys(granted).map((name) => offer(name, name === "Asynchronous" ? 1 : 1 << 20));
  const lines = (values) => Object.entries(values).map((pair) => pair.join(" "));
  expect(await properties(host, offers.join(""))).toEqual([lines(tper), lines(granted)]);
  await host.activate();
  expect(await host.ask(get(DATA_STORE, "F202 820F00 F3"), 4096)).toHaveLength(2 * (0xf01 + 4 + 8));
  expect(await host.ask(get(DATA_STORE, "F202 821000 F3"), 4096)).toBe(result("", "11"));
});

test("a token longer than MaxIndTokenSize aborts its session (Core 5.2.2.4.1.5)", async () => {
  const host = await (await wire({ maxIndTokenSize: 3000 })).activate();
  expect(await host.ask(setBytes(DATA_STORE, 0, 2996))).toBe(result(""));
  expect(await host.ask(setBytes(DATA_STORE, 0, 2997))).toContain(CLOSE_SESSION);
  expect(host.mistakes().join()).toContain("MaxIndTokenSize, 3000");
});

test("so does a Packet longer than MaxPacketSize (Core 5.2.2.4.1.2)", async () => {
  const host = await (await wire({ maxPacketSize: 3000 })).activate();
  const tokensOf = (size) => setBytes(DATA_STORE, 0, size - bytes(setBytes(DATA_STORE, 0, 0)).length);
  expect(await host.ask(tokensOf(3000 - 36))).toBe(result(""));
  expect(await host.ask(tokensOf(3000 - 35))).toContain(CLOSE_SESSION);
  expect(host.mistakes().join()).toContain("MaxPacketSize, 3000");
});

test.each([
  [2, "00"],
  [3, "01"],
])("with MaxAuthentications %i, a second authority beside Anybody gets %s", async (maxAuthentications, answer) => {
  const host = await wireOf({ identity: { psid: "label" }, opal: { maxAuthentications } });
  await host.start(ADMIN_SP, login(SID, MSID));
  expect(await host.ask(authenticate(PSID, "label"))).toBe(result(answer));
});

test.each([
  [0, "0c"],
  [99, "0c"],
  [100, "00"],
  [300, "00"],
  [301, "0c"],
])("between 100 and 300 ms, a SessionTimeout of %i gets %s (Core 5.2.3.1.9)", async (timeout, status) => {
  const host = await wire({ minSessionTimeoutMs: 100, sessionTimeoutMs: 200, maxSessionTimeoutMs: 300 });
  expect(await host.start(ADMIN_SP, `F205 82${timeout.toString(16).padStart(4, "0")} F3`)).toBe(status);
});
