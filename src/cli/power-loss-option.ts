// --power-loss-on, which `serve` and `vm` share.
import { Option } from "commander";
import type { PowerLossTrigger } from "../drive/drive.js";
import { listOption } from "./options.js";

const EVENTS: readonly PowerLossTrigger[] = ["reset", "sleep", "d3", "disconnect"];

export function powerLossOption(): Option {
  return new Option(
    "--power-loss-on <events>",
    "cycle power at any of: every device `reset`; the reset that ends a `sleep` (S3), but not a reboot's; " +
      "entering `d3` (any suspend); a client's `disconnect`",
  ).argParser(listOption(EVENTS));
}

/** Why one of the events could never happen, if so. `needs` gives the flags that would open a PCIe or a TCP door. */
export function powerLossProblem(
  events: readonly PowerLossTrigger[] = [],
  open: { readonly pcie: boolean; readonly tcp: boolean },
  needs = { pcie: "--vfio-user", tcp: "--tcp" },
): string | undefined {
  if (open.pcie) return undefined;
  const pcieOnly = events.find((event) => event === "sleep" || event === "d3");
  if (pcieOnly) return `--power-loss-on ${pcieOnly} needs ${needs.pcie}, since only a PCIe device is told of a sleep`;
  if (open.tcp || !events.includes("reset")) return undefined;
  return `--power-loss-on reset needs ${needs.pcie} or ${needs.tcp}, since a virtio disk is not told of a reboot`;
}
