// Several controllers: each has an ID that lasts, and namespaces that are shared or private are attached by controller.
import type { Capability } from "../../capability.js";
import type { AdminCall, AdminCommand, IdentifyStructure } from "../../command-row.js";
import type { CapabilityModule, Device } from "../../device.js";
import type { Namespace } from "../../namespace.js";
import type { ControllerPort } from "../../ports.js";
import { Cns, controllerList, identifyController, identifyNamespace } from "../../spec/identify.js";
import { namespaceAttachment } from "../namespace-management.js";
import { ATTACHMENT, changeAttachment, isAttachedTo, SERVICE_CONTROLLER_ID } from "./attachment.js";
import { TCP_CONTROLLERS, type TcpController, TcpControllers } from "./tcp-controllers.js";

/** Controllers 1 and 2 exist whether or not a door leads to them. */
const LEAST_FUNCTIONS = 2;

function listFrom({ command }: AdminCall, all: readonly number[]): Buffer {
  const ids = all.filter((id) => id >= command.cdw10 >>> 16);
  return controllerList.encode({ count: ids.length, ids });
}

class Controllers implements Capability {
  readonly adminCommands: AdminCommand[] = [
    namespaceAttachment({
      knows: (_device, id) => this.ids().includes(id),
      edit: (record, ids, attach) => changeAttachment(record, ids, attach, [...new Set([...this.ids(), ...ids])]),
    }),
  ];
  readonly structures: Record<number, IdentifyStructure> = {
    [Cns.Controllers]: { build: (call) => listFrom(call, this.ids()) },
    [Cns.NamespaceControllers]: {
      build: (call) => listFrom(call, this.having(this.device.inventory.allocated(call.command.nsid))),
    },
  };
  readonly isAttachedTo: typeof isAttachedTo = isAttachedTo;
  readonly #tcp: TcpControllers;

  constructor(private readonly device: Device) {
    this.#tcp = new TcpControllers(device, () => this.#namedInAttachments());
  }

  controllerIdFor(port: ControllerPort): number {
    if (port.door === "tcp") return this.#tcp.idFor(port);
    return port.number ?? (port.door === "vfio-user" ? 1 : SERVICE_CONTROLLER_ID);
  }

  /** Every controller, connected or not, in rising order. */
  ids(): number[] {
    const functions = Math.max(LEAST_FUNCTIONS, this.device.parts.ports.pcie);
    const ids = new Set([
      ...Array.from({ length: functions }, (_, index) => index + 1),
      ...[...this.device.controllers(), ...this.#tcp.all].map(({ id }) => id),
      ...this.#namedInAttachments(),
    ]);
    ids.delete(SERVICE_CONTROLLER_ID);
    return [...ids].sort((a, b) => a - b);
  }

  having({ record }: Namespace): number[] {
    return this.ids().filter((id) => this.device.inventory.isAttached(record, { id }));
  }

  overTcp(id: number): TcpController | undefined {
    return this.#tcp.all.find((entry) => entry.id === id);
  }

  isShared({ record }: Namespace): boolean {
    return ATTACHMENT.in(record).shared;
  }

  describeController(bytes: Buffer): void {
    identifyController.write(bytes, { multiplePorts: true, multipleControllers: true });
  }

  describeNamespace(bytes: Buffer, namespace: Namespace | undefined): void {
    identifyNamespace.write(bytes, { shared: !namespace || this.isShared(namespace) });
  }

  createNamespace(bytes: Buffer): object {
    return ATTACHMENT.set({ shared: identifyNamespace.decode(bytes).shared, byDefault: false, exceptions: [] });
  }

  #namedInAttachments(): number[] {
    return [...new Set(this.device.saved.state.namespaces.flatMap((record) => ATTACHMENT.in(record).exceptions))];
  }
}

export const multipleControllers: CapabilityModule<Controllers> = {
  offered: ({ nvme }) => nvme.multipleControllers,
  saves: [TCP_CONTROLLERS],
  savesByNamespace: [ATTACHMENT],
  create: (device) => new Controllers(device),
};
