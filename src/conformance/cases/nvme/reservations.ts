import { FeatureId } from "../../../nvme/spec/features.js";
import { LogId } from "../../../nvme/spec/logs.js";
import {
  AcquireAction,
  IGNORE_EXISTING_KEY,
  PersistenceChange,
  ReservationCapability,
  ReservationType,
  reservationNotificationLog,
} from "../../../nvme/spec/reservations.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { openReservations, type Reserver } from "./reservation-steps.js";
import { changeFeature, offers, refusal } from "./steps.js";

export const reservationCases = group("nvme/reservations", offers("reservations", "reservations"));
const { check } = reservationCases;

const RESERVATIONS = "NVMe reservations";
const CONFLICT = "ReservationConflict";
const [FIRST, SECOND] = [0x1111_2222_3333_4444n, 0x5555_6666_7777_8888n];
const { Acquire, Preempt } = AcquireAction;
const ALL_NOTIFICATIONS = 0xe;

/** By type: what a registrant that is no holder may do, and what any other host may. */
const RIGHTS: Readonly<Record<number, readonly [registrant: string, other: string]>> = {
  [ReservationType.WriteExclusive]: ["r", "r"],
  [ReservationType.ExclusiveAccess]: ["", ""],
  [ReservationType.WriteExclusiveRegistrantsOnly]: ["rw", "r"],
  [ReservationType.ExclusiveAccessRegistrantsOnly]: ["rw", ""],
  [ReservationType.WriteExclusiveAllRegistrants]: ["rw", "r"],
  [ReservationType.ExclusiveAccessAllRegistrants]: ["rw", ""],
};

async function reserve(r: Reserver, type = r.firstType, flags = 0): Promise<void> {
  await r.register("Register", 0n, FIRST, flags);
  await r.acquire(Acquire, FIRST, type);
}

async function expectRights({ disk }: Fixture, who: string, rights = ""): Promise<void> {
  await expectNvme(`a read by ${who}`, disk.read(0), rights.includes("r") ? "Success" : CONFLICT);
  await expectNvme(`a write by ${who}`, disk.write(0), rights.includes("w") ? "Success" : CONFLICT);
}

/** For a case that plays two hosts. The identifier goes with the last reset. */
async function openAsFirstHost(t: Fixture): Promise<Reserver> {
  t.afterwards(() => t.resetController());
  const r = await openReservations(t);
  await r.becomeHost(1);
  return r;
}

check(
  "register",
  RESERVATIONS,
  "a host registers, replaces and unregisters a key, and needs the one it has",
  async (t) => {
    const r = await openReservations(t);
    await r.register("Register", 0n, FIRST);
    await r.register("Register", 0n, FIRST);
    await expectNvme("registering another key", r.register("Register", 0n, SECOND), CONFLICT);
    await expectNvme("replacing a wrong key", r.register("Replace", SECOND, SECOND), CONFLICT);
    await r.expect("after Register", 0, [FIRST]);
    await r.register("Replace", FIRST, SECOND);
    await r.expect("after Replace", 0, [SECOND]);
    await expectNvme("unregistering a wrong key", r.register("Unregister", FIRST, 0n), CONFLICT);
    await r.register("Unregister", FIRST, 0n, IGNORE_EXISTING_KEY);
    await r.expect("after Unregister", 0, []);
  },
);

check("types", RESERVATIONS, "each type that RESCAP offers is acquired, used and released", async (t) => {
  const r = await openReservations(t);
  await expectNvme("acquiring before registering", r.acquire(Acquire, FIRST, r.firstType), CONFLICT);
  for (const type of r.types) {
    await reserve(r, type);
    await r.acquire(Acquire, FIRST, type);
    await r.expect(`after acquiring type ${type}`, type, [FIRST], [FIRST]);
    await expectRights(t, "the holder", "rw");
    await expectNvme("releasing with a wrong key", r.release(SECOND, type), CONFLICT);
    await r.release(FIRST, type);
    await r.expect("after Release", 0, [FIRST]);
  }
});

check("other-type", RESERVATIONS, "a holder changes the type by preempting itself, and in no other way", async (t) => {
  const r = await openReservations(t);
  const [type, other] = r.types.filter((each) => each < ReservationType.WriteExclusiveAllRegistrants);
  if (type === undefined || other === undefined) throw new Skip("RESCAP offers too few types");
  await reserve(r, type);
  await expectNvme("acquiring another type", r.acquire(Acquire, FIRST, other), CONFLICT);
  await expectNvme("releasing another type", r.release(FIRST, other), refusal("InvalidField"));
  await r.acquire(Preempt, FIRST, other, FIRST);
  await r.expect("after Preempt", other, [FIRST], [FIRST]);
});

check(
  "generation",
  RESERVATIONS,
  "the generation rises with Register and Clear, not with Acquire or Release",
  async (t) => {
    const r = await openReservations(t);
    const start = (await r.report()).generation;
    const rise = async (): Promise<number> => ((await r.report()).generation - start) >>> 0;
    await reserve(r);
    await r.release(FIRST, r.firstType);
    expectEqual("the rise after Register, Acquire and Release", await rise(), 1);
    await r.clear(FIRST);
    expectEqual("the rise after Clear too", await rise(), 2);
    await r.expect("after Clear", 0, []);
  },
);

check("access", RESERVATIONS, "each type leaves registrants and other hosts their rights, and no more", async (t) => {
  const r = await openAsFirstHost(t);
  for (const type of r.types) {
    const [registrant, other] = RIGHTS[type] ?? [];
    await reserve(r, type);
    await r.becomeHost(2);
    await expectRights(t, `another host under type ${type}`, other);
    await r.register("Register", 0n, SECOND);
    await expectRights(t, `a registrant under type ${type}`, registrant);
    await r.clear(SECOND);
    await r.becomeHost(1);
  }
});

check("preempt", RESERVATIONS, "a registrant takes the reservation, and the holder is fenced", async (t) => {
  const r = await openAsFirstHost(t);
  const type = r.firstType;
  if (type >= ReservationType.WriteExclusiveAllRegistrants) throw new Skip("RESCAP offers no type with one holder");
  await reserve(r);
  await r.becomeHost(2);
  await r.register("Register", 0n, SECOND);
  await expectNvme("acquiring another's reservation", r.acquire(Acquire, SECOND, type), CONFLICT);
  await r.release(SECOND, type);
  await r.expect("after a Release by another", type, [FIRST, SECOND], [FIRST]);
  await r.acquire(Preempt, SECOND, type, FIRST);
  await r.expect("after Preempt", type, [SECOND], [SECOND]);
  await r.becomeHost(1);
  await expectRights(t, "the host that was preempted", RIGHTS[type]?.[1]);
});

check("power-loss", RESERVATIONS, "a reservation outlives a power cycle only if that was asked for", async (t) => {
  t.need("powerCycle");
  const r = await openReservations(t);
  if (!(r.capabilities & ReservationCapability.Persistence)) throw new Skip("RESCAP offers no persistence");
  const { nsid } = t.disk;
  await reserve(r, r.firstType, PersistenceChange.On << 30);
  await t.powerCycle();
  await r.expect("with persistence", r.firstType, [FIRST], [FIRST]);
  expectEqual("feature 83h", await t.nvme.getFeature(FeatureId.ReservationPersistence, { nsid }), 1);
  await t.nvme.setFeature(FeatureId.ReservationPersistence, 0, { nsid });
  await t.powerCycle();
  await r.expect("without persistence", 0, []);
});

check(
  "notifications",
  RESERVATIONS,
  "a host is not told of its own doings, and can mask each notification",
  async (t) => {
    const r = await openReservations(t);
    const { nsid } = t.disk;
    const next = async (): Promise<number> =>
      reservationNotificationLog.decode(
        await t.nvme.getLog(LogId.ReservationNotification, reservationNotificationLog.size),
      ).type;
    for (let old = 0; old <= 0xff && (await next()) !== 0; ) old++;
    await reserve(r);
    await r.clear(FIRST);
    expectEqual("the type in log 80h", await next(), 0);
    await changeFeature(t, FeatureId.ReservationNotificationMask, ALL_NOTIFICATIONS, { nsid });
    expectEqual(
      "feature 82h",
      await t.nvme.getFeature(FeatureId.ReservationNotificationMask, { nsid }),
      ALL_NOTIFICATIONS,
    );
  },
);
