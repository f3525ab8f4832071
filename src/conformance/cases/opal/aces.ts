// What an ACE's BooleanExpr takes.
import { asList } from "../../../host/tcg/values.js";
import { anyOf, type BooleanExpr, encodeBooleanExpr } from "../../../tcg/spec/boolean-expr.js";
import { BooleanOperator } from "../../../tcg/spec/columns.js";
import { MethodStatus } from "../../../tcg/spec/status.js";
import { makeUid, type Uid, uidFrom } from "../../../tcg/spec/uid.js";
import { Ace, Authority, GLOBAL_RANGE, Method, OnlyRow, Sp, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { type Actor, setParameters } from "../../fixture/actor.js";
import { type AllowedTcg, expectTcgStatus, OUR_CHOICE } from "../../fixture/verdict.js";
import { expectAce, expectRows, USER1, USER2 } from "../steps.js";

export const aceCases = group("opal/ace", "tcg");
const { check, choice } = aceCases;

const { Or, And } = BooleanOperator;
const { Admins } = Authority;
const READING = Ace.rangeGet(0);
const INVALID = { statuses: ["INVALID_PARAMETER"], basis: OUR_CHOICE } as const;
/** As many as opaldrive holds. */
const MOST_AUTHORITIES = 64;

function setExpression(admin: Actor, expression: BooleanExpr, allowed: AllowedTcg): Promise<void> {
  return admin.set(READING, { BooleanExpr: encodeBooleanExpr(expression) }, allowed);
}

check(
  "malformed",
  "Core 5.1.3.3, 5.3.4.3.2",
  "a BooleanExpr is authorities and operators in postfix order",
  async (t) => {
    const admin = await t.activate();
    for (const BooleanExpr of [1, [1], [USER1]]) await admin.set(READING, { BooleanExpr }, INVALID);
    const wrong = [[Or], [USER1, Or], [USER1, USER2], [USER1, Or, USER2], [USER1, USER2, Or, Or]];
    for (const expression of wrong) await setExpression(admin, expression, INVALID);
    await expectAce(admin, READING, [Admins]);
  },
);

check("empty", "Core 5.3.4.3.3", "an empty BooleanExpr is refused, or admits nobody", async (t) => {
  const admin = await t.activate();
  const { status } = await admin.try(READING, Method.Set, setParameters(READING, { BooleanExpr: [] }));
  expectTcgStatus("Set of an empty list", status, ["SUCCESS", "INVALID_PARAMETER"]);
  if (status === MethodStatus.SUCCESS) await admin.expectUnreadable(GLOBAL_RANGE, "RangeStart");
});

check("set-nothing", "Core 5.3.3.7.2", "a Set without a BooleanExpr leaves it", async (t) => {
  const admin = await t.activate();
  await admin.call(READING, Method.Set);
  await expectAce(admin, READING, [Admins]);
});

check("listed", "Core 5.3.3.13", "each ACE that an ACL names is in the ACE table", async (t) => {
  const admin = await t.activate();
  const calls: [Actor, Uid, Uid][] = [
    [admin, GLOBAL_RANGE, Method.Get],
    [admin, GLOBAL_RANGE, Method.Set],
    [admin, USER1, Method.Get],
    [admin, USER1, Method.Set],
    [admin, OnlyRow.LockingInfo, Method.Get],
    [t.visitor, t.has("revertTper") ? Sp.Admin : Authority.SID, t.has("revertTper") ? Method.Revert : Method.Get],
  ];
  for (const [actor, object, method] of calls) {
    const [acl] = await actor.call(Table.AccessControl, Method.GetACL, [object, method]);
    const aces = asList(acl, "result of GetACL").flatMap((ace) => uidFrom(ace) ?? []);
    await expectRows(actor, Table.ACE, aces);
  }
});

choice("or-alone", "Opal 4.3.1.4", "a BooleanExpr takes no AND, no stranger, and at most 64 authorities", async (t) => {
  const admin = await t.activate();
  const long = (count: number): BooleanExpr => anyOf(...Array<Uid>(count).fill(Admins));
  for (const expression of [[USER1, USER2, And], [makeUid(9, 0x7ffffff0)], long(MOST_AUTHORITIES + 1)]) {
    await setExpression(admin, expression, "INVALID_PARAMETER");
  }
  await setExpression(admin, long(MOST_AUTHORITIES), "SUCCESS");
});

choice("user-pin", "Opal 4.3.1.7", "the ACE of a user's PIN takes Admins, with or without that user", async (t) => {
  t.need("opal2");
  const admin = await t.activate();
  for (const authorities of [[USER1], [USER2], [Admins, USER2], []]) {
    await admin.grant(Ace.userSetPin(1), authorities, "INVALID_PARAMETER");
  }
});
