import { execFile } from "node:child_process";
import { mkdtemp, open, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { withFile } from "../files/sparse-copy.js";
import { errorCode, errorMessage, UserError } from "../support/errors.js";
import { STOP_SIGNALS } from "../support/signals.js";

/** How the common formats begin, so that one is never taken for raw data where qemu-img is missing. */
const SIGNATURES: Record<string, string> = {
  "QFI\xfb": "qcow2",
  "QED\0": "qed",
  KDMV: "vmdk",
  "# Disk DescriptorFile": "vmdk",
  vhdxfile: "vhdx",
  conectix: "vpc",
  "<<< ": "vdi",
};

/** Reads and writes disk images of any format by way of raw ones. */
export class ImageFormats {
  constructor(private readonly qemuImg: string) {}

  async detect(image: string): Promise<string> {
    const head = await withFile(open(image, "r"), (file) => file.read(Buffer.alloc(32), 0, 32, 0));
    const [, signed] =
      Object.entries(SIGNATURES).find(([start]) => head.buffer.toString("latin1").startsWith(start)) ?? [];
    const info = await this.#run(["info", "--output=json", resolve(image)]);
    return info === undefined ? (signed ?? "raw") : (JSON.parse(info) as { format: string }).format;
  }

  /** Gives `use` the image as a raw file, converting it inside `scratch` if it is not one. */
  async readAsRaw<T>(image: string, format: string, scratch: string, use: (raw: string) => Promise<T>): Promise<T> {
    if (format === "raw") return use(image);
    return withScratch(scratch, async (folder) => {
      const raw = join(folder, "raw");
      await this.#convert(image, format, raw, "raw");
      return use(raw);
    });
  }

  /** Has `fill` make a raw file inside `scratch`, and gives `use` the finished image there. */
  writeFromRaw(
    format: string,
    scratch: string,
    fill: (raw: string) => Promise<void>,
    use: (image: string) => Promise<void>,
  ): Promise<void> {
    return withScratch(scratch, async (folder) => {
      const raw = join(folder, "raw");
      await fill(raw);
      if (format === "raw") return use(raw);
      await this.#convert(raw, "raw", join(folder, "image"), format);
      return use(join(folder, "image"));
    });
  }

  async #convert(from: string, fromFormat: string, to: string, toFormat: string): Promise<void> {
    // Absolute paths, or qemu-img takes a name with a colon for a protocol.
    const output = await this.#run(["convert", "-f", fromFormat, "-O", toFormat, resolve(from), resolve(to)]);
    if (output !== undefined) return;
    const format = fromFormat === "raw" ? toFormat : fromFormat;
    throw new UserError(`a ${format} image needs qemu-img; install it (Debian: qemu-utils), or use a raw image`);
  }

  /** Undefined if qemu-img is not installed. */
  async #run(args: string[]): Promise<string | undefined> {
    try {
      return (await promisify(execFile)(this.qemuImg, args)).stdout;
    } catch (error) {
      if (errorCode(error) === "ENOENT") return undefined;
      const [complaint] = ((error as { stderr?: string }).stderr || errorMessage(error)).split("\n");
      throw new UserError(`${complaint}; check the image and --format`);
    }
  }
}

/** The scratch folder holds plaintext, so it is private, and goes on Ctrl-C too. */
async function withScratch<T>(parent: string, work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(parent, ".opaldrive-"));
  const remove = (): Promise<void> => rm(folder, { recursive: true, force: true });
  const interrupted = (signal: NodeJS.Signals): void => void remove().finally(() => process.kill(process.pid, signal));
  for (const signal of STOP_SIGNALS) process.once(signal, interrupted);
  try {
    return await work(folder);
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, interrupted);
    await remove();
  }
}
