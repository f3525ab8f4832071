import { closeSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { silentLog } from "../../../src/support/log.js";
import { listenUnix } from "../../../src/transport/socket/listener.js";
import { closedLater } from "../../addon/descriptors.js";
import { scratchFolder } from "../../support/scratch.js";

function listening(path = join(scratchFolder(), "door")) {
  const [clients, warnings] = [[], []];
  const listener = listenUnix(path, { ...silentLog, warn: (text) => warnings.push(text) }, (fd) => {
    const client = {};
    client.finished = new Promise((resolve) => (client.close = resolve)).then(() => closeSync(fd));
    clients.push(client);
    return client;
  });
  onTestFinished(() => listener.close());
  return { path, listener, clients, warnings, connect: () => closedLater(addon().connect(path)) };
}

test("a second client waits, with a warning, until the first has finished", async () => {
  const { clients, warnings, connect } = listening();
  connect();
  connect();
  await expect.poll(() => warnings).toEqual([expect.stringContaining("one client at a time")]);
  expect(clients).toHaveLength(1);
  clients[0].close();
  await expect.poll(() => clients.length).toBe(2);
});

test("a stale socket is replaced, and closing sends the client away and removes the socket", async () => {
  const path = join(scratchFolder(), "door");
  closeSync(addon().listen(path));
  const { listener, clients, connect } = listening(path);
  const fd = connect();
  await expect.poll(() => clients.length).toBe(1);
  await listener.close();
  expect(addon().receive(fd, Buffer.alloc(1), 0, [])).toBe(0);
  expect(existsSync(path)).toBe(false);
});

test("closing leaves alone what another has put in the socket's place", async () => {
  const { path, listener } = listening();
  rmSync(path);
  writeFileSync(path, "theirs");
  await listener.close();
  expect(readFileSync(path, "utf8")).toBe("theirs");
});

test("a path of 107 bytes works, and a longer one gets a line with the cause and the cure", () => {
  const longest = `${scratchFolder()}/`.padEnd(107, "s");
  listening(longest).connect();
  expect(() => listening(`${longest}s`)).toThrow(/^[^\n]*too long \(108 bytes; Linux allows 107\); choose a shorter/);
});

test("a socket in use, a file and a missing folder are each refused by name", () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "file"), "");
  expect(() => listening(listening().path)).toThrow("is in use; stop what listens there");
  expect(() => listening(join(folder, "file"))).toThrow("is not a socket; remove it");
  expect(() => listening(join(folder, "missing/door"))).toThrow("does not exist; create it");
  expect(() => listening("")).toThrow("is empty");
});
