// What `status` shows of the firmware and of power management.

export interface FirmwareSlots {
  /** The revision that runs. It is the active slot's until that slot gets another image. */
  readonly running: string;
  /** From 1. */
  readonly activeSlot: number;
  /** What the next reset or power-on activates. */
  readonly nextSlot: number | null;
  /** From slot 1 on. */
  readonly revisions: readonly (string | null)[];
}

interface PowerReport {
  readonly controllerId: number;
  readonly powerState: number;
  readonly apst: boolean;
  /** Bytes of the host's memory that it uses. */
  readonly hostMemory: number;
}

/** Each key is absent from a drive that lacks the capability. */
export interface ControllerReport {
  readonly firmware?: FirmwareSlots;
  /** Of each controller that a host has enabled. */
  readonly power?: readonly PowerReport[];
}
