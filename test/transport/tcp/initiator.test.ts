import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ProtocolError } from "../../../src/host/errors.js";
import { connectTcp } from "../../../src/host/nvme/tcp.js";
import { io, sectors } from "../../nvme/host.js";
import { dwords } from "../../support/vfio-user-client.js";
import { bytesOf } from "../door-rig.js";
import { listen, MOCK_NQN, MockTarget, response } from "./mock-target.js";
import { tcpDoor } from "./rig.js";
import {
  C2H_DATA,
  C2H_TERM,
  greeting,
  H2C_DATA,
  H2C_TERM,
  IC_RESP,
  LAST,
  pdu,
  R2T,
  SUCCESS,
  transfer,
  Wire,
} from "./wire.js";

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const HOST_NQN = `nqn.2014-08.org.nvmexpress:uuid:${UUID}`;

async function connectTo({ port }, options) {
  const initiator = await connectTcp({ host: "127.0.0.1", port, ...options });
  onTestFinished(() => initiator.close());
  return initiator;
}

describe.each([false, true])("on our own door, with digests %s", (digests) => {
  test("more commands than a queue holds all get their own data", async () => {
    const initiator = await connectTo(await tcpDoor(), { digests });
    const contents = Array.from({ length: 200 }, (_, index) => sectors(index % 2 ? 1 : 20, index));
    await Promise.all(contents.map((data, index) => initiator.io(io.write(1, 20 * index, data))));
    const reads = await Promise.all(
      contents.map((data, index) => initiator.io(io.read(1, 20 * index, data.length / 512))),
    );
    expect(reads.every(({ status, data }, index) => status === 0 && data.equals(contents[index]))).toBe(true);
  });

  test("a lost link fails each command until a reset connects again", async () => {
    const door = await tcpDoor();
    const initiator = await connectTo(door, { digests });
    await door.drive.powerCycle({ cold: true });
    await expect(initiator.io(io.flush(1))).rejects.toThrow(/^the NVMe\/TCP target on port \d+ of 127.0.0.1 /);
    for (let resets = 0; resets < 2; resets++) await initiator.resetController();
    expect((await initiator.io(io.read(1, 2 ** 20, 1))).status).toBe(0x080);
    await initiator.close();
    await expect(initiator.io(io.flush(1))).rejects.toThrow();
    await expect(initiator.resetController()).rejects.toThrow("has been closed");
  });
});

describe("on a target unlike ours", () => {
  test("it finds the subsystem's port and controller by discovery, and moves data", async () => {
    const target = await MockTarget.start();
    const initiator = await connectTo({ port: target.discoveryPort });
    const data = randomBytes(21 * 512);
    expect((await initiator.io(io.write(1, 2, data))).status).toBe(0);
    expect(target.disk.subarray(1024, 1024 + data.length)).toEqual(data);
    expect(await initiator.io(io.read(1, 2, 21))).toEqual({ status: 0, result: 0, data });
  });

  test("it sends these bytes", async () => {
    const target = await MockTarget.start();
    const initiator = await connectTo(target, { hostNqn: HOST_NQN });
    expect(target.heard[0]).toEqual(Buffer.concat([bytesOf("00 00 80 00 80000000")], 128));
    const zeros = (count) => "00".repeat(count);
    const ioConnect = Buffer.concat([
      bytesOf(
        `04 00 48 60 60040000 7f40 0100 01000000 ${zeros(24)} 00040000 00000001 0000 0100 0700 0000 ${zeros(16 + 24)}`,
      ),
      Buffer.concat([bytesOf(`${UUID.replaceAll("-", "")} 0500`)], 256),
      Buffer.concat([Buffer.from(MOCK_NQN)], 256),
      Buffer.concat([Buffer.from(HOST_NQN)], 512),
    ]);
    expect(target.heard.splice(0).at(-1)).toEqual(ioConnect);
    await initiator.io(io.write(1, 2, sectors(9, 1)));
    expect(target.heard).toEqual([
      bytesOf(
        `04 00 48 00 48000000 0140 0200 01000000 ${zeros(24)} 00120000 0000005a 02000000 00000000 08000000 ${zeros(12)}`,
      ),
      Buffer.concat([bytesOf(`06 00 18 20 20100000 0200 0001 00000000 00100000 ${zeros(12)}`), sectors(8, 1)]),
      Buffer.concat([bytesOf(`06 04 18 20 20020000 0200 0001 00100000 00020000 ${zeros(12)}`), sectors(1, 1)]),
    ]);
  });

  test("it keeps the association alive", async () => {
    const target = await MockTarget.start();
    await connectTo(target, { keepAliveMs: 20 });
    await expect.poll(() => target.entries(0x18).length).toBeGreaterThan(2);
  });

  test("a wrong data digest fails the command alone", async () => {
    const { port } = await tcpDoor();
    const spoiling = await listen(async (host) => {
      const door = new Wire(connect(port, "127.0.0.1"));
      host.socket.pipe(door.socket);
      for (let bytes = await door.next(); bytes; bytes = await door.next()) {
        if (bytes.length === 28 + 512 + 4) bytes[100] ^= 1;
        host.send(bytes);
      }
    });
    const initiator = await connectTo({ port: spoiling }, { digests: true });
    expect((await initiator.io(io.read(1, 0, 1))).status).toBe(0x022);
    expect((await initiator.io(io.read(1, 0, 2))).status).toBe(0);
  });
});

describe("connecting fails with the cause and the cure", () => {
  const refuseConnect =
    (status, result) =>
    ({ opcode, type, id }) =>
      opcode === 0x7f && type === 1 && response(id, status, result);
  const controllerStatus =
    (value) =>
    ({ opcode, type, cdw11, id }) =>
      opcode === 0x7f && type === 4 && cdw11 === 0x1c && response(id, 0, value);

  test.each([
    [
      "another protocol",
      { greeting: Buffer.from("SSH-2.0-OpenSSH\r\n") },
      {},
      /does not follow the protocol .*; check the port$/,
    ],
    ["silence", { greeting: Buffer.alloc(0) }, { timeoutMs: 50 }, /did not answer within 0.05 s; check the address/],
    ["a tiny MAXH2CDATA", { greeting: greeting(IC_RESP, { limit: 4 }) }, {}, /MAXH2CDATA is too small/],
    ["no digests", {}, { digests: true }, /does not agree to digests being on; turn them off$/],
    ["an unknown NQN", {}, { nqn: "nqn.x" }, /refused Connect for nqn.x: invalid parameters; check the NQN$/],
    ["no subsystem", { subsystems: [] }, {}, /lists no subsystem for this host; give its NQN$/],
    [
      "two subsystems",
      { subsystems: ["nqn.a", "nqn.b\x1b"] },
      {},
      /several subsystems; name one of nqn.a, nqn.b[ -~]+$/,
    ],
    [
      "an unwelcome host",
      { meddle: refuseConnect(0x184) },
      { hostNqn: "nqn.me" },
      /does not admit the host nqn.me; allow it/,
    ],
    ["authentication", { meddle: refuseConnect(0, 0x20001) }, {}, /wants authentication/],
    ["a fatal status", { meddle: controllerStatus(2) }, {}, /does not follow CC.EN \(CSTS is 2h\)/],
  ])("%s", async (_, settings, options, message) => {
    await expect(connectTo(await MockTarget.start(settings), options)).rejects.toThrow(message);
  });

  test("nothing listening", async () => {
    // The near end of a connection holds a port on which nothing can be listening.
    const socket = connect(await listen(() => {}), "127.0.0.1").on("error", () => {});
    await once(socket, "connect");
    await expect(connectTo({ port: socket.localPort })).rejects.toThrow(
      /cannot be reached \(ECONNREFUSED\); check the address/,
    );
  });

  test("a port or a time that cannot be", async () => {
    await expect(connectTo(await MockTarget.start(), { timeoutMs: Infinity })).rejects.toThrow("give a timeoutMs");
    await expect(connectTo({ port: 65536 })).rejects.toThrow("65536 is not a port");
  });
});

describe("a bad answer ends the link, and the target is told", () => {
  const [READ, WRITE] = [io.read(1, 0, 2), io.write(1, 0, sectors(2))];
  const data = (id, fields) => transfer(C2H_DATA, { id, data: sectors(1), ...fields });
  const ask = (id, fields) => transfer(R2T, { id, length: 512, ...fields });

  test.each([
    ["a response to nothing", READ, (id) => response(id + 1), /command \d+ is not running/],
    ["success without data", READ, (id) => response(id), /a Read succeeded with 0 of its 1024 bytes/],
    ["success after half the data", READ, (id) => data(id, { flags: LAST | SUCCESS }), /512 of its 1024 bytes/],
    ["success before the last data", READ, (id) => data(id, { data: sectors(2), flags: SUCCESS }), /bad Flags/],
    ["too much data", READ, (id) => data(id, { data: sectors(3) }), /exceeds its command's buffer/],
    ["a gap in the data", READ, (id) => data(id, { offset: 512 }), /bad TransferOffset/],
    ["an R2T for a read", READ, ask, /exceeds its command's buffer/],
    ["an R2T for the same bytes again", WRITE, (id) => Buffer.concat([ask(id), ask(id)]), /bad TransferOffset/],
    ["a host's PDU", WRITE, (id) => transfer(H2C_DATA, { id, data: sectors(1) }), /bad Type/],
    ["a second ICResp", WRITE, () => greeting(IC_RESP), /only once/],
  ])("%s", async (_, command, answer, message) => {
    const target = await MockTarget.start({ meddle: ({ isIo, id }) => isIo && answer(id) });
    const failure = await (await connectTo(target)).io(command).catch((error) => error);
    expect(failure).toBeInstanceOf(ProtocolError);
    expect(failure.message).toMatch(message);
    await expect.poll(() => target.heard.at(-1)[0]).toBe(H2C_TERM);
  });
});

test.each([
  ["ends the connection", () => pdu(C2H_TERM, dwords(3, 0, 0, 0)), /ended the connection with HeaderDigestError/],
  ["hangs up", (wire) => wire.socket.end() && Buffer.alloc(0), /closed the connection/],
])("a target that %s fails the commands under way", async (_, act, message) => {
  const initiator = await connectTo(await MockTarget.start({ meddle: ({ isIo }, wire) => isIo && act(wire) }));
  await Promise.all([1, 2].map(() => expect(initiator.io(io.flush(1))).rejects.toThrow(message)));
});

test("a target that stops in the middle of a PDU fails the command after a minute, but no event request", async () => {
  const meddle = ({ isIo, opcode, id }) => (isIo || opcode === 0x0c) && response(id).subarray(0, 9 * isIo);
  const target = await MockTarget.start({ meddle });
  const initiator = await connectTo(target);
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  initiator.admin({ opcode: 0x0c }).catch(() => {});
  const failed = expect(initiator.io(io.flush(1))).rejects.toThrow(/did not answer within 60 s/);
  await vi.advanceTimersByTimeAsync(60_000);
  await failed;
  expect((await initiator.admin({ opcode: 0x18 })).status).toBe(0);
});
