// Plugs a new, served drive into the guest that all test files share.
//
//   const guest = useGuest({ profile: "small" });       // for a file or a `describe`, whose tests run in order
//   test("...", async () => {
//     const other = await plugDrive({ doors: ["tcp"] }); // for one test
//     await guest.host("fault", "add", ...);             // opaldrive fault DIR add ..., on the host
//     const stdout = await guest.sh("nvme list");        // a bash script that must succeed
//     const output = await guest.refused("dd ...");      // one that must fail
//   });
//
// Both take these, none of them required:
//   profile  an object, or the name of a built-in profile or a file. Its PINs are made cheap to check
//   doors    what the guest is shown, of "pcie" (the default), "tcp" and "virtio". "pcie" twice is two functions
//   serve    more flags for `opaldrive serve`
//   mappedDoorbells  true to offer QEMU a doorbell page on "pcie"
//   prepare  a function of the drive's folder, run before it is served
//   qemu     "qemu-7.2" for a guest on Debian 12's QEMU, which has no "pcie"
//
// The only drive in the guest is /dev/nvme0 and /dev/vdb. With several, see `controllers`, `attach` and `detach`.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, vi } from "vitest";
import { servedDoors, withServer } from "../../src/drive/control/client.js";
import { createDirectory } from "../../src/drive/directory.js";
import { loadProfile } from "../../src/profile/load.js";
import { HOST_FROM_GUEST, RECONNECT_SECONDS, vfioUserDevice } from "../../src/vm/attachment.js";
import { cli, runCli, spawnCli } from "../support/cli.js";
import { Scripts } from "./agent.js";
import { sharedMachine } from "./machine.js";

export function useGuest(options) {
  const guest = new GuestWithDrive();
  beforeAll(() => guest.plug(options));
  afterAll(() => guest.unplug());
  return guest;
}

export async function plugDrive(options) {
  const guest = new GuestWithDrive();
  onTestFinished(() => guest.unplug(), 5 * 60_000);
  await guest.plug(options);
  return guest;
}

class GuestWithDrive extends Scripts {
  /** The guest's name for each controller of this drive, such as /dev/nvme0, in the order of `doors`. */
  controllers = [];
  /** Resolved, so it has the serial number, the MSID and the PSID. */
  profile;
  port = 0;
  #machine;
  #qemu;
  #folder;
  #serveFlags;
  #server;
  #sockets = { pcie: [], virtio: [] };
  #removals = [];
  #removalOf = new Map();

  get dir() {
    return join(this.#folder, "drive");
  }

  get controller() {
    return this.controllers[0];
  }

  /** What `opaldrive serve` has logged. */
  get log() {
    return this.#server?.stderr ?? "";
  }

  async plug({ profile = {}, doors = ["pcie"], serve = [], mappedDoorbells, prepare, qemu = "qemu" } = {}) {
    this.#qemu = qemu;
    this.#folder = mkdtempSync(join(tmpdir(), "od-"));
    const loaded = await loadProfile(profile);
    this.profile = { ...loaded, opal: { ...loaded.opal, pinCost: profile.opal?.pinCost ?? 1 } };
    (await createDirectory(this.dir, this.profile)).release();
    await prepare?.(this.dir);

    const sockets = (door, least) => {
      const length = Math.max(least, doors.filter((each) => each === door).length);
      return Array.from({ length }, (_, index) => join(this.#folder, `${door}${index}`));
    };
    this.#sockets = { pcie: sockets("pcie", 1), virtio: sockets("virtio", 0) };
    this.#serveFlags = [
      ...this.#sockets.pcie.flatMap((socket) => [
        "--vfio-user",
        mappedDoorbells ? `${socket},doorbells=mapped` : socket,
      ]),
      ...this.#sockets.virtio.flatMap((socket) => ["--vhost-user", socket]),
      ...["--allow-guest-power-cycle", "--tcp-advertise", HOST_FROM_GUEST, ...serve],
    ];
    await this.#serve();
    this.port = (await servedDoors(this.dir)).tcp.port;

    this.#machine = await sharedMachine(qemu);
    if (this.#machine.users.size === 0) await this.sh("dmesg --clear");
    this.#machine.users.add(this);
    for (const door of doors) await this.attach(door);
  }

  /** Shows the guest one more door. Without `wait`, a controller that never comes up is the test's to look at. */
  async attach(door, { wait = true } = {}) {
    if (door === "virtio") return this.#attachVirtio();
    const before = await this.sh("cd /sys/class/nvme; echo nvme*");
    if (door === "tcp") await this.#connect();
    else {
      this.#removals.push(await this.#machine.addDevice(JSON.parse(vfioUserDevice(this.#sockets.pcie.shift()))));
    }
    if (!wait) return;
    const name = await this.sh(`cd /sys/class/nvme
      is_live() { for name in nvme*; do [[ " ${before} " != *" $name "* && $(<$name/state) == live ]] && return; done; }
      await is_live 2>/dev/null
      await-namespaces /dev/$name
      echo $name`);
    this.controllers.push(`/dev/${name}`);
    const disconnect = () => this.sh(`echo 1 >/sys/class/nvme/${name}/delete_controller`);
    this.#removalOf.set(`/dev/${name}`, door === "tcp" ? disconnect : this.#removals.at(-1));
  }

  /** Takes one of `controllers` from the guest. */
  async detach(controller) {
    await this.#removalOf.get(controller)();
    this.controllers = this.controllers.filter((each) => each !== controller);
  }

  async #detachAll() {
    await this.sh(`for controller in /sys/class/nvme/nvme*; do
        if [[ -e $controller/delete_controller && $(<$controller/address) == *trsvcid=${this.port}* ]]; then
          echo 1 >$controller/delete_controller
        fi
      done`);
    for (const remove of this.#removals.splice(0).reverse()) await remove();
    // Linux gives the next drive the same names only once it has let go of these.
    if (this.#machine.users.size === 1) await this.until(`! exists '/sys/class/nvme*/nvme*'`);
  }

  async unplug() {
    const machine = this.#machine;
    try {
      if (machine?.isUp) {
        if (machine.users.size === 1) await machine.tidy();
        await this.#detachAll();
        expect(machine.stderr).not.toMatch(/^console: /m);
      }
    } catch (error) {
      machine.stop();
      throw new Error(`the drive did not leave the guest in good order\n${machine.stderr}`, { cause: error });
    } finally {
      machine?.users.delete(this);
      const stopped = await this.#server?.stop();
      rmSync(this.#folder, { recursive: true, force: true });
      if (stopped) expect(stopped.status, stopped.stderr).toBe(0);
    }
  }

  run(script) {
    return this.#machine.run(script);
  }

  host(command, ...args) {
    return cli(command, this.dir, ...args);
  }

  /** Runs `opaldrive tcg` on the host, where it starts ten times as fast as in an emulated guest. */
  async tcg(password, ...args) {
    const { status, stderr } = await runCli(["tcg", this.dir, ...args], { env: { OPALDRIVE_PASSWORD: password } });
    expect(status, stderr).toBe(0);
  }

  /** What `opaldrive status --json` prints. */
  async status() {
    return { ...(await this.#ask({ op: "status" })), doors: await servedDoors(this.dir) };
  }

  /** Adds a fault until the test ends, and gives a function that says how often it has struck. */
  async fault(...args) {
    const { id } = JSON.parse(await this.host("fault", "add", "--json", ...args));
    onTestFinished(() => this.#ask({ op: "clear-faults" }));
    return async () => (await this.#ask({ op: "list-faults" })).find((fault) => fault.id === id).struck;
  }

  signalDrive(signal) {
    process.kill(this.#server.pid, signal);
  }

  /** A guest carries on over "tcp" and "virtio". QEMU does not connect again over "pcie". */
  async killAndRestartDrive() {
    await this.#server.stop("SIGKILL");
    await this.#serve();
  }

  #ask(request) {
    return withServer(this.dir, (server) => server.request(request));
  }

  async #serve() {
    this.#server = spawnCli(["serve", this.dir, "--tcp", String(this.port), ...this.#serveFlags]);
    // Not `said`, which polls in a way that works only inside a test.
    await vi.waitUntil(() => this.#server.ended || this.log.includes("ready"), { timeout: 60_000 });
    expect(this.log).toContain("ready");
  }

  #connect() {
    const address = `--transport=tcp --traddr=${HOST_FROM_GUEST} --trsvcid=${this.port}`;
    return this.sh(`nvme connect ${address} --reconnect-delay=1 --nqn=${this.profile.identity.nqn}`);
  }

  async #attachVirtio() {
    const path = this.#sockets.virtio.shift();
    const id = `${basename(this.#folder)}-${basename(path)}`;
    const reconnect =
      this.#qemu === "qemu-7.2" ? { reconnect: RECONNECT_SECONDS } : { "reconnect-ms": RECONNECT_SECONDS * 1000 };
    const { monitor } = this.#machine;
    const data = { addr: { type: "unix", data: { path } }, server: false, ...reconnect };
    const before = await this.sh("echo /dev/vd?");
    await monitor.execute("chardev-add", { id, backend: { type: "socket", data } });
    const remove = await this.#machine.addDevice({ driver: "vhost-user-blk-pci", chardev: id });
    this.#removals.push(async () => {
      await remove();
      // QEMU lets go of the socket a moment after it has reported the device gone.
      await vi.waitFor(() => monitor.execute("chardev-remove", { id }), { timeout: 60_000 });
    });
    await this.until(`[[ $(echo /dev/vd?) != "${before}" ]]`);
  }
}
