import type { ControllerReport } from "../controller-report.js";
import type { Device } from "../device.js";
import { Configuration } from "../spec/registers.js";
import { firmware } from "./firmware/firmware.js";
import { hostMemory } from "./host-memory.js";
import { powerStates } from "./power-states.js";

export function reportOnControllers(device: Device): ControllerReport {
  const slots = device.capability(firmware)?.slots;
  const states = device.capability(powerStates);
  const memory = device.capability(hostMemory);
  const power = device
    .controllers()
    .filter(({ configuration }) => configuration & Configuration.Enable)
    .map((controller) => ({
      controllerId: controller.id,
      ...(states?.reportOn(controller) ?? { powerState: 0, apst: false }),
      hostMemory: memory?.bytesUsedBy(controller) ?? 0,
    }));
  return { ...(slots && { firmware: slots }), ...((states || memory) && { power }) };
}
