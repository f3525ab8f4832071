// What each reservation command makes of one namespace's registrants and reservation. Nothing here has an effect.
import { z } from "zod";
import { checkField } from "../../command-row.js";
import { NvmeError } from "../../error.js";
import { count, dword } from "../../saved/field.js";
import { NotificationType, ReservationType } from "../../spec/reservations.js";

const MAX_REGISTRANTS = 64;
const NONE = 0;
export const ZERO_KEY = "0";

/** A Host Identifier in hex, or the controller of a host that has set none. */
const hostSchema = z.string().regex(/^(([\da-f]{16}){1,2}|controller \d{1,5})$/);

export const standingSchema = z
  .strictObject({
    generation: dword,
    type: count.max(ReservationType.ExclusiveAccessAllRegistrants),
    /** Null unless the type has one holder. */
    holder: hostSchema.nullable(),
    /** A key is in hex, without leading zeros. */
    registrants: z.array(z.strictObject({ host: hostSchema, key: z.string().regex(/^[\da-f]{1,16}$/) })),
  })
  .refine(({ registrants }) => registrants.length <= MAX_REGISTRANTS, "there are too many registrants")
  .refine(
    ({ type, holder, registrants }) =>
      type === NONE || registrants.some(({ host }) => allHold(type) || host === holder),
    "a reservation has no holder",
  );

/** A namespace's registrants and its reservation. */
export type Standing = Readonly<z.output<typeof standingSchema>>;

export interface Notification {
  readonly host: string;
  readonly type: number;
}

export interface Outcome {
  readonly standing: Standing;
  readonly notifications?: readonly Notification[];
}

/** Who sends a command. Without `key`, it has asked for its key to be ignored. */
export interface Sender {
  readonly host: string;
  readonly key: string | undefined;
}

export const UNRESERVED: Standing = { generation: 0, type: NONE, holder: null, registrants: [] };

function allHold(type: number): boolean {
  return type >= ReservationType.WriteExclusiveAllRegistrants;
}

function admitsRegistrants(type: number): boolean {
  return type >= ReservationType.WriteExclusiveRegistrantsOnly;
}

function keyOf({ registrants }: Standing, host: string | null): string | undefined {
  return registrants.find((registrant) => registrant.host === host)?.key;
}

export function holds(standing: Standing, host: string): boolean {
  return allHold(standing.type) ? keyOf(standing, host) !== undefined : standing.holder === host;
}

export function allows(standing: Standing, host: string, access: "read" | "write"): boolean {
  const { type, holder } = standing;
  const excludesOnlyWrites = type % 2 === 1;
  if (type === NONE || (access === "read" && excludesOnlyWrites)) return true;
  return admitsRegistrants(type) ? keyOf(standing, host) !== undefined : holder === host;
}

function conflict(reason: string): never {
  throw new NvmeError("ReservationConflict", reason);
}

function checkSender(standing: Standing, { host, key }: Sender): void {
  const registered = keyOf(standing, host);
  if (registered === undefined) conflict("the host is not a registrant");
  if (key !== undefined && key !== registered) conflict("that is not the host's key");
}

function nextGeneration(standing: Standing): Standing {
  return { ...standing, generation: (standing.generation + 1) >>> 0 };
}

function heldBy(standing: Standing, host: string, type: number): Standing {
  return { ...standing, type, holder: allHold(type) ? null : host };
}

function released(standing: Standing): Standing {
  return { ...standing, type: NONE, holder: null };
}

/** A reservation ends with the last of its holders. */
function without(standing: Standing, gone: Standing["registrants"]): Standing {
  const left = { ...standing, registrants: standing.registrants.filter((each) => !gone.includes(each)) };
  return left.registrants.some(({ host }) => holds(left, host)) ? left : released(left);
}

/** The sender never hears of its own doing. */
function tell(registrants: Standing["registrants"], sender: Sender, type: number): Notification[] {
  return registrants.filter(({ host }) => host !== sender.host).map(({ host }) => ({ host, type }));
}

export function register(standing: Standing, { host }: Sender, key: string): Outcome {
  const registered = keyOf(standing, host);
  if (registered === key) return { standing: nextGeneration(standing) };
  if (registered !== undefined) conflict("the host is registered with another key");
  if (standing.registrants.length >= MAX_REGISTRANTS) {
    throw new NvmeError("CapacityExceeded", `a namespace has at most ${MAX_REGISTRANTS} registrants`);
  }
  return { standing: nextGeneration({ ...standing, registrants: [...standing.registrants, { host, key }] }) };
}

/** With the key ignored, it registers a host that was not a registrant. */
export function replace(standing: Standing, sender: Sender, key: string): Outcome {
  if (sender.key === undefined && keyOf(standing, sender.host) === undefined) return register(standing, sender, key);
  checkSender(standing, sender);
  const registrants = standing.registrants.map((each) => (each.host === sender.host ? { ...each, key } : each));
  return { standing: nextGeneration({ ...standing, registrants }) };
}

export function unregister(standing: Standing, sender: Sender): Outcome {
  checkSender(standing, sender);
  const leaving = standing.registrants.filter(({ host }) => host === sender.host);
  const next = nextGeneration(without(standing, leaving));
  const endsAccess = next.type === NONE && admitsRegistrants(standing.type);
  const told = endsAccess ? next.registrants : [];
  return { standing: next, notifications: tell(told, sender, NotificationType.ReservationReleased) };
}

export function acquire(standing: Standing, sender: Sender, type: number): Outcome {
  checkSender(standing, sender);
  if (standing.type === NONE) return { standing: heldBy(standing, sender.host, type) };
  if (!holds(standing, sender.host)) conflict("another host holds the reservation");
  if (standing.type !== type) conflict(`the host holds a reservation of type ${standing.type}`);
  return { standing };
}

export function preempt(standing: Standing, sender: Sender, type: number, victimKey: string): Outcome {
  checkSender(standing, sender);
  const { registrants } = standing;
  const withKey = registrants.filter(({ key }) => key === victimKey);
  const takesOver = victimKey === (allHold(standing.type) ? ZERO_KEY : keyOf(standing, standing.holder));
  if (!takesOver) {
    checkField(standing.type === NONE || victimKey !== ZERO_KEY, "the key to preempt is 0, and not the holder's");
    if (withKey.length === 0) conflict("no registrant has the key to preempt");
    const notifications = tell(withKey, sender, NotificationType.RegistrationPreempted);
    return { standing: nextGeneration(without(standing, withKey)), notifications };
  }
  const victims = (allHold(standing.type) ? registrants : withKey).filter(({ host }) => host !== sender.host);
  const next = nextGeneration(without(heldBy(standing, sender.host, type), victims));
  const notifications = [
    ...tell(victims, sender, NotificationType.RegistrationPreempted),
    ...tell(type === standing.type ? [] : next.registrants, sender, NotificationType.ReservationReleased),
  ];
  return { standing: next, notifications };
}

/** By a registrant that is no holder, it succeeds and does nothing. */
export function release(standing: Standing, sender: Sender, type: number): Outcome {
  checkSender(standing, sender);
  if (!holds(standing, sender.host)) return { standing };
  checkField(type === standing.type, `the reservation is of type ${standing.type}`);
  const told = admitsRegistrants(type) ? standing.registrants : [];
  return { standing: released(standing), notifications: tell(told, sender, NotificationType.ReservationReleased) };
}

export function clear(standing: Standing, sender: Sender): Outcome {
  checkSender(standing, sender);
  return {
    standing: nextGeneration(without(standing, standing.registrants)),
    notifications: tell(standing.registrants, sender, NotificationType.ReservationPreempted),
  };
}
