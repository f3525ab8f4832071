// Reservation Register, Acquire and Release, parsed into the rule that each one asks for.
import { gather } from "../../../media/data-buffer.js";
import { checkField } from "../../command-row.js";
import type { Request } from "../../ports.js";
import { IoOpcode } from "../../spec/opcodes.js";
import {
  AcquireAction,
  IGNORE_EXISTING_KEY,
  PersistenceChange,
  RegisterAction,
  ReleaseAction,
  ReservationType,
  reservationKeys,
} from "../../spec/reservations.js";
import {
  acquire,
  clear,
  type Outcome,
  preempt,
  register,
  release,
  replace,
  type Standing,
  unregister,
} from "./rules.js";

const KEY_SIZE = 8;

export interface Order {
  apply(standing: Standing): Outcome;
  /** Left out, Persist Through Power Loss stays as it is. */
  readonly persists?: boolean | undefined;
}

function readKeys({ data }: Request, count: 1 | 2): { current: string; other: string } {
  const { current, other } = reservationKeys.decode(Buffer.concat([gather(data, count * KEY_SIZE)], 2 * KEY_SIZE));
  return { current: current.toString(16), other: other.toString(16) };
}

function actionOf({ command }: Request, last: number): number {
  const action = command.cdw10 & 0x7;
  checkField(action <= last, "the action is a reserved one");
  return action;
}

function typeOf({ command }: Request): number {
  const type = (command.cdw10 >> 8) & 0xff;
  checkField(
    type >= 1 && type <= ReservationType.ExclusiveAccessAllRegistrants,
    `there is no reservation type ${type}`,
  );
  return type;
}

function refuseIgnoredKey({ command }: Request): void {
  checkField(!(command.cdw10 & IGNORE_EXISTING_KEY), "only Reservation Register can ignore the existing key");
}

function parseRegister(request: Request, host: string): Order {
  const { cdw10 } = request.command;
  const action = actionOf(request, RegisterAction.Replace);
  const persistence = cdw10 >>> 30;
  checkField(Object.values<number>(PersistenceChange).includes(persistence), "that CPTPL is a reserved one");
  const { current, other } = readKeys(request, 2);
  const sender = { host, key: cdw10 & IGNORE_EXISTING_KEY ? undefined : current };
  const rule = action === RegisterAction.Register ? register : action === RegisterAction.Replace ? replace : unregister;
  return {
    apply: (standing) => rule(standing, sender, other),
    persists: persistence === PersistenceChange.Keep ? undefined : persistence === PersistenceChange.On,
  };
}

/** Every change waits for the commands under way, so Preempt and Abort has nothing left to abort. */
function parseAcquire(request: Request, host: string): Order {
  const rule = actionOf(request, AcquireAction.PreemptAndAbort) === AcquireAction.Acquire ? acquire : preempt;
  const type = typeOf(request);
  refuseIgnoredKey(request);
  const { current, other } = readKeys(request, 2);
  return { apply: (standing) => rule(standing, { host, key: current }, type, other) };
}

function parseRelease(request: Request, host: string): Order {
  const type = actionOf(request, ReleaseAction.Clear) === ReleaseAction.Clear ? undefined : typeOf(request);
  refuseIgnoredKey(request);
  const sender = { host, key: readKeys(request, 1).current };
  return { apply: (standing) => (type === undefined ? clear(standing, sender) : release(standing, sender, type)) };
}

/** By opcode. */
export const PARSERS: ReadonlyMap<number, (request: Request, host: string) => Order> = new Map([
  [IoOpcode.ReservationRegister, parseRegister],
  [IoOpcode.ReservationAcquire, parseAcquire],
  [IoOpcode.ReservationRelease, parseRelease],
]);
