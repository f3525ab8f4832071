// What a controller has beyond a plain one: its version, paths, firmware slots, power states and logs.
import { KiB, MiB } from "../support/size.js";
import type { Draft } from "./draft.js";
import { decodeRegisters, type Registers } from "./registers.js";

const VERSION_2 = 0x20000;
const Oacs = { Firmware: 0x4, LbaStatus: 0x200 } as const;
const Lpa = { SmartByNamespace: 0x1, Telemetry: 0x8, PersistentEvents: 0x10 } as const;
const ACTIVATES_WITHOUT_RESET = 0x10;
const ACTIVATION_MS = 500;
const HOST_MEMORY = { unit: 4 * KiB, most: 128 * MiB };

/** True, or undefined so that the key stays out of the profile. */
function has(register: number | undefined, bit: number): true | undefined {
  return (register ?? 0) & bit ? true : undefined;
}

export function draftCapabilities(draft: Draft, registers: Registers): void {
  const { ver = 0, oacs, frmw, lpa, npss, apsta, hmpre } = registers;
  const fields = decodeRegisters(registers);
  const updates = has(oacs, Oacs.Firmware);
  draft.setEach("nvme", {
    version: ver >= VERSION_2 ? "2.1" : undefined,
    multipleControllers: fields.multipleControllers || undefined,
    ana: fields.ana || undefined,
    reservations: fields.reservations || undefined,
    firmwareSlots: updates && (fields.firmwareSlots || 1),
    firmwareActivationMs: updates && has(frmw, ACTIVATES_WITHOUT_RESET) && ACTIVATION_MS,
    powerStates: npss ? npss + 1 : undefined,
    apst: has(apsta, 1),
    hostMemoryBuffer: hmpre ? Math.min(hmpre * HOST_MEMORY.unit, HOST_MEMORY.most) : undefined,
    telemetry: has(lpa, Lpa.Telemetry),
    persistentEventLog: has(lpa, Lpa.PersistentEvents),
    smartByNamespace: has(lpa, Lpa.SmartByNamespace),
    lbaStatus: has(oacs, Oacs.LbaStatus),
  });
}
