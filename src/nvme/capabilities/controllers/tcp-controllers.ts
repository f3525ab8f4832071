// A host that comes back to a TCP port gets the controller ID that it had, and so its namespaces.
import { z } from "zod";
import type { Device } from "../../device.js";
import { NvmeError } from "../../error.js";
import { MAX_PCIE_FUNCTIONS, MAX_TCP_PORTS } from "../../limits.js";
import type { ControllerPort } from "../../ports.js";
import { count, type SavedField, savedField } from "../../saved/field.js";
import { LAST_CONTROLLER_ID } from "./attachment.js";

const FIRST_ID = MAX_PCIE_FUNCTIONS + 1;
const MOST_REMEMBERED = 128;

const entrySchema = z.strictObject({
  id: count.min(FIRST_ID).max(LAST_CONTROLLER_ID),
  port: count.min(1).max(MAX_TCP_PORTS),
  hostNqn: z.string().max(256),
  hostId: z.hex().max(32),
});

export type TcpController = z.output<typeof entrySchema>;

/** The one that connected last comes last. */
export const TCP_CONTROLLERS: SavedField<TcpController[]> = savedField<TcpController[]>({
  key: "tcpControllers",
  schema: () =>
    z
      .array(entrySchema)
      .refine((entries) => new Set(entries.map(({ id }) => id)).size === entries.length, "controller IDs clash")
      .default([]),
  initial: () => [],
});

function hostAt({ number = 1, hostNqn = "", hostId }: ControllerPort): Omit<TcpController, "id"> {
  return { port: number, hostNqn, hostId: hostId?.toString("hex") ?? "" };
}

export class TcpControllers {
  #entries: TcpController[];
  #saveIsQueued = false;

  /** `pinned` gives the IDs that something saved still names. */
  constructor(
    private readonly device: Device,
    private readonly pinned: () => number[],
  ) {
    this.#entries = device.saved.get(TCP_CONTROLLERS);
    // Hosts stay connected through a warm power cycle, even into a snapshot that never knew them.
    for (const { id, port, isFabrics } of device.controllers()) if (isFabrics) this.#remember({ id, ...hostAt(port) });
    device.saved.supply(TCP_CONTROLLERS, () => this.#entries);
  }

  get all(): readonly TcpController[] {
    return this.#entries;
  }

  idFor(controllerPort: ControllerPort): number {
    const host = hostAt(controllerPort);
    const connected = new Set(this.device.controllers().map(({ id }) => id));
    const [earlier] = this.#entries
      .filter(({ port, hostNqn, hostId }) => port === host.port && hostNqn === host.hostNqn && hostId === host.hostId)
      .filter(({ id }) => !connected.has(id))
      .sort((a, b) => a.id - b.id);
    const entry = earlier ?? { id: this.#newId(), ...host };
    if (!earlier) this.#makeRoom(connected);
    this.#remember(entry);
    if (!earlier) this.#save();
    return entry.id;
  }

  /** An ID comes round again only after all the others. */
  #newId(): number {
    const taken = new Set([...this.#entries.map(({ id }) => id), ...this.pinned()]);
    let id = Math.max(FIRST_ID - 1, ...taken) + 1;
    if (id > LAST_CONTROLLER_ID) id = FIRST_ID;
    while (taken.has(id)) id++;
    return id;
  }

  #makeRoom(connected: ReadonlySet<number>): void {
    if (this.#entries.length < MOST_REMEMBERED) return;
    const pinned = new Set(this.pinned());
    const oldest = this.#entries.find(({ id }) => !connected.has(id) && !pinned.has(id));
    if (!oldest) throw new NvmeError("ConnectControllerBusy", `all ${MOST_REMEMBERED} TCP controllers are spoken for`);
    this.#entries = this.#entries.filter((entry) => entry !== oldest);
  }

  #remember(entry: TcpController): void {
    this.#entries = [...this.#entries.filter(({ id }) => id !== entry.id), entry];
  }

  /** One save covers all who connect before its turn, so a flood of hosts builds up no backlog. */
  #save(): void {
    if (this.#saveIsQueued) return;
    this.#saveIsQueued = true;
    void this.device.parts.store.update(() => {
      this.#saveIsQueued = false;
      void this.device.saved.save();
    });
  }
}
