// The control script, called as blktests calls it.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { connectTcp, NvmeClient } from "../../src/index.js";
import { SCRIPTS } from "../../src/vm/parts.js";
import { CLI } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

const SCRIPT = join(SCRIPTS, "guest/bin/blktests-target");

async function freePort() {
  const holder = createServer().listen(0, "127.0.0.1");
  await once(holder, "listening");
  const { port } = holder.address();
  await once(holder.close(), "close");
  return port;
}

function bothEnds() {
  const [cwd, bin, temporary] = [scratchFolder(), scratchFolder(), scratchFolder()];
  symlinkSync(CLI, join(bin, "opaldrive"));
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}`, TMPDIR: temporary, NVME_IMG_SIZE: "8m" };
  return {
    call: async (...args) => (await promisify(execFile)(SCRIPT, args, { cwd, env })).stdout.trim(),
    leftBehind: () => [...readdirSync(cwd), ...readdirSync(temporary)],
    async serve(port) {
      const child = spawn(SCRIPT, ["serve", "dual-port", String(port)], { cwd, env });
      const closed = once(child, "close");
      const stop = () => {
        child.kill();
        return closed;
      };
      const server = { stderr: "", stop };
      child.stderr.on("data", (text) => {
        server.stderr += text;
      });
      onTestFinished(server.stop);
      await expect.poll(() => server.stderr).toContain("ready");
      return server;
    },
  };
}

test("a drive with the names that blktests was told is there from setup to cleanup", async () => {
  const { call, serve, leftBehind } = bothEnds();
  const server = await serve(await freePort());
  const [port, nqn, uuid] = await Promise.all(
    ["trsvid", "subsysnqn", "subsys-uuid"].map((name) => call("config", `--show-${name}`)),
  );
  const connect = () => connectTcp({ host: "127.0.0.1", port: Number(port), nqn });
  const setUp = () => call("setup", "--subsysnqn", nqn, "--subsys-uuid", uuid, "--hostnqn", "nqn.2026-01.test:host");

  await setUp();
  const initiator = await connect();
  const { size, nguid } = await new NvmeClient(initiator).identifyNamespace(1);
  expect([size, nguid.toString("hex")]).toEqual([16384, uuid.replaceAll("-", "")]);
  await initiator.close();
  await call("cleanup", "--subsysnqn", nqn);
  await expect(connect()).rejects.toThrow(/refused/i);

  await setUp();
  expect(await server.stop()).toEqual([0, null]);
  await expect(connect()).rejects.toThrow(/refused/i);
  expect(leftBehind()).toEqual([]);
});

test("a setup that the drive cannot meet fails, and says why", async () => {
  const { call, serve } = bothEnds();
  await expect(call("config", "--show-trtype")).rejects.toThrow("first run 'blktests-target serve'");
  const server = await serve(await freePort());
  await expect(call("setup", "--subsysnqn", "nqn.a", "--hostkey", "key")).rejects.toThrow("does not authenticate");
  for (const [nqn, why] of [
    ["no-nqn", "identity.nqn"],
    ['nqn."', "not an NQN"],
  ]) {
    await expect(call("setup", "--subsysnqn", nqn)).rejects.toThrow("the setup failed");
    await expect.poll(() => server.stderr).toContain(why);
  }
});
