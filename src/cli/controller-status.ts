import type { ControllerReport } from "../drive/status.js";
import { formatSize } from "../support/size.js";

function describeFirmware({
  running,
  activeSlot,
  nextSlot,
  revisions,
}: NonNullable<ControllerReport["firmware"]>): string {
  const slots = revisions.map((revision, index) => `slot ${index + 1}: ${revision ?? "empty"}`).join(", ");
  const next = nextSlot === null ? "" : `; a reset activates slot ${nextSlot}`;
  return `${running}, from slot ${activeSlot} (${slots})${next}`;
}

/** Rows for the table of the label. */
export function controllerRows({ firmware, power = [] }: ControllerReport): string[][] {
  return [
    ...(firmware ? [["Firmware", describeFirmware(firmware)]] : []),
    ...power.map(({ controllerId, powerState, apst, hostMemory }) => [
      `Controller ${controllerId}`,
      `power state ${powerState}, APST ${apst ? "on" : "off"}, ${hostMemory ? formatSize(hostMemory) : "no"} host memory`,
    ]),
  ];
}
