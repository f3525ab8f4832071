// Reservations: where their state lives, when a change takes effect, and what they refuse.
import type { Pending } from "../../../media/media.js";
import { UnderWay } from "../../../support/under-way.js";
import type { Capability } from "../../capability.js";
import type { AdminCall, Feature, LogPage, NamespaceCommand } from "../../command-row.js";
import type { ControllerState } from "../../controller/controller-state.js";
import type { CapabilityModule, Device } from "../../device.js";
import { NvmeError } from "../../error.js";
import type { CommandKind } from "../../hooks.js";
import { refuseIfAbandoned } from "../../io/admission.js";
import type { Namespace } from "../../namespace.js";
import type { Request } from "../../ports.js";
import { savedField } from "../../saved/field.js";
import { FeatureId, FeatureSelect } from "../../spec/features.js";
import { identifyController, identifyNamespace } from "../../spec/identify.js";
import { Effect, LogId } from "../../spec/logs.js";
import { IoOpcode } from "../../spec/opcodes.js";
import { ReservationCapability } from "../../spec/reservations.js";
import { ADMIN_ACCESS } from "./admin-access.js";
import { type Order, PARSERS } from "./commands.js";
import { hostIdentifier, hostOf } from "./hosts.js";
import { notificationLog, notificationMask, notify } from "./notifications.js";
import { report } from "./report.js";
import { allows, type Notification, type Standing, standingSchema, UNRESERVED } from "./rules.js";

/** Null unless Persist Through Power Loss is on. */
const PERSISTED = savedField<Standing | null>({
  key: "reservations",
  schema: () => standingSchema.nullable().default(null),
  initial: () => null,
});

class Reservations implements Capability {
  readonly ioCommands: NamespaceCommand[] = [
    ...[...PARSERS].map(
      ([opcode, parse]): NamespaceCommand => ({
        opcode,
        handle: ({ controller }, { nsid }, request) =>
          this.#change(parse(request, hostOf(controller)), () => {
            refuseIfAbandoned(request);
            return [this.device.namespaceFor(controller, nsid, { opcode })];
          }),
      }),
    ),
    {
      opcode: IoOpcode.ReservationReport,
      handle: (site, namespace, request) =>
        void report(site, this.standingOf(namespace), this.persists(namespace), request),
    },
  ];
  readonly logs: Record<number, LogPage> = { [LogId.ReservationNotification]: notificationLog };
  readonly features: Record<number, Feature> = {
    [FeatureId.HostIdentifier]: hostIdentifier,
    [FeatureId.ReservationNotificationMask]: notificationMask,
    [FeatureId.ReservationPersistence]: {
      perNamespace: true,
      get: ({ device, controller, command }, _settings, select) =>
        Number(select !== FeatureSelect.Default && this.persists(device.inventory.active(command.nsid, controller))),
      set: ({ device, controller, command }) =>
        this.#change({ apply: (standing) => ({ standing }), persists: (command.cdw11 & 0x1) !== 0 }, () =>
          device.inventory.activeOrAll(command.nsid, controller),
        ),
    },
  };
  readonly #standings = new WeakMap<Namespace, Standing>();
  readonly #changes = new UnderWay();

  constructor(private readonly device: Device) {
    for (const namespace of device.inventory.all()) {
      this.#standings.set(namespace, PERSISTED.in(namespace.record) ?? UNRESERVED);
    }
  }

  standingOf(namespace: Namespace): Standing {
    return this.#standings.get(namespace) ?? UNRESERVED;
  }

  persists({ record }: Namespace): boolean {
    return PERSISTED.in(record) !== null;
  }

  admitToNamespace(controller: ControllerState, namespace: Namespace, { opcode, effects = 0 }: CommandKind): void {
    if (PARSERS.has(opcode) || opcode === IoOpcode.ReservationReport) return;
    this.#admit(controller, namespace, effects & Effect.BlockContent || opcode === IoOpcode.Flush ? "write" : "read");
  }

  /** An admin command is checked now and takes effect in its turn, which would come after the change that fences it. */
  beforeCommand(_controller: ControllerState, { queueId, command }: Request): Pending {
    const mustWait = queueId === 0 && !this.#changes.isIdle && ADMIN_ACCESS.has(command.opcode);
    return mustWait ? this.#changes.settled() : undefined;
  }

  admitAdmin(call: AdminCall): void {
    const row = ADMIN_ACCESS.get(call.command.opcode);
    if (!row || this.device.inventory.all().every((namespace) => !this.standingOf(namespace).type)) return;
    for (const namespace of row.reaches(call)) this.#admit(call.controller, namespace, row.access);
  }

  describeController(bytes: Buffer): void {
    identifyController.write(bytes, { reservations: true, longHostId: true });
  }

  describeNamespace(bytes: Buffer): void {
    const { Persistence, AllTypes, IgnoreKeyOnlyInRegister } = ReservationCapability;
    identifyNamespace.write(bytes, { reservationCapabilities: Persistence | AllTypes | IgnoreKeyOnlyInRegister });
  }

  #admit(controller: ControllerState, namespace: Namespace, access: "read" | "write"): void {
    const standing = this.standingOf(namespace);
    if (allows(standing, hostOf(controller), access)) return;
    const reason = `a reservation of type ${standing.type} does not let this host ${access} namespace ${namespace.nsid}`;
    throw new NvmeError("ReservationConflict", reason);
  }

  /** No I/O is under way when it takes effect, so none from a host that it fences lands afterwards. */
  #change({ apply, persists }: Order, chosen: () => readonly Namespace[]): Promise<void> {
    const { inventory } = this.device;
    const update = inventory.update(async (change, quiesce) => {
      const outcomes = new Map(chosen().map((namespace) => [namespace, apply(this.standingOf(namespace))]));
      await quiesce([...outcomes.keys()]);
      const toSave = [...outcomes.keys()].filter((namespace) => persists || this.persists(namespace));
      const patch = (namespace: Namespace): object =>
        PERSISTED.set(persists === false ? null : (outcomes.get(namespace)?.standing ?? null));
      if (toSave.length > 0) inventory.put(change, { namespaces: inventory.edited(toSave, patch) });
      change.onCommit(() => {
        for (const [namespace, { standing, notifications = [] }] of outcomes) {
          this.#standings.set(namespace, standing);
          for (const notification of notifications) this.#deliver(notification, namespace);
        }
      });
    });
    return this.#changes.track(update);
  }

  #deliver({ host, type }: Notification, namespace: Namespace): void {
    for (const controller of this.device.controllers()) {
      const concerned = hostOf(controller) === host && this.device.inventory.isAttached(namespace.record, controller);
      if (concerned) notify(controller, namespace, type);
    }
  }
}

export const reservations: CapabilityModule<Reservations> = {
  offered: ({ nvme }) => nvme.reservations,
  savesByNamespace: [PERSISTED],
  create: (device) => new Reservations(device),
};
