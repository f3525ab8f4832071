import { ADMIN_COMMANDS } from "../admin/commands.js";
import { FEATURES } from "../admin/feature-table.js";
import { STRUCTURES } from "../admin/identify.js";
import { LOG_PAGES } from "../admin/logs.js";
import { SECURITY_COMMANDS } from "../admin/security.js";
import type { Capability, Rows } from "../capability.js";
import type { CommandTable, IoCommand, Site } from "../command-row.js";
import type { Device } from "../device.js";
import { IO_COMMANDS } from "../io/commands.js";
import type { ControllerState } from "./controller-state.js";

const CORE: Rows = {
  adminCommands: ADMIN_COMMANDS,
  ioCommands: IO_COMMANDS,
  features: FEATURES,
  logs: LOG_PAGES,
  structures: STRUCTURES,
};

/** The core's rows and the capabilities', as far as this controller offers them. */
export function commandTableFor(device: Device<Capability>, controller: ControllerState): CommandTable {
  const sources = [CORE, ...device.capabilities];
  const offered = (row: { offered?(site: Site): boolean }): boolean => row.offered?.({ device, controller }) !== false;
  const byOpcode = <Row extends Pick<IoCommand, "opcode" | "offered">>(rows: readonly Row[]): Map<number, Row> =>
    new Map(rows.filter(offered).map((row) => [row.opcode, row]));
  const byId = <Row extends object>(
    pick: (rows: Rows) => Readonly<Record<number, Row>> | undefined,
  ): Map<number, Row> =>
    new Map(
      sources
        .flatMap((source) => Object.entries(pick(source) ?? {}))
        .filter(([, row]) => offered(row))
        .map(([id, row]) => [Number(id), row]),
    );
  const securityProtocols = byId((rows) => rows.securityProtocols);
  const security = securityProtocols.size > 0 ? SECURITY_COMMANDS : [];
  return {
    admin: byOpcode([...security, ...sources.flatMap((rows) => rows.adminCommands ?? [])]),
    io: byOpcode(sources.flatMap((rows) => rows.ioCommands ?? [])),
    features: byId((rows) => rows.features),
    logs: byId((rows) => rows.logs),
    structures: byId((rows) => rows.structures),
    securityProtocols,
    hooks: device.capabilities,
  };
}

/** The command of this opcode that touches blocks, on whichever controllers offer it. */
export function findIoCommand(device: Device<Capability>, opcode: number): IoCommand | undefined {
  const found = [CORE, ...device.capabilities]
    .flatMap((rows) => rows.ioCommands ?? [])
    .findLast((row) => row.opcode === opcode);
  return found?.handle ? undefined : found;
}
