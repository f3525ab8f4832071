// Faults that show only in a corner: one kind of Format, one policy, one status. Each is as in departures.ts, with the
// profile of the drive that it is planted in.
import { NvmeClient } from "../../src/host/nvme/client.js";
import { Channel } from "../../src/host/tcg/channel.js";
import { withSession } from "../../src/host/tcg/session-manager.js";
import { SECURE_ERASE_SHIFT, SecureErase } from "../../src/nvme/spec/admin.js";
import { AdminOpcode, ALL_NAMESPACES } from "../../src/nvme/spec/opcodes.js";
import { Status } from "../../src/nvme/spec/status.js";
import { anyOf, encodeBooleanExpr } from "../../src/tcg/spec/boolean-expr.js";
import { Column } from "../../src/tcg/spec/columns.js";
import { decodeLevel0, encodeLevel0 } from "../../src/tcg/spec/level0.js";
import { MethodStatus } from "../../src/tcg/spec/status.js";
import { named } from "../../src/tcg/spec/tokens.js";
import { Ace, Authority, lockingRange, Method, Sp, Table } from "../../src/tcg/spec/uids.js";
import { adminData, calls, commands, level0, messages, methodStatus } from "./tamper.js";

const GRID = 64;
const ALIGNED = { opal: { alignmentRequired: true, alignmentSize: GRID * 512 } };
const UNLOCKED = { [Column.Locking.ReadLocked]: false, [Column.Locking.WriteLocked]: false };
const NAMESPACE_LEVEL0 = 0x01000200;

const cryptoFormat = (intercept) =>
  commands((set, command, pass) => {
    const isFormat = set === "admin" && command.opcode === AdminOpcode.FormatNvm;
    return isFormat && command.cdw10 >> SECURE_ERASE_SHIFT === SecureErase.Crypto ? intercept(command, pass) : pass();
  });

/** After each power cycle, `act(session, uid)` meddles with every range within a namespace. */
const partsAtPowerOn = (act) => (subject) => ({
  ...subject,
  async powerCycle() {
    await subject.powerCycle();
    const request = { sp: Sp.Locking, authority: Authority.admin(1), pin: Buffer.from(subject.drive.label.msid) };
    const parts = subject.drive.status().locking.ranges.filter((one) => one.namespaceId && !one.namespaceGlobal);
    await withSession(await Channel.open(new NvmeClient(subject.initiator)), request, async (session) => {
      for (const { range } of parts) await act(session, lockingRange(range));
    });
  },
});

/** `answered(reply, call, parameters)` also gets the parameters of the last Reactivate, if one has come since Activate. */
const afterReactivate = (answered) => (subject) => {
  let parameters = null;
  return messages({
    answered(reply, call) {
      if (call.method === Method.Activate) parameters = null;
      if (call.method === Method.Reactivate) parameters = call.values;
      return parameters && reply.kind === "result" && answered(reply, call, parameters);
    },
  })(subject);
};

const namespaceGeometry = (fields) =>
  adminData(AdminOpcode.SecurityReceive, (bytes, { cdw10 }) => {
    const geometry = cdw10 === NAMESPACE_LEVEL0 && decodeLevel0(bytes).features.namespaceGeometry;
    if (geometry) encodeLevel0({ namespaceGeometry: { ...geometry, ...fields } }).copy(bytes);
  });

const dataStore = (fields) => level0((features) => Object.assign(features.dataStore, fields));

export const SUBTLE_DEPARTURES = {
  "a crypto-erase Format ignores write locks": {
    plant: cryptoFormat(async (_, pass) => ({ ...(await pass()), status: Status.Success })),
    caught: ["cnl/namespaces/format-locked", "CNL 2.4", /Format NVM \(Crypto\)/],
  },
  "a crypto-erase Format erases the other namespaces": {
    plant: cryptoFormat((command, pass) => pass({ ...command, nsid: ALL_NAMESPACES })),
    caught: ["cnl/note/2-22", "Note 2.22", /a read of LBA/],
  },
  "ranges within a namespace vanish at a power cycle": {
    plant: partsAtPowerOn(async (session, uid) => {
      await session.set(uid, UNLOCKED);
      await session.call(Table.Locking, Method.Deassign, [uid]);
    }),
    caught: ["cnl/tables/power-cycle-part", "CNL 3.2.2.1", /Unused Key Count/],
  },
  "ranges within a namespace come up unlocked": {
    plant: partsAtPowerOn((session, uid) => session.set(uid, UNLOCKED)),
    caught: ["cnl/tables/power-cycle-part", "Core 5.7.2.2.10", /a write of LBA/],
  },
  "policy 0 refuses every Assign": {
    plant: afterReactivate(
      (reply, { method }, [, policy]) =>
        method === Method.Assign && policy?.value === 0 && { ...reply, status: MethodStatus.NOT_AUTHORIZED },
    ),
    caught: ["cnl/note/5-10", "Note 5.10", /Locking.Assign as User1/],
  },
  "Reactivate drops those who own nothing from ACE_Assign": {
    plant: afterReactivate((reply, { object, method }) => {
      const admins = named(Column.ACE.BooleanExpr, encodeBooleanExpr(anyOf(Authority.Admins)));
      return object === Ace.Assign && method === Method.Get && { ...reply, values: [[admins]] };
    }),
    caught: ["cnl/note/5-6", "Note 5.6", /those in ACE_Assign/],
  },
  "Assign takes a range off the grid": {
    profile: ALIGNED,
    plant: calls(Method.Assign, ({ values: [nsid, ...bounds] }) => ({
      values: [nsid, ...bounds.map(({ name, value }) => named(name, value - (value % GRID)))],
    })),
    caught: ["cnl/assign/alignment", "CNL 4.2.2.5.4", /Unused Key Count|Locking.Assign/],
  },
  "descriptor 0405h has another block size": {
    plant: namespaceGeometry({ logicalBlockSize: 520 }),
    caught: ["cnl/discovery/geometry", "CNL 4.2.2.5.1", /logicalBlockSize/],
  },
  "descriptor 0405h has a grid with no aligned block": {
    plant: namespaceGeometry({ align: true, alignmentGranularity: 8, lowestAlignedLba: 9 }),
    caught: ["cnl/discovery/geometry", "CNL 4.2.2.5.1", /AlignmentGranularity/],
  },
  "descriptor 0405h has a grid that is not enforced": {
    plant: namespaceGeometry({ align: true, alignmentGranularity: 7 }),
    caught: ["cnl/assign/alignment", "CNL 4.2.2.5.4", /Locking.Assign/],
  },
  "descriptor 0405h hides the grid": {
    profile: ALIGNED,
    plant: namespaceGeometry({ align: false }),
    caught: ["cnl/discovery/geometry-holds", "CNL 4.2.2.5.4", /Locking.Assign/],
  },
  "too many DataStore tables are INVALID_PARAMETER": {
    plant: methodStatus(Method.Activate, "INSUFFICIENT_SPACE", "INVALID_PARAMETER"),
    caught: ["datastores/too-many", "DataStore Activate", /Activate/],
  },
  "too large a DataStore table is INVALID_PARAMETER": {
    plant: methodStatus(Method.Activate, "INSUFFICIENT_SPACE", "INVALID_PARAMETER"),
    caught: ["datastores/too-large", "DataStore Activate", /Activate/],
  },
  "Authenticate of a blocked SID is refused, and not False": {
    plant: methodStatus(Method.Authenticate, "SUCCESS", "NOT_AUTHORIZED"),
    caught: ["block-sid/blocks", "BlockSID Command", /Authenticate/],
  },
  "descriptor 0202h offers no table": {
    plant: dataStore({ maxTables: 0 }),
    caught: ["datastores/descriptor", "DataStore Level 0", /most tables/],
  },
  "descriptor 0202h offers less than Opal's 10 MiB": {
    profile: { quirks: ["below-ssc-minimum"], opal: { dataStoreSize: "1M" } },
    plant: (subject) => subject,
    caught: ["datastores/descriptor", "DataStore Level 0", /total size/],
  },
  "descriptor 0202h has an alignment of 0": {
    plant: dataStore({ sizeAlignment: 0 }),
    caught: ["datastores/descriptor", "DataStore Level 0", /size alignment/],
  },
};
