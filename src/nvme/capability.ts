// A capability is one module: all that it adds to the controller is here, and leaving it out removes all of it.
import type {
  AdminCommand,
  AdminHooks,
  Feature,
  IdentifyStructure,
  IoCommand,
  LogPage,
  NamespaceCommand,
  SecurityProtocolRow,
} from "./command-row.js";
import type { DeviceHooks } from "./hooks.js";

/** A row takes the place of the core's, or of an earlier capability's, that has its opcode or identifier. */
export interface Rows {
  readonly adminCommands?: readonly AdminCommand[];
  readonly ioCommands?: readonly (IoCommand | NamespaceCommand)[];
  readonly features?: Readonly<Record<number, Feature>>;
  readonly logs?: Readonly<Record<number, LogPage>>;
  /** Of Identify, by CNS. */
  readonly structures?: Readonly<Record<number, IdentifyStructure>>;
  readonly securityProtocols?: Readonly<Record<number, SecurityProtocolRow>>;
}

/**
 * It lives from power-on to power loss, so its own variables are the drive's volatile state. State of one controller that
 * a reset clears goes in a `WeakMap` keyed by `controller.settings`.
 */
export interface Capability extends Rows, AdminHooks, DeviceHooks {}
