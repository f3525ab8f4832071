import { randomBytes } from "node:crypto";
import type { Folder, Stretch } from "../files/folder.js";
import { createMediaPool, writeCacheFor } from "../media/pool.js";
import { isKeepAlive } from "../nvme/controller/dispatcher.js";
import { MAX_PCIE_FUNCTIONS } from "../nvme/limits.js";
import type { DoorSide, Interceptor, PortCounts } from "../nvme/ports.js";
import type { Initiator } from "../nvme/spec/initiator.js";
import { initialNvmeState } from "../nvme/state.js";
import { Subsystem } from "../nvme/subsystem.js";
import { savedProfileSchema } from "../profile/resolve.js";
import type { Profile } from "../profile/schema.js";
import { FolderStore } from "../store/folder-store.js";
import { type Clock, systemClock } from "../support/clock.js";
import { errorMessage, UserError } from "../support/errors.js";
import { type Log, silentLog } from "../support/log.js";
import { SerialQueue } from "../support/serial-queue.js";
import type { TperHooks } from "../tcg/hooks.js";
import { initialTcgState } from "../tcg/state.js";
import { Tper } from "../tcg/tper.js";
import { LocalConnection } from "../transport/local/door.js";
import { Faults } from "./faults/faults.js";
import { numberedSide } from "./numbered-side.js";
import { controllersOf, type PathOrder, setPathState, sharingOf } from "./paths.js";
import type { DriveStatus, Label } from "./status.js";
import { Trace } from "./trace/trace.js";

export type PowerLossTrigger = "reset" | "sleep" | "d3" | "disconnect";

/** Hosts keep their queues through a warm one alone. */
type PowerCycleKind = "warm" | "cold" | "removal";

export interface DriveOptions {
  readonly log?: Log;
  readonly clock?: Clock;
  readonly random?: (bytes: number) => Buffer;
  readonly powerLossOn?: readonly PowerLossTrigger[];
  /** Whether the vendor command that cycles power exists. */
  readonly allowGuestPowerCycle?: boolean;
  readonly ports?: PortCounts;
}

/** A drive, put together from its folder: the NVM subsystem, the TPer, and the power that they share. */
export class Drive {
  readonly profile: Profile;
  readonly faults: Faults;
  readonly trace: Trace;
  readonly #options: DriveOptions;
  readonly #store: FolderStore;
  readonly #subsystem: Subsystem;
  readonly #tper: Tper;
  readonly #tperHooks: TperHooks = { losePower: () => this.#losePower() };
  readonly #power = new SerialQueue();
  /** With the controller that each one is. */
  readonly #connections = new Map<Initiator, number | undefined>();
  /** While the drive is paused, the commands that wait for it. */
  #held: (() => void)[] | undefined;
  #closing: Promise<void> | undefined;

  private constructor(folder: Folder, store: FolderStore, options: DriveOptions) {
    const { clock = systemClock, log = silentLog, random = randomBytes } = options;
    const profile = store.load("profile", savedProfileSchema);
    this.profile = profile;
    this.#options = options;
    this.#store = store;
    this.#subsystem = new Subsystem({
      profile,
      store,
      media: createMediaPool(folder, writeCacheFor(profile.nvme.cacheLoss, profile.seed), profile.nvme.atomicWriteSize),
      clock,
      log,
      security: () => this.#tper,
      faults: () => this.faults,
      ports: options.ports ?? { pcie: 0, tcp: 0 },
      events: {
        controllerReset: () => this.faults.endAt("controller-reset"),
        hardwareReset: (asleep) => this.#hardwareReset(asleep),
        notice: (text) => this.trace.notice(text),
        enteredD3: () => this.#losePowerOn("d3"),
        disconnected: () => void this.#losePowerOn("disconnect"),
        ...(options.allowGuestPowerCycle && { powerCycleRequested: () => this.powerCycle() }),
      },
    });
    this.#tper = new Tper({ profile, store, device: this.#subsystem, clock, random, hooks: this.#tperHooks });
    this.trace = new Trace(this.#subsystem, () => this.#rewire());
    this.faults = new Faults({
      subsystem: this.#subsystem,
      clock,
      losePower: () => this.#losePower(),
      removed: () => this.#losePower("removal"),
      notice: (text) => this.trace.notice(text),
      changed: () => this.#rewire(),
    });
  }

  /** Makes a drive, switched off, in an empty folder. */
  static async manufacture(
    folder: Folder,
    profile: Profile,
    { random = randomBytes }: DriveOptions = {},
  ): Promise<void> {
    const namespaces = profile.namespaces.map(({ size, blockSize }, index) => {
      return { nsid: index + 1, blockSize, blocks: size / blockSize };
    });
    const tcg = await initialTcgState(profile, namespaces, random);
    await FolderStore.create(folder, { profile, nvme: initialNvmeState(profile), tcg });
  }

  static async create(folder: Folder, profile: Profile, options: DriveOptions = {}): Promise<Drive> {
    await Drive.manufacture(folder, profile, options);
    return Drive.open(folder, options);
  }

  /** Power-on. */
  static async open(folder: Folder, options: DriveOptions = {}): Promise<Drive> {
    const drive = new Drive(folder, await FolderStore.open(folder), options);
    await drive.#subsystem.powerOn();
    return drive;
  }

  /** The status that the drive would have after power-on. Writes nothing. */
  static async inspect(folder: Folder): Promise<DriveStatus> {
    return new Drive(folder, await FolderStore.open(folder), {}).status();
  }

  get doorSide(): DoorSide {
    return this.#subsystem;
  }

  get label(): Label {
    const { model, firmware, serial, nqn, msid, psid, sid } = this.profile.identity;
    return { model, firmware, serial, nqn, msid, psid: this.profile.opal.psid ? psid : null, ...(sid && { sid }) };
  }

  status(): DriveStatus {
    const { opal, quirks } = this.profile;
    const { device } = this.#subsystem;
    const controllers = controllersOf(device);
    return {
      label: this.label,
      namespaces: this.#subsystem.report().map((each) => ({ ...each, ...sharingOf(device, each.nsid) })),
      ...(controllers && { controllers }),
      ...this.#subsystem.reportOnControllers(),
      locking: this.#tper.report(),
      sscs: opal.ssc,
      quirks,
    };
  }

  /** The stretches of a namespace that may hold other than zeros, in bytes. */
  writtenBytes(nsid: number): Promise<readonly Stretch[]> {
    return this.#subsystem.writtenBytes(nsid);
  }

  /**
   * A controller of its own for a host in this process. It closes with the drive. Where controllers are paths, it is the
   * first that no other such host has.
   */
  connect(): Initiator {
    const taken = new Set(this.#connections.values());
    let number = 1;
    while (taken.has(number) && number < MAX_PCIE_FUNCTIONS) number++;
    return this.connectAs(number);
  }

  /** Without `controller` it is no path, and reaches every attached namespace: the way in for our own commands. */
  connectAs(controller: number | undefined): Initiator {
    this.#checkOpen();
    const side = numberedSide(this.#subsystem, controller);
    const connection = new LocalConnection(side, () => this.#connections.delete(connection));
    this.#connections.set(connection, controller);
    return connection;
  }

  setPathState(order: PathOrder): Promise<void> {
    return this.#power.run(async () => {
      this.#checkOpen();
      await setPathState(this.#subsystem.device, order);
      const scope = order.nsid === undefined ? "" : ` for the group of namespace ${order.nsid}`;
      this.trace.notice(
        `ANA state of ${order.kind === "tcp" ? "TCP port" : "controller"} ${order.number}${scope}: ${order.state}`,
      );
    });
  }

  /** Power loss and power-on. Hosts keep their queues unless it is `cold`. */
  powerCycle({ cold = false }: { cold?: boolean } = {}): Promise<void> {
    return this.#cycle(cold ? "cold" : "warm");
  }

  /** A power cycle in which `replace` swaps the folder's files for others of the same drive. */
  replaceFiles(replace: () => Promise<void>): Promise<void> {
    return this.#cycle("warm", () => this.#store.replaceFiles(replace));
  }

  /** Runs `work` while the folder stands still. Commands wait, and nothing is reset. */
  whilePaused(work: () => Promise<void>): Promise<void> {
    return this.#power.run(async () => {
      this.#checkOpen();
      const held: (() => void)[] = [];
      this.#held = held;
      this.#rewire();
      try {
        // This is also the wait for all I/O under way.
        await this.#subsystem.lockViewsChanged();
        await this.#store.update(work);
      } finally {
        this.#held = undefined;
        this.#rewire();
        for (const resume of held) resume();
      }
    });
  }

  /** Power loss, for good. */
  close(): Promise<void> {
    this.#closing ??= this.#power.run(async () => {
      for (const connection of this.#connections.keys()) await connection.close();
      await this.#tper.powerFailing();
      await this.#subsystem.powerOff();
      await this.#store.close();
    });
    return this.#closing;
  }

  #cycle(kind: PowerCycleKind, whileOff = async (): Promise<void> => {}): Promise<void> {
    return this.#power.run(async () => {
      this.#checkOpen();
      this.trace.notice("power cycle");
      this.faults.endAt("power-cycle", { exceptRemoval: kind === "removal" });
      await this.#tper.powerFailing();
      return this.#subsystem
        .powerCycle({
          resetControllers: kind !== "warm",
          whileOff: () => whileOff().finally(() => this.#tper.powerCycle()),
        })
        .finally(() => this.faults.showStates());
    });
  }

  #hardwareReset(asleep: boolean): Promise<void> {
    const { powerLossOn = [] } = this.#options;
    if (powerLossOn.includes("reset") || (asleep && powerLossOn.includes("sleep"))) return this.powerCycle();
    this.faults.endAt("reset");
    // In turn with changes of power, or the TPer could save its old state over a restored one, or into a closed folder.
    return this.#power.run(async () => {
      if (!this.#closing) await this.#tper.hardwareReset();
    });
  }

  #losePowerOn(event: PowerLossTrigger): boolean {
    const loses = this.#options.powerLossOn?.includes(event) === true;
    if (loses) this.#losePower();
    return loses;
  }

  #losePower(kind: PowerCycleKind = "warm"): void {
    this.#cycle(kind).catch((error: unknown) => {
      if (!this.#closing) this.#options.log?.error(`the power cycle failed: ${errorMessage(error)}`);
    });
  }

  #checkOpen(): void {
    if (this.#closing) throw new UserError("the drive is closed");
  }

  /** Hooks are set only while something needs them, so that they cost nothing otherwise. */
  #rewire(): void {
    const { trace, faults } = this;
    this.#tperHooks.trace = trace.active ? (event) => trace.tcg(event) : undefined;
    this.#tperHooks.faultFor = faults.active ? (call) => faults.forMethod(call) : undefined;
    const needed = trace.active || faults.active || this.#held !== undefined;
    this.#subsystem.interceptor = needed ? this.#intercept : undefined;
  }

  readonly #intercept: Interceptor = (door, request, proceed, controllerId) => {
    const controller = this.#subsystem.device.hasPaths ? controllerId : undefined;
    this.faults.intercept(this.trace.watch(door, request, controller), (admitted) => {
      if (this.#held && !isKeepAlive(request)) this.#held.push(() => proceed(admitted));
      else proceed(admitted);
    });
  };
}
