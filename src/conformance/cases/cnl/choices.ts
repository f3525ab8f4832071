// Where CNL leaves the order of its checks, or the life of a key, to the drive.
import type { Uid } from "../../../tcg/spec/uid.js";
import { lockingRange } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { Skip } from "../../fixture/verdict.js";
import { inTransaction, RANGE1, upTo } from "../steps.js";
import { assign, deassign, findPlan, populate, refuseAssign, withPart } from "./steps.js";

export const cnlChoiceCases = group("cnl/assign", "tcg", "cnl");
const { choice } = cnlChoiceCases;

const PART = "CNL 3.1.1.1.3.2";

choice("range-c-first", PART, "Assign looks at Range_C before it looks for a key", async (t) => {
  t.need("noRangeC");
  const plan = findPlan(
    t,
    "the keys run out",
    ({ namespaces, wholes }, { keys }) => wholes === 1 && namespaces === keys,
  );
  const admin = await t.activate();
  await populate(t, admin, plan);
  await refuseAssign(t, admin, t.disk, {}, "INVALID_PARAMETER");
});

choice("set-before-key", "CNL 3.1.2.1.1", "Set refuses an unassigned object before it looks for a key", async (t) => {
  const plan = findPlan(
    t,
    "the keys run out in one namespace",
    ({ namespaces, wholes, parts }, { keys, objects }) =>
      namespaces === 1 && wholes === 1 && parts === keys - 1 && keys < objects,
  );
  const admin = await t.activate();
  const taken = [await assign(admin, t.disk)];
  while (taken.length <= plan.parts) taken.push(await assign(admin, t.disk));
  const [free] = upTo(t.can.ranges)
    .map(lockingRange)
    .filter((object) => !taken.includes(object));
  await admin.set(free as Uid, t.disk.zones(1), "INVALID_PARAMETER");
});

choice(
  "from-set",
  `${PART}, Core 5.7.3.5`,
  "a range that one transaction empties and assigns keeps its data",
  async (t) => {
    const { admin, whole, part } = await withPart(t);
    for (const object of [part, whole]) await deassign(admin, object);
    await admin.set(part, t.disk.zones(2, 2));
    await t.disk.fill(2);
    await inTransaction(admin, "commit", async () => {
      await admin.set(part, { RangeStart: 0, RangeLength: 0 });
      await assign(admin, t.disk);
      if ((await assign(admin, t.disk, t.disk.zones(2, 2))) !== part)
        throw new Skip("the drive selects another object");
    });
    await t.disk.expectIntact(2);
  },
);

choice(
  "start-cleared",
  "CNL 3.1.1.1.3.4",
  "a start that Set gave can be cleared beside a second namespace",
  async (t) => {
    t.need("secondNamespace");
    const admin = await t.activate();
    await admin.set(RANGE1, t.disk.zones(1, 0));
    await t.createNamespace();
    await admin.set(RANGE1, { RangeStart: 0 });
    await assign(admin, t.disk);
  },
);
