// Finds a Linux NVMe controller's device nodes through sysfs. `root` is "/", or a test's stand-in for it.
import type { BigIntStats } from "node:fs";
import { readdir, readFile, realpath, stat } from "node:fs/promises";
import { join } from "node:path";
import { errorCode, UserError } from "../../support/errors.js";
import { KiB } from "../../support/size.js";

const CONTROLLER = /^nvme\d+$/;
const SUBSYSTEM = /^nvme-subsys\d+$/;
/** With native multipath a controller lists nvme0c1n2, a hidden path to the node nvme0n2. */
const NAMESPACE = /^nvme(\d+)(?:c\d+)?n(\d+)$/;
const PAGE_SIZE = 4 * KiB;
/** What Linux allows behind an IOMMU, the least of its usual limits. */
const SAFE_TRANSFER = 128 * KiB;

/** The nodes of the controller that `path` leads to, be it the controller, a namespace or a partition. */
export class DeviceNodes {
  private constructor(
    readonly path: string,
    private readonly name: string,
    private readonly root: string,
  ) {}

  static async find(path: string, root = "/"): Promise<DeviceNodes> {
    const node = await stat(path, { bigint: true }).catch(absent);
    if (!node) throw new UserError(`there is no ${path}`);
    const link = join(root, "sys/dev", node.isBlockDevice() ? "block" : "char", deviceNumber(node));
    const folders = ((await realpath(link).catch(absent)) ?? "").split("/");
    const subsystem = folders.findLastIndex((folder) => SUBSYSTEM.test(folder));
    const names = subsystem < 0 ? folders : await readdir(folders.slice(0, subsystem + 1).join("/"));
    const name = names.findLast((candidate) => CONTROLLER.test(candidate));
    if (name === undefined) throw new UserError(`${path} is no NVMe device`);
    return new DeviceNodes(path, name, root);
  }

  /** The controller's own node if there is one, since a namespace's goes when the namespace does. */
  async controller(): Promise<string> {
    return (await this.#node("nvme", this.name)) ?? this.path;
  }

  /** The generic node for choice: it exists for every format, and opening it claims nothing. */
  async namespace(nsid: number): Promise<string | undefined> {
    const suffix = (await this.#namespaces()).get(nsid);
    if (suffix === undefined) return undefined;
    return (await this.#node("nvme-generic", `ng${suffix}`)) ?? (await this.#node("block", `nvme${suffix}`));
  }

  async blockDevices(): Promise<string[]> {
    const devices: string[] = [];
    for (const suffix of (await this.#namespaces()).values()) {
      const name = `nvme${suffix}`;
      const node = await this.#node("block", name);
      if (node !== undefined) devices.push(node);
      else if (await this.#attribute("block", name, "dev")) throw new UserError(`the disk ${name} has no node in /dev`);
    }
    return devices;
  }

  /** The most bytes that Linux passes on in one command. Only a namespace's queue shows the controller's limits. */
  async maxTransfer(): Promise<number> {
    for (const entry of (await this.#entries()).filter((name) => NAMESPACE.test(name))) {
      const limit = (name: string): Promise<number> =>
        this.#attribute("nvme", this.name, join(entry, "queue", name)).then(Number);
      // Each page of a buffer may be a segment, and one that starts inside a page touches one more.
      const pages = Math.min(((await limit("max_hw_sectors_kb")) * KiB) / PAGE_SIZE, (await limit("max_segments")) - 1);
      if (pages >= 1) return Math.floor(pages) * PAGE_SIZE;
    }
    return SAFE_TRANSFER;
  }

  async #entries(): Promise<string[]> {
    return (await readdir(join(this.root, "sys/class/nvme", this.name)).catch(absent)) ?? [];
  }

  /** By NSID, the "0n2" of each name. Its second number is not the NSID. */
  async #namespaces(): Promise<Map<number, string>> {
    const found = new Map<number, string>();
    for (const entry of await this.#entries()) {
      const [, subsystem, instance] = NAMESPACE.exec(entry) ?? [];
      const nsid = instance && (await this.#attribute("nvme", this.name, join(entry, "nsid")));
      if (nsid) found.set(Number(nsid), `${subsystem}n${instance}`);
    }
    return found;
  }

  /** Goes by device number, because in a container /dev/nvme0 may be the kernel's nvme1. */
  async #node(deviceClass: string, name: string): Promise<string | undefined> {
    const number = await this.#attribute(deviceClass, name, "dev");
    for (const candidate of [join(this.root, "dev", name), this.path]) {
      const node = await stat(candidate, { bigint: true }).catch(absent);
      if (node && deviceNumber(node) === number && node.isBlockDevice() === (deviceClass === "block")) return candidate;
    }
    return undefined;
  }

  async #attribute(deviceClass: string, name: string, attribute: string): Promise<string | undefined> {
    return (await readFile(join(this.root, "sys/class", deviceClass, name, attribute), "utf8").catch(absent))?.trim();
  }
}

/** "major:minor", from Linux's encoding of a dev_t. */
function deviceNumber({ rdev }: BigIntStats): string {
  return `${(rdev >> 8n) & 0xfffn}:${(rdev & 0xffn) | ((rdev >> 12n) & 0xfff00n)}`;
}

/** Files in sysfs go at any moment. */
function absent(error: unknown): undefined {
  if (errorCode(error) === "ENOENT" || errorCode(error) === "ENODEV") return undefined;
  throw error;
}
