import { describe, expect, test } from "vitest";
import { nvmeStateSchema } from "../../src/nvme/state.js";
import { FolderStore } from "../../src/store/folder-store.js";
import { admin, fullDisk, healthyDisk, INVALID_FIELD, sectors, testBench } from "./host.js";
import {
  configurationBlock,
  exchange,
  frame,
  KEY,
  parseResponse,
  permit,
  programKey,
  rpmbAddress,
} from "./rpmb-host.js";

const NONCE = Buffer.from("sixteen byte non");
const WRONG_KEY = Buffer.alloc(32, 9);
const LAST_COUNT = 0xffffffff;

const write = (host, fields) => exchange(host, { type: 3, data: sectors(1, "secret"), ...fields });
const read = (host, fields) => exchange(host, { type: 4, sectors: 1, nonce: NONCE, ...fields });
const counter = async (host, fields) => (await exchange(host, { type: 2, ...fields })).counter;
const permits = async (host) => (await exchange(host, { type: 7 })).data[2];

async function keyed(nvme = {}) {
  const bench = await testBench({ nvme });
  expect(await programKey(bench.host)).toMatchObject({ result: 0 });
  return bench;
}

test("before there is a key every request gets result 7, unsigned", async () => {
  const { host } = await testBench();
  for (const type of [2, 3, 4, 6, 7]) {
    const response = await exchange(host, { type, sectors: 1, data: sectors(1) });
    expect(response).toMatchObject({ type: type << 8, result: 7 });
    expect(response.bytes.subarray(191, 223)).toEqual(Buffer.alloc(32));
  }
});

test("the key is programmed once, and its response is all zeros but the type", async () => {
  const bench = await testBench();
  expect((await programKey(bench.host)).bytes.toString("hex")).toBe(`${"00".repeat(254)}0001`);
  const { host } = await bench.crash();
  expect(await programKey(host, 0, WRONG_KEY)).toMatchObject({ type: 0x100, result: 5 });
  expect(await exchange(host, { type: 2 })).toMatchObject({ result: 0, signed: true });
});

test("a response's MAC is the one that openssl gives", async () => {
  const { host } = await keyed();
  const { bytes } = await exchange(host, { type: 2, nonce: NONCE });
  expect(bytes.toString("hex", 223)).toBe(`00${NONCE.toString("hex")}${"00".repeat(14)}0002`);
  // printf '\0sixteen byte non\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\2' | openssl sha256 -hmac 'the RPMB key the RPMB key the RP'
  expect(bytes.toString("hex", 191, 223)).toBe("a9cce79282680ecd474d4d9a374817be6c8ccfb901140c266c5289e554f0eab1");
});

test("data is written and read back, signed, and outlives the process, Format and Sanitize", async () => {
  const bench = await keyed();
  const data = sectors(7, "seven sectors");
  expect(await write(bench.host, { address: 249, data })).toMatchObject({
    type: 0x300,
    result: 0,
    counter: 1,
    address: 249,
    sectors: 0,
    signed: true,
  });
  const { host, clock } = await bench.crash();
  await host.ok(admin.format(1, 0, 2), admin.sanitize(4));
  await clock.advance(1000);
  await expect.poll(() => host.status(admin.securityReceive(0, 16))).toBe(0);
  expect(await read(host, { address: 249, sectors: 7 })).toMatchObject({
    type: 0x400,
    result: 0,
    nonce: NONCE,
    counter: 0,
    address: 249,
    sectors: 7,
    data,
    signed: true,
  });
  expect([(await read(host, { address: 248 })).data, await counter(host)]).toEqual([sectors(1), 1]);
});

test.each([
  ["no sectors", { data: sectors(0) }, 1],
  ["more sectors than one access takes", { data: sectors(8) }, 1],
  ["a wrong key", { mac: WRONG_KEY }, 2],
  ["a wrong key and a wrong counter", { mac: WRONG_KEY, counter: 5 }, 2],
  ["a wrong counter", { counter: 1 }, 3],
  ["an address past the end", { address: 256 }, 4],
  ["an end past the end, and a wrong key", { address: 255, data: sectors(2), mac: WRONG_KEY }, 4],
  ["an address that wraps", { address: 0xffffffff, data: sectors(2) }, 4],
])("a write with %s gets its result, signed, and changes nothing", async (_, fields, result) => {
  const { host } = await keyed();
  expect(await write(host, fields)).toMatchObject({ type: 0x300, result, counter: 0, signed: true });
  expect([(await read(host)).data, await counter(host)]).toEqual([sectors(1), 0]);
});

test("the MAC covers every byte from the target on", async () => {
  const { host } = await keyed();
  for (const offset of [224, 239, 240, 244, 252, 256, 767]) {
    const request = frame({ type: 3, data: sectors(1) });
    request[offset] ^= 1;
    await host.ok(admin.securitySend(rpmbAddress(0), request));
    expect(parseResponse(await host.data(admin.securityReceive(rpmbAddress(0), 256))).result, `byte ${offset}`).toBe(2);
  }
});

test("a replay is refused, even one sent at the same moment", async () => {
  const { host } = await keyed();
  const request = admin.securitySend(rpmbAddress(0), frame({ type: 3, data: sectors(1, 1) }));
  await Promise.all([host.ok(request), host.ok(request)]);
  expect(await write(host, { counter: 0 })).toMatchObject({ result: 3, counter: 1 });
});

test("a read outside the target gets result 4 and zeros", async () => {
  const { host } = await keyed({ rpmbSize: "256K" });
  expect(await read(host, { address: 511 })).toMatchObject({ result: 0 });
  expect(await read(host, { address: 512 })).toMatchObject({ result: 4, signed: true, data: sectors(1) });
  expect(await read(host, { sectors: 0 })).toMatchObject({ result: 1, signed: true });
});

test("an unknown request, or a response that nothing asked for, gets result 1", async () => {
  const { host } = await keyed();
  expect(await exchange(host, { type: 8 })).toMatchObject({ result: 1, type: 0 });
  const fresh = (await testBench()).host;
  expect(parseResponse(await fresh.data(admin.securityReceive(rpmbAddress(0), 256)))).toMatchObject({ result: 1 });
  expect(await exchange(fresh, { type: 5 })).toMatchObject({ result: 1 });
});

test("a full disk gives result 5, and an unreadable one result 6", async () => {
  const { host, folder } = await keyed();
  folder.failure = fullDisk;
  expect(await write(host)).toMatchObject({ result: 5, counter: 0, signed: true });
  folder.failure = healthyDisk;
  folder.openIfPresent = () => ({ read: () => Promise.reject(new Error("EIO")), close() {} });
  expect(await read(host)).toMatchObject({ result: 6, signed: true });
  delete folder.openIfPresent;
});

test("a counter stops at its last value, after which results have bit 7 and writes fail", async () => {
  const { host, drive, folder } = await keyed();
  await drive.replaceFiles(async () => {
    const store = await FolderStore.open(folder);
    const rpmb = { targets: [{ key: KEY.toString("hex"), counter: LAST_COUNT - 1 }], configurationCounter: LAST_COUNT };
    await store.update((change) => change.put("nvme", { ...store.load("nvme", nvmeStateSchema(drive.profile)), rpmb }));
  });
  expect(await write(host, { counter: LAST_COUNT - 1 })).toMatchObject({ result: 0x80, counter: LAST_COUNT });
  expect(await write(host, { counter: LAST_COUNT, address: 999 })).toMatchObject({
    result: 0x85,
    counter: LAST_COUNT,
    signed: true,
  });
  expect(await read(host)).toMatchObject({ result: 0x80, data: sectors(1, "secret"), signed: true });
  expect(await permit(host, 3)).toMatchObject({ result: 0x85 });
});

test("each target has its own key, counter, data and pending response", async () => {
  const { host } = await keyed({ rpmbTargets: 2 });
  const second = { target: 1, key: WRONG_KEY };
  expect(await read(host, second)).toMatchObject({ result: 7, target: 1 });
  await programKey(host, 1, WRONG_KEY);
  expect(await write(host, second)).toMatchObject({ result: 0, target: 1, signed: true });
  expect([await counter(host), (await read(host)).data]).toEqual([0, sectors(1)]);
  expect(parseResponse(await host.data(admin.securityReceive(rpmbAddress(1), 256)))).toMatchObject({ type: 0x300 });
});

test("a misaddressed or short frame fails the command itself", async () => {
  const { host } = await keyed({ rpmbTargets: 2 });
  const commands = [
    admin.securitySend(rpmbAddress(1), frame({ type: 2, target: 0 })),
    admin.securitySend(rpmbAddress(2), frame({ type: 2, target: 2 })),
    admin.securityReceive(rpmbAddress(2), 256),
    admin.securitySend(0xea000200, frame({ type: 2 })),
    admin.securitySend(rpmbAddress(0), frame({ type: 2 }).subarray(0, 252)),
    admin.securitySend(rpmbAddress(0), frame({ type: 3, sectors: 2, data: sectors(1) })),
  ];
  for (const command of commands) expect(await host.status(command)).toBe(INVALID_FIELD);
});

test("a transfer length of 0, as nvme-cli gives it, leaves the length to the frame", async () => {
  const { host } = await keyed();
  const send = (fields) => ({ ...admin.securitySend(rpmbAddress(0), frame(fields)), cdw11: 0 });
  await host.ok(send({ type: 3, data: sectors(2, 7) }), send({ type: 4, sectors: 2 }));
  const response = await host.data({ ...admin.securityReceive(rpmbAddress(0), 1280), cdw11: 0 });
  expect(parseResponse(response)).toMatchObject({ result: 0, signed: true, data: sectors(2, 7) });
});

describe("the Device Configuration Block", () => {
  test("has a counter of its own, which refuses a replay", async () => {
    const { host } = await keyed();
    expect(await permit(host, 0xff)).toMatchObject({ type: 0x600, result: 0, counter: 1, signed: true });
    expect(await exchange(host, { type: 7, nonce: NONCE })).toMatchObject({
      type: 0x700,
      result: 0,
      nonce: NONCE,
      counter: 1,
      sectors: 1,
      data: configurationBlock(0, 0, 3),
      signed: true,
    });
    expect(await exchange(host, { type: 6, counter: 0, data: configurationBlock() })).toMatchObject({ result: 3 });
    expect([await counter(host), await permits(host)]).toEqual([0, 3]);
  });

  test.each([
    ["a wrong key", {}, { mac: WRONG_KEY }, 2],
    ["two sectors", {}, { data: sectors(2, 3) }, 1],
    ["boot partition protection", {}, { data: configurationBlock(1, 0, 3) }, 5],
    ["another target", { rpmbTargets: 2 }, { target: 1 }, 8],
    ["permits for states that the drive lacks", { writeProtection: "basic" }, {}, 8],
  ])("refuses %s", async (_, nvme, fields, result) => {
    const { host } = await keyed(nvme);
    expect(await exchange(host, { type: 6, data: configurationBlock(0, 0, 3), ...fields })).toMatchObject({ result });
    expect(await exchange(host, { type: 7 })).toMatchObject({ counter: 0, data: configurationBlock() });
  });

  test.each([
    ["a controller reset", ({ host }) => host.reset()],
    ["a function level reset", ({ host }) => [host.controller.reset(), host.reset()]],
    ["the end of an association", (bench) => bench.connect("tcp").controller.close()],
    ["a power cycle", ({ drive }) => drive.powerCycle()],
    ["the death of the process", (bench) => bench.crash()],
  ])("loses its permits, but not its counter, in %s", async (_, event) => {
    const bench = await keyed();
    await permit(bench.host, 3);
    await event(bench);
    expect(await exchange(bench.host, { type: 7 })).toMatchObject({ counter: 1, data: configurationBlock() });
  });

  test("keeps its permits when a local host, such as opaldrive status, comes and goes", async () => {
    const { host, drive } = await keyed();
    await permit(host, 2);
    await drive.connect().close();
    expect(await permits(host)).toBe(2);
  });
});
