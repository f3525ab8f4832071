// Boots one guest for a whole test file, on a drive that is served through all three doors.
//
//   const guest = useGuest({ transport: "pcie" });
//   test("...", async () => {
//     await guest.host("fault", "add", ...);          // opaldrive fault DIR add ..., on the host
//     const stdout = await guest.sh("nvme list");     // a bash script that must succeed
//     const output = await guest.refused("dd ...");   // one that must fail
//   });
//
// A file's tests run in order and share the drive, so each `describe` leaves it as it found it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { afterAll, beforeAll, expect, onTestFinished, vi } from "vitest";
import { deviceOptions, HOST_FROM_GUEST, toArguments } from "../../src/vm/attachment.js";
import { buildParts } from "../../src/vm/parts.js";
import { CLI, cli, runCli, spawnCli } from "../support/cli.js";

/** Runs each NUL-ended script that it reads, and answers with a line: the status, then both outputs in base64. */
const AGENT = `while IFS= read -r -d '' script; do
  timeout -k 5 240 bash -e -o pipefail -c "$script" </dev/null >/run/out 2>/run/err
  echo "$? $(base64 -w0 /run/out) $(base64 -w0 /run/err)"
  rm /run/out /run/err
done`;

export async function debian12Qemu() {
  return join((await buildParts("qemu-7.2"))["qemu-7.2"], "bin/qemu-system-x86_64");
}

/** Flags for `opaldrive vm` that show the guest one more door. */
export function alsoAttach(attachment, qemuVersion) {
  return toArguments(deviceOptions(attachment, qemuVersion)).map((word) => `--qemu-arg=${word}`);
}

/** `flags` gives more flags for `opaldrive vm`, from the drive's sockets. */
export function useGuest({ transport, profile = {}, flags = async (_sockets) => [] }) {
  const guest = new Guest();
  beforeAll(() => guest.boot(transport, profile, flags));
  afterAll(() => guest.shutDown());
  return guest;
}

class Guest {
  #folder;
  #sockets;
  #port = 0;
  #server;
  #vm;
  #answers;
  #stderr = "";

  get dir() {
    return join(this.#folder, "drive");
  }

  get port() {
    return this.#port;
  }

  async boot(transport, profile, flags) {
    this.#folder = mkdtempSync(join(tmpdir(), "od-"));
    this.#sockets = { pcie: join(this.#folder, "pcie"), virtio: join(this.#folder, "virtio") };
    const profileFile = join(this.#folder, "profile.json");
    writeFileSync(profileFile, JSON.stringify({ ...profile, opal: { pinCost: 1, ...profile.opal } }));
    await this.host("create", "--profile", profileFile);
    await this.#serve();
    this.#port = (await this.status()).doors.tcp.port;

    const args = ["vm", this.dir, "--transport", transport, ...(await flags(this.#sockets)), "--", AGENT];
    const child = spawn(process.execPath, [CLI, ...args]);
    this.#vm = { child, closed: once(child, "close") };
    child.stdin.on("error", () => {});
    child.stderr.on("data", (text) => {
      this.#stderr += text;
    });
    this.#answers = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    await this.sh("true");
  }

  async shutDown() {
    this.#vm?.child.kill();
    await this.#vm?.closed;
    const stopped = await this.#server?.stop();
    rmSync(this.#folder, { recursive: true, force: true });
    if (stopped) expect(stopped.status, stopped.stderr).toBe(0);
  }

  async run(script) {
    this.#vm.child.stdin.write(`${script}\0`);
    const { value, done } = await this.#answers.next();
    if (done) throw new Error(`the guest is gone\n${this.#stderr}\n${this.#server.stderr}`);
    const [status, ...outputs] = value.split(" ");
    const [stdout, stderr] = outputs.map((text) => Buffer.from(text, "base64").toString());
    return { status: Number(status), stdout, stderr, output: stdout + stderr };
  }

  async sh(script) {
    const { status, stdout, output } = await this.run(script);
    if (status !== 0) {
      const kernel = await this.run("dmesg | tail -n 15");
      throw new Error(`status ${status} from: ${script}\n${output}\n${kernel.stdout}\n${this.#server.stderr}`);
    }
    return stdout.trimEnd();
  }

  async refused(script) {
    const { status, output } = await this.run(script);
    expect(status, `${script}\n${output}`).not.toBe(0);
    return output;
  }

  async json(script) {
    const text = await this.sh(script);
    try {
      return JSON.parse(text);
    } catch {
      throw new Error(`no JSON from: ${script}\n${text.slice(0, 1000)}`);
    }
  }

  /** Waits until a script succeeds. */
  until(script) {
    return this.sh(`until ${script}; do ((SECONDS < 60)); sleep 0.2; done`);
  }

  host(command, ...args) {
    return cli(command, this.dir, ...args);
  }

  /** Runs `opaldrive tcg` on the host, where it starts ten times as fast as in an emulated guest. */
  async tcg(password, ...args) {
    const { status, stderr } = await runCli(["tcg", this.dir, ...args], { env: { OPALDRIVE_PASSWORD: password } });
    expect(status, stderr).toBe(0);
  }

  async status() {
    return JSON.parse(await this.host("status", "--json"));
  }

  /** Adds a fault until the test ends, and gives a function that says how often it has struck. */
  async fault(...args) {
    const { id } = JSON.parse(await this.host("fault", "add", "--json", ...args));
    onTestFinished(() => this.host("fault", "clear"));
    const list = async () => JSON.parse(await this.host("fault", "list", "--json")).faults;
    return async () => (await list()).find((fault) => fault.id === id).struck;
  }

  signalDrive(signal) {
    process.kill(this.#server.pid, signal);
  }

  async killAndRestartDrive() {
    await this.#server.stop("SIGKILL");
    await this.#serve();
  }

  async #serve() {
    this.#server = spawnCli([
      ...["serve", this.dir, "--allow-guest-power-cycle"],
      ...["--vfio-user", this.#sockets.pcie, "--vhost-user", this.#sockets.virtio],
      ...["--tcp", String(this.#port), "--tcp-advertise", HOST_FROM_GUEST],
    ]);
    // Not `said`, which polls in a way that works only inside a test.
    await vi.waitUntil(() => this.#server.ended || this.#server.stderr.includes("ready"), { timeout: 60_000 });
    expect(this.#server.stderr).toContain("ready");
  }
}
