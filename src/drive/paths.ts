// A drive's controllers and paths, from outside: what `status` shows of them, and the change of a path's state.
import { ana, type PathSetting } from "../nvme/capabilities/ana/ana.js";
import { multipleControllers } from "../nvme/capabilities/controllers/controllers.js";
import { reservations } from "../nvme/capabilities/reservations/reservations.js";
import { holds } from "../nvme/capabilities/reservations/rules.js";
import type { Device } from "../nvme/device.js";
import { UserError } from "../support/errors.js";
import type { ControllerStatus, NamespaceStatus } from "./status.js";

export function sharingOf(device: Device, nsid: number): Pick<NamespaceStatus, "shared" | "anaGroup" | "reservation"> {
  const namespace = device.inventory.allocated(nsid);
  const shared = device.capability(multipleControllers)?.isShared(namespace);
  const anaGroup = device.capability(ana)?.groupOf(namespace);
  const reserved = device.capability(reservations);
  const standing = reserved?.standingOf(namespace);
  const reservation = standing && {
    type: standing.type,
    generation: standing.generation,
    persists: reserved?.persists(namespace) === true,
    registrants: standing.registrants.map((each) => ({ ...each, holds: holds(standing, each.host) })),
  };
  return {
    ...(shared !== undefined && { shared }),
    ...(anaGroup && { anaGroup }),
    ...(reservation && { reservation }),
  };
}

/** Undefined on a drive with one port. */
export function controllersOf(device: Device): ControllerStatus[] | undefined {
  const controllers = device.capability(multipleControllers);
  const access = device.capability(ana);
  return controllers?.ids().map((id) => {
    const tcp = controllers.overTcp(id);
    return {
      id,
      connected: device.controllers().some((each) => each.id === id),
      ...(tcp && { tcp: { port: tcp.port, hostNqn: tcp.hostNqn } }),
      namespaces: device.inventory.attached({ id }).map((namespace) => ({
        nsid: namespace.nsid,
        ...(access && { anaState: access.stateOf(id, tcp?.port, access.groupOf(namespace)) }),
      })),
    };
  });
}

/** With `nsid`, the ANA group of that namespace; otherwise every group. */
export interface PathOrder extends Omit<PathSetting, "group"> {
  readonly nsid?: number | undefined;
}

export function setPathState(device: Device, { nsid, ...path }: PathOrder): Promise<void> {
  const access = device.capability(ana);
  if (!access) throw new UserError('this drive has no ANA; create one with "--profile dual-port", or with nvme.ana');
  const { kind, number } = path;
  const tcpPorts = Array.from({ length: device.parts.ports.tcp }, (_, index) => index + 1);
  const ids = device.capability(multipleControllers)?.ids() ?? [];
  if (!(kind === "tcp" ? tcpPorts : ids).includes(number)) {
    const choices = [...ids, ...tcpPorts.map((port) => `tcp${port}`)].join(", ");
    throw new UserError(`there is no ${kind === "tcp" ? "TCP port" : "controller"} ${number}; give one of ${choices}`);
  }
  if (nsid === undefined) return access.set({ ...path, group: null });
  const namespace = device.inventory.find(nsid);
  if (!namespace) throw new UserError(`there is no namespace ${nsid}; "opaldrive status" lists them`);
  return access.set({ ...path, group: access.groupOf(namespace) });
}
