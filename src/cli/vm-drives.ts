// The drives of one `vm`: those that are being served already, and those that it serves itself.
import { existsSync, realpathSync } from "node:fs";
import { join, resolve } from "node:path";
import { servedDoors } from "../drive/control/client.js";
import type { PowerLossTrigger } from "../drive/drive.js";
import { type ServedDrive, type ServeOptions, serveDrive } from "../drive/serve.js";
import { UserError } from "../support/errors.js";
import { type Attachment, attachmentsTo, chooseAttachment, HOST_FROM_GUEST } from "../vm/attachment.js";
import type { Transport } from "../vm/transport.js";
import { createLogger } from "./logger.js";
import { UsageError } from "./options.js";
import { powerLossProblem } from "./power-loss-option.js";

interface Wishes {
  /** The best first. */
  readonly transports: readonly Transport[];
  readonly powerLossOn?: readonly PowerLossTrigger[] | undefined;
  /** For the sockets. */
  readonly scratch: string;
}

const TRANSPORT_FLAGS = { pcie: "--transport pcie", tcp: "--transport tcp" };

export class VmDrives {
  readonly #ours: ServedDrive[] = [];

  /** Serves each folder unless something already does, and gives the way into each, all on one transport. */
  async attach(dirs: readonly string[], { transports, powerLossOn, scratch }: Wishes): Promise<Attachment[]> {
    refuseRepeats(dirs);
    const drives = await Promise.all(dirs.map(async (dir) => ({ dir, doors: await servedDoors(dir) })));
    let usable = transports;
    for (const { dir, doors } of drives) {
      if (!doors) continue;
      if (powerLossOn) throw new UserError(`${dir} is already being served; give --power-loss-on to its "serve"`);
      chooseAttachment(dir, doors, usable);
      usable = usable.filter((wanted) => attachmentsTo(doors).some(({ transport }) => transport === wanted));
    }
    const [transport = "pcie"] = usable;
    const open = { pcie: transport === "pcie", tcp: transport === "tcp" };
    const problem = powerLossProblem(powerLossOn, open, TRANSPORT_FLAGS);
    if (problem) throw new UsageError(problem);

    const log = createLogger({ logLevel: "warn", logFormat: "text" });
    const attachments: Attachment[] = [];
    for (let [index, { dir, doors }] of drives.entries()) {
      if (!doors) {
        const door = doorFor(transport, join(scratch, `drive${index}`));
        const served = await serveDrive(dir, { ...door, powerLossOn, allowGuestPowerCycle: true, log });
        this.#ours.push(served);
        doors = served.doors;
      }
      attachments.push(chooseAttachment(dir, doors, [transport]));
    }
    return attachments;
  }

  /** Closes them all, even if one fails to. */
  async close(): Promise<void> {
    const results = await Promise.allSettled(this.#ours.map((served) => served.close()));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }
}

function refuseRepeats(dirs: readonly string[]): void {
  const places = dirs.map((dir) => (existsSync(dir) ? realpathSync(dir) : resolve(dir)));
  const repeated = dirs.find((_, index) => places.indexOf(places[index] ?? "") !== index);
  if (repeated !== undefined) throw new UserError(`${repeated} is named twice; give each drive a folder of its own`);
}

function doorFor(transport: Transport, socket: string): Omit<ServeOptions, "log"> {
  if (transport === "virtio") return { vhostUser: [{ socket }] };
  if (transport === "tcp") return { tcp: { host: "127.0.0.1", port: 0, advertise: HOST_FROM_GUEST } };
  return { vfioUser: socket, secondVfioUser: `${socket}b` };
}
