// Reservation commands on the suite's namespace, and the clean-up that leaves it without registrants.
import { FeatureId } from "../../../nvme/spec/features.js";
import { AdminOpcode, IoOpcode } from "../../../nvme/spec/opcodes.js";
import {
  type AcquireAction,
  EXTENDED_HOST_ID,
  extendedRegistrant,
  IGNORE_EXISTING_KEY,
  PersistenceChange,
  RegisterAction,
  ReleaseAction,
  ReservationType,
  reservationKeys,
  reservationStatus,
  shortRegistrant,
} from "../../../nvme/spec/reservations.js";
import { Status } from "../../../nvme/spec/status.js";
import type { Decoded } from "../../../support/layout.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, nvmeStatusOf, Skip } from "../../fixture/verdict.js";

const REPORT_SIZE = 512;
const CLEAN_UP_KEY = 0xc1ea2n;

type Report = Decoded<typeof reservationStatus> & { readonly keys: bigint[]; readonly holders: bigint[] };

/** Skips the case if the namespace has registrants, since they are somebody's. */
export async function openReservations(t: Fixture): Promise<Reserver> {
  const { reservationCapabilities } = await t.nvme.identifyNamespace(t.disk.nsid);
  const types = Object.values(ReservationType).filter((type) => reservationCapabilities & (1 << type));
  const [first] = types;
  if (first === undefined) throw new Skip("the namespace takes no reservation");
  const reserver = new Reserver(t, reservationCapabilities, types, first);
  const { registrants, persists } = await reserver.report();
  if (registrants > 0) throw new Skip("the namespace has registrants");
  t.afterwards(async () => {
    const persistence = persists ? PersistenceChange.On : PersistenceChange.Off;
    await nvmeStatusOf(reserver.register("Unregister", 0n, 0n, IGNORE_EXISTING_KEY));
    await reserver.register("Register", 0n, CLEAN_UP_KEY, persistence << 30);
    await reserver.clear(CLEAN_UP_KEY);
  });
  return reserver;
}

export class Reserver {
  constructor(
    private readonly t: Fixture,
    /** RESCAP. */
    readonly capabilities: number,
    readonly types: readonly number[],
    readonly firstType: number,
  ) {}

  register(action: keyof typeof RegisterAction, current: bigint, other: bigint, flags = 0): Promise<unknown> {
    return this.#send(IoOpcode.ReservationRegister, RegisterAction[action] | flags, current, other);
  }

  acquire(
    action: (typeof AcquireAction)[keyof typeof AcquireAction],
    key: bigint,
    type: number,
    victim = 0n,
  ): Promise<unknown> {
    return this.#send(IoOpcode.ReservationAcquire, action | (type << 8), key, victim);
  }

  release(key: bigint, type: number): Promise<unknown> {
    return this.#send(IoOpcode.ReservationRelease, ReleaseAction.Release | (type << 8), key);
  }

  clear(key: bigint): Promise<unknown> {
    return this.#send(IoOpcode.ReservationRelease, ReleaseAction.Clear, key);
  }

  /** The extended form first, as Linux asks. */
  async report(): Promise<Report> {
    const { nvme, disk } = this.t;
    const command = {
      opcode: IoOpcode.ReservationReport,
      nsid: disk.nsid,
      cdw10: REPORT_SIZE / 4 - 1,
      receive: REPORT_SIZE,
    };
    const extended = nvme.io({ ...command, cdw11: EXTENDED_HOST_ID });
    const isShort = (await nvmeStatusOf(extended)) === Status.HostIdInconsistent;
    const { data } = await (isShort ? nvme.io(command) : extended);
    const form = isShort ? shortRegistrant : extendedRegistrant;
    const status = reservationStatus.decode(data);
    const length = Math.min(status.registrants, Math.floor(REPORT_SIZE / form.size) - 1);
    const entries = Array.from({ length }, (_, index) => form.decode(data, (index + 1) * form.size));
    const keysOf = (some: typeof entries): bigint[] => [...new Set(some.map(({ key }) => key))].sort();
    return { ...status, keys: keysOf(entries), holders: keysOf(entries.filter(({ holds }) => holds)) };
  }

  async expect(step: string, type: number, keys: bigint[], holders: bigint[] = []): Promise<void> {
    const report = await this.report();
    expectEqual(
      `${step}: the type, the keys, and those that hold`,
      [report.type, report.keys, report.holders],
      [type, keys, holders],
    );
  }

  /** After a reset the controller takes another Host Identifier, and so plays a second host. A fabric's cannot. */
  async becomeHost(name: number): Promise<void> {
    const { nvme, can } = this.t;
    const { longHostId, commandCapsuleSize } = can.controller;
    if (commandCapsuleSize > 0) throw new Skip("over a fabric, one connection is one host");
    await this.t.resetController();
    const data = Buffer.alloc(longHostId ? 16 : 8, name);
    await nvme.admin({
      opcode: AdminOpcode.SetFeatures,
      cdw10: FeatureId.HostIdentifier,
      cdw11: Number(longHostId),
      data,
    });
  }

  /** Release takes one key, and the others two. */
  #send(opcode: number, cdw10: number, current: bigint, other?: bigint): Promise<unknown> {
    const data = reservationKeys.encode({ current, other }).subarray(0, other === undefined ? 8 : 16);
    return this.t.nvme.io({ opcode, nsid: this.t.disk.nsid, cdw10: cdw10 >>> 0, data });
  }
}
