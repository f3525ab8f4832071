// Each authority tries each method on each object, and Get and Set on each column.
import { describe, expect, test } from "vitest";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { Channel } from "../../src/host/tcg/channel.js";
import { namedValues } from "../../src/host/tcg/session.js";
import { negotiate, withSession } from "../../src/host/tcg/session-manager.js";
import { anyOf, encodeBooleanExpr } from "../../src/tcg/spec/boolean-expr.js";
import { nameOf } from "../../src/tcg/spec/names.js";
import { methodStatusName } from "../../src/tcg/spec/status.js";
import { testDrive } from "../support/drive.js";
import { hostsOn } from "../support/hosts.js";
import {
  adminSp,
  granted,
  lockingSp,
  METHODS,
  RANGES,
  rangeRow,
  Table,
  through,
  USERS,
  uid,
  withCnl,
  withSingleUsers,
} from "./access-tables.js";

const PSID = "on the label";
const REFUSED = "NOT_AUTHORIZED";
/** It stays unassigned, to leave Assign a row. */
const SPARE = uid(Table.Locking, rangeRow(RANGES));

/** Every PIN is empty, so that Erase and Reactivate change none. */
async function driveIn({ opal: features, sp, setUp }) {
  const drive = await testDrive({
    identity: { psid: PSID },
    opal: { ranges: RANGES, users: USERS, dataStoreTables: 1, ...features },
  });
  const initiator = drive.connect();
  const { opal } = await hostsOn(initiator);
  const as = (authority, work) => opal.session({ authority, password: "" }, work);
  await opal.takeOwnership("");
  await as("SID", (session) => session.setEnabled("AdminSP_Admin1", true));
  if (sp.authorities.User1) {
    await opal.activate("");
    await setUp?.(as);
    await as("Admin1", async (session) => {
      for (const { name, enabled } of await session.authorities()) if (!enabled) await session.setEnabled(name, true);
    });
  }
  const channel = await Channel.open(new NvmeClient(initiator));
  await negotiate(channel);
  return (who, work) => {
    const pin = who === "Anybody" ? undefined : Buffer.from(who === "PSID" ? PSID : "");
    return withSession(channel, { sp: sp.uid, authority: sp.authorities[who], pin }, work);
  };
}

const assignAllButSpare = (as) =>
  as("Admin1", async (session) => {
    for (const _ of through(1, RANGES - 1)) await session.assign(1);
  });

function expressionOf(sp, names) {
  const classes = { Anybody: uid(9, 1), Admins: uid(9, 2), Users: uid(9, 0x30000) };
  return encodeBooleanExpr(anyOf(...names.map((name) => classes[name] ?? sp.authorities[name])));
}

/** Hands each editable ACE to other users, so that an ACE that is wired to the wrong object or column shows. */
function delegated() {
  const sp = withCnl(lockingSp());
  const edited = [...sp.aces].filter(([row]) => sp.object("ACE", row).acl.Set && row >> 8 !== 0x3a8);
  for (const [index, [, ace]] of edited.entries()) ace.who = [`User${(index % 7) + 1}`, "Admin1"];
  sp.aces.get(0x3f801).who = ["Users"];
  sp.aces.get(0x3a802).who = ["Admins"];
  const setUp = async (as) => {
    await assignAllButSpare(as);
    await as("Admin1", async (session) => {
      for (const row of [...edited.map(([row]) => row), 0x3a802]) {
        await session.set(uid(Table.ACE, row), { BooleanExpr: expressionOf(sp, sp.aces.get(row).who) });
      }
    });
  };
  return { sp, setUp };
}

function singleUsers(policy) {
  const singleUser = [0, 2];
  const setUp = async (as) => {
    await assignAllButSpare(as);
    await as("Admin1", (session) => session.reactivate({ singleUser, policy }));
  };
  return { sp: withSingleUsers(withCnl(lockingSp()), singleUser, policy), setUp };
}

const NO_SUM = { singleUserMode: false };
const STATES = [
  { name: "the Admin SP", sp: adminSp() },
  { name: "Opal's Locking SP", sp: lockingSp(), opal: { ...NO_SUM, namespaceLocking: false } },
  { name: "with CNL", sp: withCnl(lockingSp()), setUp: assignAllButSpare, opal: NO_SUM },
  { name: "with CNL and every editable ACE edited", ...delegated(), opal: NO_SUM },
  { name: "with Single User Mode, users placing ranges", ...singleUsers("user") },
  { name: "with Single User Mode, admins placing ranges", ...singleUsers("admins") },
];

/** Parameters with which a method succeeds if it is allowed. */
const PARAMETERS = {
  Authenticate: [uid(9, 1)],
  Random: [8],
  Assign: [Buffer.from([0, 0, 0, 1])],
  Deassign: [uid(Table.Locking, rangeRow(RANGES - 1))],
};
/** After these the rest could not be tried, so each gets a drive of its own where it should succeed. */
const DISRUPTIVE = ["Revert", "RevertSP", "Reactivate", "Activate", "Assign", "Deassign"];

/** A value that the column has already. */
function presentValue(sp, id, { table }, column) {
  if (table === "ACE" && column === 3) return expressionOf(sp, sp.aces.get(Number.parseInt(id.slice(8), 16)).who);
  if (table === "Authority" && column === 5) return true;
  if ((table === "Locking" && column === 9) || (table === "MBRControl" && column === 3)) return [0];
  return column === (table === "C_PIN" ? 3 : 2) && table !== "MBRControl" ? Buffer.alloc(0) : 0;
}

/** Collects the departures of one authority's session. */
class Trial {
  departures = [];

  constructor(state, who, session) {
    Object.assign(this, { state, sp: state.sp, who, session });
  }

  async tryObject(id, object) {
    for (const method of Object.keys(METHODS)) {
      const columns = granted(this.sp, this.who, object, method);
      if (method === "Get") await (object.bytes ? this.#readBytes(id, columns) : this.#get(id, object, columns));
      else if (method === "Set") await this.#set(id, object, columns);
      else if (method !== "GetACL" || id !== uid(Table.AccessControl)) await this.#invoke(id, method, columns);
    }
  }

  async #call(id, method, values, session = this.session) {
    const result = await session.tryCall(id, uid(Table.MethodID, METHODS[method]), values);
    return { ...result, status: methodStatusName(result.status) };
  }

  #compare(id, what, actual, expected) {
    if (`${actual}` === `${expected}`) return;
    this.departures.push(`${this.who}: ${nameOf(id)}.${what} gave ${actual}, not ${expected}`);
  }

  async #invoke(id, method, allowed) {
    const call = (session) => this.#call(id, method, PARAMETERS[method], session);
    const alone = allowed && DISRUPTIVE.includes(method);
    const { status } = await (alone ? (await driveIn(this.state))(this.who, call) : call());
    this.#compare(id, method, status, allowed ? "SUCCESS" : REFUSED);
  }

  /** Once any ACE is satisfied (Core 5.1.5.2), what may not be read is left out without an error (Core 5.3.4.2.2). */
  async #get(id, object, readable) {
    const cellsOf = async (bounds) => {
      const { status, values } = await this.#call(id, "Get", [namedValues(bounds)]);
      this.#compare(id, "Get", status, readable ? "SUCCESS" : REFUSED);
      return (values[0] ?? []).map(({ name }) => name);
    };
    const got = await cellsOf({});
    const due = (column) => readable?.includes(column) && (object.filled.includes(column) || got.includes(column));
    this.#compare(id, "Get's columns", got, object.columns?.filter(due) ?? []);
    for (const column of object.columns ?? []) {
      this.#compare(id, `Get(${column})`, await cellsOf({ 3: column, 4: column }), due(column) ? [column] : []);
    }
  }

  async #readBytes(id, allowed) {
    const { status, values } = await this.#call(id, "Get", [namedValues({ 1: 0, 2: 3 })]);
    this.#compare(id, "Get", [status, values[0]?.length ?? 0], ["SUCCESS", allowed ? 4 : 0]);
  }

  async #set(id, object, writable) {
    const set = async (what, parameters, expected) =>
      this.#compare(id, what, (await this.#call(id, "Set", namedValues(parameters))).status, expected);
    if (!object.table) return set("Set", { 0: 0, 1: Buffer.of(1) }, writable ? "SUCCESS" : REFUSED);
    // CNL 3.1.2.1.1
    const ifAllowed = id === SPARE && this.state.setUp ? "INVALID_PARAMETER" : "SUCCESS";
    for (const column of object.columns) {
      const cells = namedValues({ [column]: presentValue(this.sp, id, object, column) });
      await set(`Set(${column})`, { 1: cells }, writable?.includes(column) ? ifAllowed : REFUSED);
    }
  }
}

describe.for(STATES)("$name", (state) => {
  const { sp } = state;

  test("the tables hold the specified objects and no others", async () => {
    await (await driveIn(state))("Anybody", async (session) => {
      for (const [table, { acl }] of sp.objects) {
        if (!acl.Next) continue;
        const expected = [...sp.objects.keys()].filter((id) => id !== table && id.startsWith(table.slice(0, 8)));
        expect((await session.rows(table)).sort().map(nameOf)).toEqual(expected.sort().map(nameOf));
      }
    });
  });

  test("GetACL names the specified ACEs, and refuses where there is no row", async () => {
    const [actual, expected] = [[], []];
    await (await driveIn(state))("Anybody", async (session) => {
      for (const [id, { acl }] of sp.objects) {
        for (const [method, row] of Object.entries(METHODS)) {
          const { status, values } = await session.tryCall(uid(7), uid(6, METHODS.GetACL), [id, uid(6, row)]);
          const line = (aces) => `${nameOf(id)}.${method}: ${aces.sort().map(nameOf)}`;
          if (methodStatusName(status) !== REFUSED) actual.push(line(values[0].map((ace) => ace.toString("hex"))));
          if (acl[method]) expected.push(line(acl[method].map((ace) => uid(Table.ACE, ace))));
        }
      }
    });
    expect(actual).toEqual(expected);
  });

  test.for(["Anybody", ...Object.keys(sp.authorities)])("%s can do just what the tables allow", async (who) => {
    await (await driveIn(state))(who, async (session) => {
      const trial = new Trial(state, who, session);
      for (const [id, object] of sp.objects) await trial.tryObject(id, object);
      expect(trial.departures).toEqual([]);
    });
  });
});
