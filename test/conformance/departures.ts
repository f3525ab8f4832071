// Faults that firmware could have. Each names the case that must catch it, under which clause, and at which step.
import { NvmeClient } from "../../src/host/nvme/client.js";
import { AdminOpcode, IoOpcode } from "../../src/nvme/spec/opcodes.js";
import { Status } from "../../src/nvme/spec/status.js";
import { named } from "../../src/tcg/spec/tokens.js";
import { tableOf } from "../../src/tcg/spec/uid.js";
import { Method, Table, THIS_SP } from "../../src/tcg/spec/uids.js";
import { adminData, calls, commands, level0, messages, methodStatus, nvmeStatus } from "./tamper.js";

const succeeded = { status: 0, result: 0, data: Buffer.alloc(0) };

/** Changes the cells of each Set on a Locking object. */
const rangeCells = (edit) =>
  calls(Method.Set, ({ object, values }) =>
    tableOf(object) === Table.Locking && Array.isArray(values[0]?.value)
      ? { values: [named(1, edit(values[0].value))] }
      : {},
  );

const passThrough = commands((_set, _command, pass) => pass());

const beforePowerCycle = (act) => (subject) => ({
  ...subject,
  powerCycle: () => act(new NvmeClient(subject.initiator)).then(subject.powerCycle),
});

export const DEPARTURES = {
  "GenKey does nothing": {
    plant: messages({
      sent: (call) => call.method === Method.GenKey && { ...call, object: THIS_SP, method: Method.Random, values: [1] },
    }),
    caught: ["opal/ranges/genkey", "Core 5.3.3.16", /a read of LBA/],
  },
  "Deassign always keeps the key": {
    plant: calls(Method.Deassign, ({ values }) => ({ values: [values[0], named(0, true)] })),
    caught: ["cnl/deassign/erase", "CNL 3.1.1.2.2", /a read of LBA/],
  },
  "Deassign never keeps the key": {
    plant: calls(Method.Deassign, ({ values }) => ({ values: [values[0]] })),
    caught: ["cnl/deassign/keep", "CNL 3.1.1.2.2", /a read of LBA/],
  },
  "Assign ignores its range": {
    plant: calls(Method.Assign, ({ values }) => ({ values: [values[0]] })),
    caught: ["cnl/assign/part", "CNL 3.1.1.1.3.2", /RangeStart/],
  },
  "Assign gives the wrong status for a locked Global Range": {
    plant: methodStatus(Method.Assign, "FAIL", "INVALID_PARAMETER"),
    caught: ["cnl/assign/whole-global-locked", "CNL 3.1.1.1.3.1", /Locking.Assign/],
  },
  "Assign gives the wrong status when objects run out": {
    plant: methodStatus(Method.Assign, "INSUFFICIENT_ROWS", "FAIL"),
    caught: ["cnl/assign/no-object", "CNL 3.1.1.1.3.5", /Locking.Assign/],
  },
  "Deassign claims to take a user's object": {
    plant: methodStatus(Method.Deassign, "NOT_AUTHORIZED", "SUCCESS"),
    caught: ["cnl/sum/deassign-own", "CNL 4.6.2.2", /Locking.Deassign/],
  },
  "RevertSP ignores KeepGlobalRangeKey": {
    plant: calls(Method.RevertSP, () => ({ values: [] })),
    caught: ["cnl/namespaces/revert-sp-keep", "CNL 3.1.2.3", /a read of LBA/],
  },
  "the Unused Key Count never moves": {
    plant: level0(({ namespaceLocking: cnl }) => Object.assign(cnl, { unusedKeys: cnl.maxKeys - 1 })),
    caught: ["cnl/namespaces/create", "CNL 2.3", /Unused Key Count/],
  },
  "Range_P stays clear": {
    plant: level0(({ namespaceLocking }) => Object.assign(namespaceLocking, { rangePresent: false })),
    caught: ["cnl/discovery/range-p", "CNL 4.2.1.5", /rangePresent/],
  },
  "there are fewer keys than namespaces": {
    plant: level0(({ namespaceLocking }) => Object.assign(namespaceLocking, { maxKeys: 9 })),
    caught: ["cnl/discovery/max-keys", "CNL 4.2.1.6", /Maximum Key Count/],
  },
  "descriptor 0403h is missing": {
    plant: level0((features) => Object.assign(features, { namespaceLocking: undefined })),
    caught: ["cnl/tables/advertised", "CNL 4.2.1", /0403h/],
  },
  "Namespace Level 0 answers for any NSID": {
    plant: commands((_, command, pass) => pass(command.cdw10 === 0x01000200 ? { ...command, nsid: 1 } : command)),
    caught: ["cnl/discovery/no-namespace", "CNL 4.2.2.3", /NSID 0/],
  },
  "an assigned namespace is refused deletion with Access Denied": {
    plant: nvmeStatus("admin", AdminOpcode.NamespaceManagement, Status.OperationDenied, Status.AccessDenied),
    caught: ["cnl/namespaces/delete-assigned", "CNL 2.3", /Delete/],
  },
  "Format claims success under a lock": {
    plant: nvmeStatus("admin", AdminOpcode.FormatNvm, Status.InvalidFormat, Status.Success),
    caught: ["cnl/namespaces/format-locked", "CNL 2.4", /Format NVM/],
  },
  "Write Zeroes passes a lock": {
    plant: nvmeStatus("io", IoOpcode.WriteZeroes, Status.AccessDenied, Status.Success),
    caught: ["cnl/namespaces/global-locks", "CNL 2.5", /Write Zeroes/],
  },
  "a range is one block short": {
    plant: rangeCells((cells) =>
      cells.map((cell) => (cell.name === 4 && cell.value ? named(4, cell.value - 1) : cell)),
    ),
    caught: ["opal/ranges/locked", "Opal 4.3.7", /LBA 31/],
  },
  "WriteLocked is not stored": {
    plant: rangeCells((cells) => cells.filter((cell) => cell.name !== 8)),
    caught: ["opal/ranges/write-locked", "Core 5.7.2.2.9", /a write of LBA/],
  },
  "a power cycle locks nothing": {
    plant: rangeCells((cells) => [...cells.filter((cell) => cell.name !== 9), named(9, [])]),
    caught: ["opal/reset/power-locks", "Core 5.7.2.2.10", /a write of LBA/],
  },
  "Locked in Level 0 stays clear": {
    plant: level0(({ locking }) => Object.assign(locking, { locked: false })),
    caught: ["opal/level0/locked", "Core 3.3.6.5.3", /locked/],
  },
  "an abort commits": {
    plant: messages({
      sent: (message) => message.kind === "end-transaction" && { ...message, status: 0 },
      answered: (reply, message) => reply.kind === "end-transaction" && message,
    }),
    caught: ["opal/transaction/abort", "Core 3.3.7.3", /ReadLockEnabled/],
  },
  "a PIN is compared only as far as the stored one goes": {
    plant: calls(Method.StartSession, ({ values }) => ({
      values: values.map((value) =>
        value.name === 0 && value.value.at(-1) === 0 ? named(0, value.value.subarray(0, -1)) : value,
      ),
    })),
    caught: ["opal/session/wrong-pin", "Core 5.1.5.2", /StartSession as User1/],
  },
  "Get gives a PIN away": {
    plant: messages({
      answered: (reply, { object, method }) =>
        method === Method.Get &&
        object === "0000000b00030001" &&
        reply.kind === "result" && { ...reply, values: [[named(3, Buffer.from("a user's secret"))]] },
    }),
    caught: ["opal/access/pins-unreadable", "Opal 4.3.1.7", /C_PIN_User1.PIN/],
  },
  "a second IF-SEND is taken": {
    plant: nvmeStatus("admin", AdminOpcode.SecuritySend, Status.CommandSequenceError, Status.Success),
    caught: ["opal/protocol/send-twice", "Core 3.3.10.2.1", /second IF-SEND/],
  },
  "TPER_RESET does nothing": {
    plant: commands((_, command, pass) => (command.cdw10 === 0x02000400 ? succeeded : pass())),
    caught: ["opal/reset/tper-locks", "Opal 3.2.3", /a write of LBA/],
  },
  "Block SID does nothing": {
    plant: commands((_, command, pass) => (command.cdw10 === 0x02000500 ? succeeded : pass())),
    caught: ["block-sid/blocks", "BlockSID Command", /blocked/],
  },
  "Random repeats itself": {
    plant: messages({
      answered: (reply, call) =>
        call.method === Method.Random &&
        reply.kind === "result" && { ...reply, values: [Buffer.alloc(call.values[0], 4)] },
    }),
    caught: ["opal/methods/random", "Opal 4.2.6.1", /second draw/],
  },
  "Activate ignores the policy of Single User Mode": {
    plant: calls(Method.Activate, ({ values }) => ({
      values: values.map((one) => (one.name === 0x60001 ? named(one.name, 1) : one)),
    })),
    caught: ["sum/policy-user", "SUM Policy", /Locking_Range1.Set/],
  },
  "a protected write gets Read Only Range": {
    plant: nvmeStatus("io", IoOpcode.WriteUncorrectable, Status.NamespaceWriteProtected, Status.ReadOnlyRange),
    caught: ["protection/io", "TP4005 Figure 245", /Write Uncorrectable/],
  },
  "NSATTR stays clear": {
    plant: adminData(AdminOpcode.Identify, (bytes, { cdw10 }) => cdw10 === 0 && bytes.writeUInt8(0, 99)),
    caught: ["protection/set-and-clear", "TP4005 Figure 114", /NSATTR/],
  },
  "protection sets the read-only warning": {
    plant: adminData(AdminOpcode.GetLogPage, (bytes, { cdw10 }) => (cdw10 & 0xff) === 2 && bytes.writeUInt8(8, 0)),
    caught: ["protection/no-warning", "TP4005 Figure 93", /Critical Warning/],
  },
  "a power cycle lifts protection": {
    plant: beforePowerCycle((nvme) => nvme.setWriteProtection(1, "none")),
    caught: ["protection/power-cycle", "TP4005 8.TBD2", /Get Features/],
  },
  "a controller reset keeps the permits": {
    plant: (subject) => ({
      ...subject,
      initiator: { ...passThrough(subject).initiator, resetController: async () => {} },
    }),
    caught: ["protection/guarded/permits-cleared", "TP4005 Figure 269", /after the reset/],
  },
};

/** Trades the UIDs of Range1 and Range8, and of their keys, in both directions. */
function swapRanges(bytes) {
  const other = { "01": "08", "08": "01" };
  const text = bytes.toString("hex").replace(/(a80000080[26]000300)(0[18])/g, (_, head, row) => head + other[row]);
  return Buffer.from(text, "hex");
}

/** What the specifications also allow, and the cases that meet it. */
export const CHOICES = {
  "Assign selects another object": {
    plant: commands(async (_, command, pass) => {
      if (command.opcode === AdminOpcode.SecuritySend) return pass({ ...command, data: swapRanges(command.data) });
      const completion = await pass();
      const isReply = command.opcode === AdminOpcode.SecurityReceive;
      return isReply ? { ...completion, data: swapRanges(completion.data) } : completion;
    }),
    cases: ["cnl/assign", "cnl/deassign", "cnl/tables"],
  },
  "an unreadable row is an empty result": {
    plant: methodStatus(Method.Get, "NOT_AUTHORIZED", "SUCCESS"),
    cases: ["opal/tables/admin-c-pin", "psid/secret"],
  },
  "a locked-out authority is merely refused": {
    plant: methodStatus(Method.StartSession, "AUTHORITY_LOCKED_OUT", "NOT_AUTHORIZED"),
    cases: ["opal/session/locked-out"],
  },
  "a second session finds none available": {
    plant: methodStatus(Method.StartSession, "SP_BUSY", "NO_SESSIONS_AVAILABLE"),
    cases: ["opal/session/busy"],
  },
};
