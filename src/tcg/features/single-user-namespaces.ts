// Where Configurable Namespace Locking meets Single User Mode (CNL 4.6).
import { authoritiesIn, expressionOf } from "../engine/access.js";
import type { Invocation } from "../engine/catalog.js";
import type { Feature } from "../engine/feature.js";
import { checkParameter, MethodError } from "../error.js";
import { GLOBAL, objectsOf, singleUserRanges } from "../locking/ranges.js";
import { anyOf } from "../spec/boolean-expr.js";
import { rangeName } from "../spec/names.js";
import type { Uid } from "../spec/uid.js";
import { Ace, Authority, Method } from "../spec/uids.js";
import { lockingOf, rangeOf, type TcgState, withLocking } from "../state.js";
import { deassignedBy, namespaceOf } from "./namespace-locking.js";
import { ownerOf } from "./single-user.js";

const ASSIGNING_ACES = [Ace.Assign, Ace.Deassign];

/** The owners, and the class that holds them. */
function barredAuthorities(state: TcgState): Set<Uid> {
  const owners = singleUserRanges(state).map(ownerOf);
  return new Set(owners.length === 0 ? [] : [...owners, Authority.Users]);
}

function checkNotExclusive({ before }: Invocation, range: number, clause: string): void {
  if (lockingOf(before).setup.rangePolicy !== "user" || !singleUserRanges(before).includes(range)) return;
  throw new MethodError("NOT_AUTHORIZED", `${rangeName(range)} is under its user's sole control (${clause})`);
}

function checkAssign(call: Invocation): void {
  checkNotExclusive(call, objectsOf(call.before, namespaceOf(call).nsid).whole, "CNL 4.6.2.1");
}

function checkDeassign(call: Invocation): void {
  const index = deassignedBy(call);
  const { namespaceId, namespaceGlobal } = rangeOf(call.before, index);
  const heir = namespaceGlobal ? GLOBAL : objectsOf(call.before, namespaceId).whole;
  for (const range of [index, heir]) checkNotExclusive(call, range, "CNL 4.6.2.2");
}

/** CNL 4.6.2.3; application note 5.6 */
function keepAssigningAces(call: Invocation): void {
  const barred = barredAuthorities(call.state);
  const aces = ASSIGNING_ACES.map((ace) => {
    const named = authoritiesIn(expressionOf(call.sp, call.before, ace));
    return [ace, anyOf(...named.filter((authority) => !barred.has(authority)))];
  });
  call.state = withLocking(call.state, { aces: Object.fromEntries(aces) });
}

function checkSet({ sp, state, object }: Invocation): void {
  if (!ASSIGNING_ACES.includes(object)) return;
  const barred = barredAuthorities(state);
  const admitsOwner = authoritiesIn(expressionOf(sp, state, object)).some((authority) => barred.has(authority));
  checkParameter(!admitsOwner, "the owner of a Single User Mode range may not assign or deassign (CNL 4.6.2.4)");
}

export const singleUserNamespaces: Feature = {
  lockingSp(sp) {
    sp.amend(Method.Assign, { after: checkAssign });
    sp.amend(Method.Deassign, { after: checkDeassign });
    sp.amend(Method.Reactivate, { after: keepAssigningAces });
    sp.amend(Method.Set, { after: checkSet });
  },
};
