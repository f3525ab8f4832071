import { nsidBytes, RangePolicy } from "../../../tcg/spec/columns.js";
import type { Encodable } from "../../../tcg/spec/tokens.js";
import type { Uid } from "../../../tcg/spec/uid.js";
import { Ace, Authority, GLOBAL_RANGE, Method, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { room } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import {
  asOwner,
  expectAce,
  inSingleUserMode,
  LOCKED,
  ownerOf,
  RANGE1,
  reactivate,
  singleUser,
  USER1,
} from "../steps.js";
import {
  assign,
  assignParameters,
  deassign,
  deassignParameters,
  expectKeysTaken,
  findPlan,
  populate,
  refuseAssign,
  withPart,
  withWhole,
} from "./steps.js";

export const cnlSingleUserCases = group("cnl/sum", "tcg", "cnl", "sum");
const { check } = cnlSingleUserCases;

const METHOD_ACES = [Ace.Assign, Ace.Deassign];

/** With `object` in the mode, the method is refused under policy 0 and succeeds under policy 1. */
async function expectOnlyUnderAdminsPolicy(
  t: Fixture,
  object: Uid,
  method: Uid,
  parameters: Encodable[],
): Promise<void> {
  for (const policy of [RangePolicy.User, RangePolicy.Admins]) {
    const admin = await reactivate(t, t.admin(), singleUser([object], policy));
    await admin.call(Table.Locking, method, parameters, policy === RangePolicy.User ? "NOT_AUTHORIZED" : "SUCCESS");
  }
}

check("assign-whole", "CNL 4.6.2.1", "no namespace is taken from a user's Global Range", async (t) => {
  await t.activate();
  await expectOnlyUnderAdminsPolicy(t, GLOBAL_RANGE, Method.Assign, assignParameters(t.disk.nsid));
});

check("assign-part", "CNL 4.6.2.1", "no range is cut out of a user's namespace", async (t) => {
  t.need("part");
  const { whole } = await withWhole(t);
  await expectOnlyUnderAdminsPolicy(t, whole, Method.Assign, assignParameters(t.disk.nsid, t.disk.zones(1)));
});

check("deassign-own", "CNL 4.6.2.2", "a user's namespace object is not deassigned", async (t) => {
  const { whole } = await withWhole(t);
  await expectOnlyUnderAdminsPolicy(t, whole, Method.Deassign, deassignParameters(whole));
});

check("deassign-own-part", "CNL 4.6.2.2", "a user's range is not deassigned", async (t) => {
  const { part } = await withPart(t);
  await expectOnlyUnderAdminsPolicy(t, part, Method.Deassign, deassignParameters(part));
});

check("deassign-part", "CNL 4.6.2.2", "no range is given back to a user's namespace", async (t) => {
  const { whole, part } = await withPart(t);
  await expectOnlyUnderAdminsPolicy(t, whole, Method.Deassign, deassignParameters(part));
});

check("deassign-whole", "CNL 4.6.2.2", "no namespace is given back to a user's Global Range", async (t) => {
  const { whole } = await withWhole(t);
  await expectOnlyUnderAdminsPolicy(t, GLOBAL_RANGE, Method.Deassign, deassignParameters(whole));
});

check("reactivate", "CNL 4.6.2.3", "Reactivate keeps the assignments, and their data", async (t) => {
  const { admin, whole } = await withWhole(t);
  const part = t.has("part") ? await assign(admin, t.disk, t.disk.zones(1)) : undefined;
  await t.disk.fill(0, 1);
  const again = await expectKeysTaken(t, 0, () => reactivate(t, admin, singleUser([whole])));
  const NamespaceID = nsidBytes(t.disk.nsid);
  await again.expect(whole, { NamespaceID, NamespaceGlobalRange: true });
  if (part) await again.expect(part, { NamespaceID, NamespaceGlobalRange: false });
  await t.disk.expectIntact(0, 1);
  await asOwner(t, whole).set(whole, LOCKED);
  await t.disk.expectAccess("locked", 0);
});

check(
  "reactivate-aces",
  "CNL 4.6.2.3",
  "Reactivate takes the new owners out of the methods' ACEs, and nobody else",
  async (t) => {
    const admin = await t.activate();
    for (const ace of METHOD_ACES) await admin.grant(ace, [Authority.Admins, ownerOf(RANGE1), USER1]);
    const again = await reactivate(t, admin, singleUser([RANGE1]));
    for (const ace of METHOD_ACES) await expectAce(again, ace, [Authority.Admins, USER1]);
    await refuseAssign(t, asOwner(t, RANGE1), t.disk, {}, "NOT_AUTHORIZED");
  },
);

check("set-aces", "CNL 4.6.2.4, 4.6.1", "no owner can be added to the methods' ACEs", async (t) => {
  const admin = await inSingleUserMode(t, singleUser([RANGE1]));
  for (const ace of METHOD_ACES) {
    for (const owner of [ownerOf(RANGE1), Authority.Users]) {
      await admin.grant(ace, [Authority.Admins, owner], "INVALID_PARAMETER");
    }
    await expectAce(admin, ace, [Authority.Admins]);
    await admin.grant(ace, [Authority.Admins, USER1]);
  }
});

check(
  "assign-other",
  "CNL 4.6.2.1, 4.6.2.2",
  "under policy 0, what no user owns is still assigned and deassigned",
  async (t) => {
    t.need(room({ namespaces: 1, objects: 2 }));
    const other = await t.addDisk();
    const { admin, whole } = await withWhole(t);
    const again = await reactivate(t, admin, singleUser([whole], RangePolicy.User));
    const second = await assign(again, other);
    if (t.has(room({ namespaces: 1, objects: 3, keys: 1, parts: 1 })))
      await deassign(again, await assign(again, other, other.zones(1)));
    await deassign(again, second);
  },
);

check(
  "part-beside-global",
  "CNL 4.6.2.1, 4.6.2.2",
  "a user's Global Range does not guard another object's ranges",
  async (t) => {
    t.need("part");
    const { admin } = await withWhole(t);
    const again = await reactivate(t, admin, singleUser([GLOBAL_RANGE], RangePolicy.User));
    await deassign(again, await assign(again, t.disk, t.disk.zones(1)));
  },
);

check(
  "other-aces",
  "CNL 4.6.2.4",
  "Users may assign while nobody is an owner, and an owner may join other ACEs",
  async (t) => {
    const admin = await t.activate();
    await admin.grant(Ace.Assign, [Authority.Admins, Authority.Users]);
    const again = await reactivate(t, admin, singleUser([RANGE1]));
    await again.grant(Ace.dataStoreGet(1), [ownerOf(RANGE1)]);
    await refuseAssign(t, asOwner(t, RANGE1), t.disk, {}, "NOT_AUTHORIZED");
  },
);

check(
  "every-object",
  "CNL 4.6.2.1, 3.1.1.1.3.5",
  "under policy 1, every object can be assigned though all are in the mode",
  async (t) => {
    const plan = findPlan(
      t,
      "the Locking objects run out",
      ({ wholes, parts }, { objects }) => wholes + parts === objects,
    );
    await populate(t, await inSingleUserMode(t, singleUser(Table.Locking, RangePolicy.Admins)), plan);
  },
);
