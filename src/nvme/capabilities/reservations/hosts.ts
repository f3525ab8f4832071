// Which host is behind a controller. Controllers with one Host Identifier are one host; one with none is a host alone.
import { gather, scatter } from "../../../media/data-buffer.js";
import type { AdminCall, Feature } from "../../command-row.js";
import type { ControllerState } from "../../controller/controller-state.js";
import { NvmeError } from "../../error.js";
import { FeatureSelect } from "../../spec/features.js";
import { EXTENDED_HOST_ID } from "../../spec/reservations.js";

export const SHORT_ID_SIZE = 8;
export const EXTENDED_ID_SIZE = 16;

/** By `link`: a host that does not notice a power cycle would not set its identifier again. */
const hosts = new WeakMap<object, string>();

function hostWith(hostId: Buffer | undefined, { id }: ControllerState): string {
  return hostId?.some((byte) => byte !== 0) ? hostId.toString("hex") : `controller ${id}`;
}

export function hostOf(controller: ControllerState): string {
  let host = hosts.get(controller.link);
  if (host === undefined) {
    host = hostWith(controller.port.hostId, controller);
    hosts.set(controller.link, host);
  }
  return host;
}

/** Empty for a host that has set none. */
export function hostIdOf(host: string): Buffer {
  return host.startsWith("controller") ? Buffer.alloc(0) : Buffer.from(host, "hex");
}

export function idSizeIn(cdw11: number): number {
  return cdw11 & EXTENDED_HOST_ID ? EXTENDED_ID_SIZE : SHORT_ID_SIZE;
}

function refuseOtherSize(size: number, controllers: readonly ControllerState[]): void {
  const other = controllers.find((controller) => ![0, size].includes(hostIdOf(hostOf(controller)).length));
  if (!other) return;
  throw new NvmeError("HostIdInconsistent", `the Host Identifier of controller ${other.id} has not ${8 * size} bits`);
}

/** Over a fabric, Connect gives the identifier, and the core's row shows it. */
export const hostIdentifier: Feature = {
  offered: ({ controller }) => !controller.isFabrics,
  get({ controller, command, data }: AdminCall, _settings, select): void {
    const size = idSizeIn(command.cdw11);
    const shown = select === FeatureSelect.Current ? [controller] : [];
    refuseOtherSize(size, shown);
    scatter(data, Buffer.concat([...shown.map((each) => hostIdOf(hostOf(each))), Buffer.alloc(size)], size));
  },
  set({ device, controller, command, data }: AdminCall): void {
    const size = idSizeIn(command.cdw11);
    const host = hostWith(gather(data, size), controller);
    const others = device.controllers().filter((each) => each !== controller);
    if (hostIdOf(host).length > 0) refuseOtherSize(size, others);
    hosts.set(controller.link, host);
  },
};
