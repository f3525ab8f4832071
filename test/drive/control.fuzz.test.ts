import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { ControlClient } from "../../src/drive/control/client.js";
import { readLines } from "../../src/drive/control/socket.js";
import { MiB } from "../../src/support/size.js";
import { fuzzRuns } from "../support/fuzz.js";
import { controlClient, servedFolder } from "../support/served.js";
import { spoilt } from "../support/spoil.js";

const VALID = [
  { op: "status" },
  { op: "written", nsid: 1 },
  { op: "nvme", queue: "io", command: { opcode: 2, nsid: 1, cdw10: 0, cdw12: 0, receive: 512 } },
  { op: "nvme", queue: "io", command: { opcode: 1, nsid: 1, cdw12: 0, data: Buffer.alloc(512).toString("base64") } },
  { op: "add-fault", fault: { match: { method: "Get" }, action: { kind: "truncate", bytes: 1 }, nth: 1, times: 2 } },
  { op: "clear-faults", id: 1 },
  { op: "snapshot", order: { verb: "delete", name: "none", replace: false } },
];

async function rawConnection(dir) {
  const socket = connect(join(dir, "control.sock")).on("error", () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  return socket;
}

test("every line gets exactly one answer, and the drive goes on", async () => {
  const { dir } = await servedFolder();
  const socket = await rawConnection(dir);
  const replies = readLines(socket);
  const line = fc.oneof(
    fc.oneof(fc.jsonValue(), ...VALID.map(spoilt)).map((value) => JSON.stringify(value)),
    fc.uint8Array().map((bytes) => bytes.filter((byte) => byte !== 0x0a)),
    fc.constant("[".repeat(20_000)),
  );
  const property = fc.asyncProperty(line, async (bytes) => {
    socket.write(Buffer.concat([Buffer.from(bytes), Buffer.from("\n")]));
    expect(Object.keys(JSON.parse((await replies.next()).value)).join()).toMatch(/^(result|error)$/);
  });
  await fc.assert(property, { numRuns: fuzzRuns(1500) });
  expect(await (await controlClient(dir)).request({ op: "doors" })).toEqual({ vhostUser: [] });
});

test("a client that stalls, never reads or never ends its line holds nobody up", async () => {
  const { dir } = await servedFolder();
  (await rawConnection(dir)).write('{"op":"sta');
  (await rawConnection(dir)).pause().write('{"op":"status"}\n'.repeat(20_000));
  const endless = await rawConnection(dir);
  endless.resume().write(Buffer.alloc(7 * MiB, "x"));
  await new Promise((closed) => endless.on("close", closed));
  expect((await (await controlClient(dir)).request({ op: "status" })).namespaces).toHaveLength(1);
});

test("a thousand connections leave no descriptor or controller behind", async () => {
  const { dir, drive } = await servedFolder();
  const held = () => [readdirSync("/proc/self/fd").length, [...drive.doorSide.controllers()].length];
  const before = held();
  for (let count = 0; count < 1000; count++) {
    const client = await ControlClient.connect(dir);
    await client.admin({ opcode: 0x0a, cdw10: 0x07 });
    await client.close();
  }
  await expect.poll(held).toEqual(before);
});
