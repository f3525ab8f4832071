// The built command, with vfio-user:SOCKET as its target.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { cli, runCli, spawnCli, startServe } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

async function served() {
  const folder = scratchFolder();
  const [dir, profile, socket] = ["drive", "profile.json", "socket"].map((name) => join(folder, name));
  writeFileSync(
    profile,
    JSON.stringify({ identity: { pciVendorId: 0x1b36 }, opal: { pinCost: 1, baseComId: 0x1004 } }),
  );
  await cli("create", dir, "--profile", profile);
  return { server: await startServe(dir, "--vfio-user", socket), target: `vfio-user:${socket}` };
}

test("conformance, tcg and profile from work, one after the other", async () => {
  const { target } = await served();
  const only = ["nvme/queues", "opal/ranges/every-command"].flatMap((pattern) => ["--only", pattern]);
  const report = JSON.parse(await cli("conformance", target, "--destroy-data", "--json", ...only));
  expect(report).toMatchObject({ passed: report.cases.length, failed: 0, reverted: true });
  expect(await cli("tcg", target, "discover")).toContain("ComID 1004h");
  expect(JSON.parse(await cli("profile", "from", target)).identity.pciVendorId).toBe("0x1B36");
});

test("a server that dies ends the run, which says so", async () => {
  const { server, target } = await served();
  const run = spawnCli(["conformance", target, "--destroy-data", "--only", "nvme"]);
  await run.said("Testing 10%");
  await server.stop("SIGKILL");
  const { status, stderr } = await run.exited;
  expect(status).toBe(1);
  expect(stderr).toContain("the vfio-user connection has ended");
});

test.for([
  [["tcg", "TARGET", "discover"], undefined, "there is no such socket"],
  [["profile", "from", "TARGET"], "", "connection has ended"],
  [["conformance", "TARGET", "--destroy-data"], "HTTP/1.1 400 Bad Request\r\n\r\n", "a vfio-user server that no other"],
  [["tcg", "TARGET", "discover", "--timeout", "1"], null, "did not answer Version in 1 s"],
])("%j gives one line for a peer that answers %j", async ([words, answer, message]) => {
  const socket = join(scratchFolder(), "socket");
  if (answer !== undefined) {
    const server = createServer((peer) =>
      peer.on("error", () => {}).once("data", () => answer === null || peer.end(answer)),
    );
    await once(server.listen(socket), "listening");
    onTestFinished(() => server.close());
  }
  const { status, stdout, stderr } = await runCli(words.map((word) => word.replace("TARGET", `vfio-user:${socket}`)));
  expect({ status, stdout, lines: stderr.trimEnd().split("\n") }).toEqual({
    status: 1,
    stdout: "",
    lines: [expect.stringContaining(message)],
  });
});
