import { type Command, InvalidArgumentError, Option } from "commander";
import type { PowerLossTrigger } from "../drive/drive.js";
import type { PcieFunction } from "../drive/serve.js";
import { STOP_SIGNALS } from "../support/signals.js";
import type { LogSettings } from "./logger.js";
import { examples, nsidOption, repeatable, tryParseAddress } from "./options.js";
import { powerLossOption, powerLossProblem } from "./power-loss-option.js";
import { describeDoors } from "./status-text.js";

interface ServeFlags extends LogSettings {
  vhostUser?: { socket: string; nsid?: number }[];
  vfioUser?: PcieFunction[];
  tcp?: { host: string; port: number }[];
  tcpAdvertise?: string;
  powerLossOn?: PowerLossTrigger[];
  allowGuestPowerCycle?: boolean;
}

export function register(program: Command): void {
  program
    .command("serve")
    .description("power a drive on and open its doors, until stopped")
    .argument("<dir>", "the drive's folder; the default drive is made if there is none")
    .option(
      "--vfio-user <socket[,doorbells=mapped]>",
      "a PCIe NVMe device, for QEMU 10.1.1 or later; repeat for each controller of a drive with several; " +
        "doorbells=mapped offers a doorbell page that the client can map",
      repeatable(vfioUserOption),
    )
    .option(
      "--vhost-user <socket[,nsid=N]>",
      "one namespace as a virtio disk, for any QEMU; repeat for more",
      repeatable(vhostUserOption),
    )
    .option(
      "--tcp <[address:]port>",
      "NVMe/TCP, on loopback unless an address is given; repeat for more ports of a drive with several controllers",
      repeatable(tcpOption),
    )
    .option("--tcp-advertise <address>", "the address for the discovery log, where hosts reach us through NAT")
    .addOption(powerLossOption())
    .option("--allow-guest-power-cycle", "let vendor admin command C0h cycle power")
    .addOption(
      new Option("--log-level <level>", "the least that is logged")
        .choices(["debug", "info", "warn", "error"])
        .default("info"),
    )
    .addOption(new Option("--log-format <format>", "how it is logged").choices(["text", "json"]).default("text"))
    .addHelpText(
      "after",
      examples(
        "opaldrive serve my-drive --vfio-user /tmp/nvme.sock",
        "opaldrive serve my-drive --vhost-user /tmp/disk.sock,nsid=1 --tcp 4420",
        "opaldrive serve my-dual-port --vfio-user /tmp/a.sock --vfio-user /tmp/b.sock",
      ),
    )
    .action(serve);
}

async function serve(dir: string, flags: ServeFlags, command: Command): Promise<void> {
  if (flags.tcpAdvertise !== undefined && !flags.tcp) command.error("--tcp-advertise needs --tcp");
  const problem = powerLossProblem(flags.powerLossOn, { pcie: flags.vfioUser !== undefined, tcp: !!flags.tcp });
  if (problem) command.error(problem);
  const stopped = new Promise<string>((resolve) => {
    for (const signal of STOP_SIGNALS) process.once(signal, resolve);
  });
  const { createLogger } = await import("./logger.js");
  const { serveDrive } = await import("../drive/serve.js");
  const log = createLogger(flags);
  const tcp = flags.tcp?.map((address) => ({ ...address, advertise: flags.tcpAdvertise }));
  const served = await serveDrive(dir, { ...flags, tcp, log });
  log.info(`${dir} is ready: ${describeDoors(served.doors)}`);
  const signal = await stopped;
  await served.close();
  log.info(`stopped by ${signal}`);
}

/** Any other comma is part of the socket's name. */
function vfioUserOption(text: string): PcieFunction {
  const [, socket = text, doorbells] = /^(.*),doorbells=([^,/]*)$/.exec(text) ?? [];
  if (socket !== "" && (doorbells ?? "mapped") === "mapped")
    return { socket, mappedDoorbells: doorbells !== undefined };
  throw new InvalidArgumentError("Write SOCKET or SOCKET,doorbells=mapped.");
}

function vhostUserOption(text: string): { socket: string; nsid?: number } {
  const [, socket = text, key, value = ""] = /^(.*),(\w+)=([^,/]*)$/.exec(text) ?? [];
  if (socket === "" || (key ?? "nsid") !== "nsid") throw new InvalidArgumentError("Write SOCKET or SOCKET,nsid=N.");
  return key === undefined ? { socket } : { socket, nsid: nsidOption(value) };
}

function tcpOption(text: string): { host: string; port: number } {
  const address = tryParseAddress(text);
  if (!address) throw new InvalidArgumentError("Write a port up to 65535, like 4420 or 127.0.0.1:4420.");
  return address;
}
