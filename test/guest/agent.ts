// An `opaldrive vm` whose guest runs scripts for a test. Its other half is agent.sh.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { SerialQueue } from "../../src/support/serial-queue.js";
import { shellWords } from "../../src/vm/shell.js";
import { CLI } from "../support/cli.js";

const AGENT = readFileSync(new URL("agent.sh", import.meta.url), "utf8");
const PATIENCE_MS = 120_000;
/** Nothing runs in a test worker as it is stopped. But then descriptor 3 closes, and this ends even a guest that hangs. */
const KEEPER = `trap 'rm -r "$0"' EXIT; trap : TERM
  { read -r _ <&3; kill 0; } &
  "$@" 3<&-; status=$?
  kill $! 2>/dev/null; exit $status`;

/** The ways to run a script, given `run`, which gives `{ status, stdout, stderr, output }`. */
export class Scripts {
  /** What else may explain a failure. */
  get log() {
    return "";
  }

  /** Gives the output of a script that must succeed. Scripts run under `set -e -o pipefail`. */
  async sh(script) {
    const { status, stdout, output } = await this.run(script);
    if (status !== 0) {
      const kernel = await this.run("dmesg | tail -n 15");
      throw new Error(`status ${status} from: ${script}\n${output}\n${kernel.stdout}\n${this.log}`);
    }
    return stdout.trimEnd();
  }

  /** Gives both outputs of one that must fail. */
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
    return this.sh(`await ${shellWords([script])}`);
  }
}

export class Agent extends Scripts {
  /** It goes when the guest does. */
  folder = mkdtempSync(join(tmpdir(), "od-"));
  isUp = false;
  /** What `opaldrive vm` has said, which includes any oops. */
  stderr = "";
  #vm;
  #closed;
  #fields;
  #turns = new SerialQueue();

  /** Starts `opaldrive vm` with these arguments, in `folder`. It may first have to build the guest. */
  async start(args) {
    const command = [process.execPath, CLI, "vm", ...args, "--", AGENT];
    this.#vm = spawn("sh", ["-c", KEEPER, this.folder, ...command], {
      cwd: this.folder,
      detached: true,
      stdio: ["pipe", "pipe", "pipe", "pipe"],
    });
    this.#vm.stdio[3].on("error", () => {}).resume();
    this.isUp = true;
    this.#closed = once(this.#vm, "close").finally(() => {
      this.isUp = false;
    });
    this.#vm.stdin.on("error", () => {});
    this.#vm.stderr.on("data", (text) => {
      this.stderr += text;
    });
    this.#fields = nulEndedFields(this.#vm.stdout);
    await this.#answer("the boot");
  }

  run(script) {
    return this.#turns.run(() => {
      this.#vm.stdin.write(`${script}\0`);
      return this.patiently(this.#answer(script));
    });
  }

  /** A guest that hangs is stopped, which fails the work. */
  async patiently(work) {
    const timer = setTimeout(() => this.stop(), PATIENCE_MS);
    return work.finally(() => clearTimeout(timer));
  }

  /** Lets the guest power itself off, and gives the status of `vm`. */
  async finish() {
    this.#vm.stdin.end();
    // The process counts as closed only once its output has been read to the end.
    await this.patiently(this.#fields.next());
    return (await this.#closed)[0];
  }

  stop() {
    if (this.isUp && this.#vm.exitCode === null) process.kill(-this.#vm.pid);
    this.isUp = false;
  }

  async #answer(script) {
    const field = async () => {
      const { value, done } = await this.#fields.next();
      if (done) throw new Error(`the guest has gone, or hung and was stopped, in: ${script}\n${this.stderr}`);
      return value;
    };
    const output = async () => {
      const pieces = [];
      for (let count = Number(await field()); count > 0; count--) pieces.push(await field());
      return pieces.join("\0").slice(0, -1);
    };
    const [status, stdout, stderr] = [Number(await field()), await output(), await output()];
    return { status, stdout, stderr, output: stdout + stderr };
  }
}

async function* nulEndedFields(stream) {
  let rest = "";
  for await (const text of stream.setEncoding("utf8")) {
    const fields = (rest + text).split("\0");
    rest = fields.pop();
    yield* fields;
  }
}
