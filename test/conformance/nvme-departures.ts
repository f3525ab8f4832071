// For each NVMe case, a departure that it must catch, and what its failure then says.
import { createHmac, randomBytes } from "node:crypto";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { AdminOpcode as Admin, ALL_NAMESPACES, IoOpcode as Io } from "../../src/nvme/spec/opcodes.js";
import { Register, SUBSYSTEM_RESET_MAGIC } from "../../src/nvme/spec/registers.js";
import { RPMB_MAC_START, RpmbRequest, rpmbFrame } from "../../src/nvme/spec/rpmb.js";
import {
  accepts,
  admin,
  after,
  afterReset,
  claims,
  completes,
  IGNORES_RESET,
  ignores,
  io,
  misreads,
  misreadsData,
  reads,
  refuses,
  reports,
  silently,
  writes,
} from "./nvme-tamper.js";
import { RPMB_KEY } from "./simulated.js";

const SUCCEEDS = /got Successful Completion/;
const SILENCE = /did not/;
const OLD_DATA = /got the data written/;
const LOST = /got other data/;

const lax = (status) => [accepts(status), SUCCEEDS];
const set = (offset, value) => (bytes) => bytes.writeUInt8(value, offset);
const flip = (offset) => (bytes) => bytes.writeUInt8(bytes[offset] ^ 1, offset);
const clear = (start, end) => (bytes) => bytes.fill(0, start, end);
const identify = (cns, edit) => reports(admin(Admin.Identify, cns), edit);
const log = (id, edit) => reports(admin(Admin.GetLogPage, id), edit);
const setting = (id) => admin(Admin.SetFeatures, id);
const swapped = (size) => (bytes) => Buffer.concat([bytes.subarray(size, 2 * size), bytes.subarray(0, size)]);
const [FORMAT, SANITIZE] = [admin(Admin.FormatNvm), admin(Admin.Sanitize)];

/** Makes each RPMB write right, as a drive that checks nothing would take it. */
const mendsRpmbWrites = (mend) =>
  misreadsData(admin(Admin.SecuritySend), (bytes) => {
    const frame = rpmbFrame.decode(bytes);
    if (frame.type !== RpmbRequest.WriteData) return bytes;
    mend(bytes, frame);
    rpmbFrame.write(bytes, { mac: createHmac("sha256", RPMB_KEY).update(bytes.subarray(RPMB_MAC_START)).digest() });
    return bytes;
  });
const spoilRpmb = (initiator) => new RpmbClient(new NvmeClient(initiator), RPMB_KEY).write(0, randomBytes(512));

const movesData = misreads(io(Io.Read), ({ pointer }) => {
  const moved = Buffer.from(pointer);
  moved.writeUInt32LE(moved.readUInt32LE() + 4096);
  return { pointer: moved };
});

function onlyPretendsToShutDown() {
  let told = false;
  return {
    write(at, value) {
      if (at === Register.Configuration) told = (value & 0xc000) !== 0;
      return at === Register.Configuration ? value & ~0xc000 : value;
    },
    read: (at, value) => (at === Register.Status && told ? value | 0x8 : value),
  };
}

function keepsWhatIsWritten(register) {
  const kept = new Map();
  return {
    write: (at, value) => void kept.set(at, value),
    read: (at, value) => (at === register && kept.get(at)) || value,
  };
}

/** `edit(queue, entry)` follows each push, with the entry's bytes. */
const onPush = (edit) => ({
  created(queue, host) {
    const push = queue.push.bind(queue);
    queue.push = (...args) => {
      const entry = host.memory.bytes(queue.address + 64 * queue.tail, 64);
      const pending = push(...args);
      edit(queue, entry);
      return pending;
    };
  },
});

const withFlags = (opcode, change) => misreads(admin(opcode), ({ cdw11 }) => ({ cdw11: change(cdw11) }));
const STAYS_ENABLED = [reads(Register.Configuration, (value) => value | 1), /^CC.EN after/];

export const DEPARTURES = {
  identify: {
    texts: [identify(1, set(23, 0)), /^SN/],
    controller: [claims({ submissionEntrySizes: 0x77 }), /^SQES/],
    counts: [identify(1, clear(516, 520)), /^NN/],
    namespace: [identify(0, set(20, 1)), /^NCAP/],
    inactive: [identify(0, set(25, 1)), /^namespace 16/],
    "invalid-nsid": lax("InvalidNamespace"),
    "active-list": [misreads(admin(Admin.Identify, 2), () => ({ nsid: 0 })), /^the list above/],
    "list-limit": lax("InvalidNamespace"),
    descriptors: [identify(0, flip(104)), /NGUID/],
    "reserved-cns": lax("InvalidField"),
  },
  effects: {
    mandatory: [log(5, set(4 * Admin.Abort, 0)), /Abort/],
    admin: [log(5, set(4 * Admin.FirmwareCommit, 1)), /Firmware Commit, which OACS leaves out/],
    io: [log(5, set(1024 + 4 * Io.Compare, 0)), /Compare, which ONCS announces/],
    changes: [log(5, set(1024 + 4 * Io.Write, 1)), /^LBCC of Write/],
    announced: [refuses(io(Io.Verify)), /^Verify/],
    unlisted: lax("InvalidOpcode"),
    "reserved-opcode": lax("InvalidOpcode"),
  },
  logs: {
    health: [log(2, set(3, 101)), /^Available Spare/],
    "command-counts": [log(2, clear(64, 80)), /readCommands/],
    "data-units": [log(2, (bytes) => bytes.writeUInt32LE(8 * bytes.readUInt32LE(48), 48)), /2 or 3/],
    "power-cycles": [log(2, clear(112, 128)), /^Power Cycles/],
    "error-order": [log(1, (bytes) => swapped(64)(bytes).copy(bytes)), /^the error counts/],
    "error-entry": [log(1, clear(24, 28)), /nsid/],
    "firmware-slot": [log(3, flip(8)), /^the revision/],
    part: [refuses((_, { opcode, cdw10 }) => opcode === Admin.GetLogPage && cdw10 >>> 16 === 0), /^the first 4/],
    offset: [misreads(admin(Admin.GetLogPage), () => ({ cdw12: 0 })), /from byte/],
    "offset-beyond": lax("InvalidField"),
    reserved: lax("InvalidLogPage"),
  },
  features: {
    mandatory: [refuses(admin(Admin.GetFeatures, 0x0a)), /^feature 0ah/],
    reserved: lax("InvalidField"),
    "reserved-select": lax("InvalidField"),
    thresholds: [withFlags(Admin.SetFeatures, (value) => value & 0xffff), /^the upper/],
    warning: [log(2, set(0, 0)), /is set/],
    "write-cache": [ignores(setting(6)), /^WCE/],
    select: [misreads(admin(Admin.GetFeatures), ({ cdw10 }) => ({ cdw10: cdw10 & 0xff })), /^the default/],
    reset: [IGNORES_RESET, /after the reset/],
    save: [misreads(setting(4), () => ({ cdw10: 4 })), /^the saved/],
    "not-saveable": lax("FeatureNotSaveable"),
    "not-by-namespace": lax("FeatureNotNamespaceSpecific"),
    "power-state": lax("InvalidField"),
    timestamp: [ignores(setting(0x0e)), /^the time since/],
  },
  io: {
    "round-trip": [misreads(io(Io.Write), ({ cdw10 }) => ({ cdw10: cdw10 & ~1 })), /^LBA 2/],
    ends: [misreads(io(Io.Write), ({ cdw10 }) => ({ cdw10: cdw10 & 0xffff })), LOST],
    many: [misreads(io(Io.Read), ({ cdw10 }) => ({ cdw10: cdw10 % 96 })), /LBA 96/],
    "out-of-range": lax("LbaOutOfRange"),
    "high-lba": [misreads(io(Io.Write), () => ({ cdw11: 0 })), /^Write.*got Successful/],
    "max-transfer": lax("InvalidField"),
    "bad-nsid": lax("InvalidNamespace"),
    flush: [ignores(io(Io.Flush)), LOST],
    "flush-all": [refuses(io(Io.Flush)), /^Flush of all/],
    "force-unit-access": [misreads(io(Io.Write), () => ({ cdw12: 0 })), /with FUA/],
    reset: [afterReset((drive) => drive.io({ opcode: Io.WriteZeroes, nsid: 1 })), LOST],
    compare: lax("CompareFailure"),
    "write-zeroes": [misreads(io(Io.WriteZeroes), ({ cdw12 }) => ({ cdw12: cdw12 + 1 })), /^LBA 9/],
    deallocate: [misreadsData(io(Io.DatasetManagement), (ranges) => ranges.fill(9, 4, 5)), /^LBA 16/],
    hints: [misreads(io(Io.DatasetManagement), () => ({ cdw11: 4 })), /^LBA 0/],
    uncorrectable: [ignores(io(Io.WriteUncorrectable)), SUCCEEDS],
    copy: [misreadsData(io(Io.Copy), swapped(32)), /^LBA 20/],
    "copy-limits": lax("SizeLimitExceeded"),
  },
  namespaces: {
    announced: [claims({ totalCapacity: 0 }), /^TNVMCAP/],
    create: [identify(0x11, flip(0)), /^CNS 11h, size/],
    capacity: [identify(1, clear(296, 312)), /^the fall/],
    "too-large": lax("InsufficientCapacity"),
    "bad-format": lax("InvalidFormat"),
    "too-many": lax("NamespaceIdUnavailable"),
    attach: [ignores(admin(Admin.NamespaceAttachment, 1)), /active list/],
    "attach-twice": lax("NamespaceNotAttached"),
    controllers: lax("InvalidControllerList"),
    separate: [misreads(admin(Admin.Identify, 3), () => ({ nsid: 1 })), /^identifiers/],
    delete: [ignores(admin(Admin.NamespaceManagement, 1)), /allocated list/],
    "delete-all": [misreads(admin(Admin.NamespaceManagement, 1), () => ({ nsid: 1 })), /allocated list/],
    persistent: [afterReset((drive) => new NvmeClient(drive).attachNamespace(2)), /active list/],
    "reserved-select": lax("InvalidField"),
  },
  format: {
    "user-data-erase": [ignores(FORMAT), OLD_DATA],
    "crypto-erase": [ignores(FORMAT), OLD_DATA],
    "block-size": [ignores(FORMAT), /^the block size/],
    "bad-format": lax("InvalidFormat"),
    "no-room-for-protection": lax("InvalidFormat"),
    "bad-erase": lax("InvalidField"),
    "bad-nsid": [misreads(FORMAT, () => ({ nsid: 1 })), SUCCEEDS],
    scope: [misreads(FORMAT, () => ({ nsid: ALL_NAMESPACES })), LOST],
    all: [misreads(FORMAT, () => ({ nsid: 1 })), OLD_DATA],
  },
  sanitize: {
    "crypto-erase": [log(0x81, clear(0, 2)), /progress/],
    "block-erase": [log(0x81, clear(4, 8)), /cdw10/],
    overwrite: [misreads(SANITIZE, ({ cdw10 }) => ({ cdw10: cdw10 & 0xf })), /cdw10/],
    detached: [ignores(SANITIZE), OLD_DATA],
    "global-data-erased": [log(0x81, set(3, 1)), /after a write/],
    "in-progress": lax("SanitizeInProgress"),
    resets: [ignores(SANITIZE), OLD_DATA],
    "bad-action": lax("InvalidField"),
    "log-length": [misreads(admin(Admin.GetLogPage, 0x81), () => ({ cdw10: 0x7f0081 })), /beyond the 20/],
    "exit-without-failure": [refuses(SANITIZE), /^Exit/],
  },
  "self-test": {
    short: [log(6, set(0, 1)), /in progress/],
    "one-at-a-time": lax("SelfTestInProgress"),
    abort: [ignores(admin(Admin.DeviceSelfTest, 0xf)), /in progress/],
    reset: [IGNORES_RESET, /in progress/],
    "reserved-code": lax("InvalidField"),
  },
  rpmb: {
    protocol: [reports(admin(Admin.SecurityReceive), set(7, 3)), /EAh/],
    "every-target": [reports(admin(Admin.SecurityReceive), flip(223)), /type and target/],
    "wrong-target": lax("InvalidField"),
    write: [mendsRpmbWrites(flip(300)), /new data/],
    "wrong-mac": [mendsRpmbWrites(() => {}), /got Success/],
    "wrong-counter": [mendsRpmbWrites(flip(240)), /counter/],
    "wrong-address": [mendsRpmbWrites(clear(244, 248)), /got Success/],
    "second-key": [reports(admin(Admin.SecurityReceive), clear(252, 254)), /got Success/],
    persistent: [afterReset(spoilRpmb), /^the write counter/],
    format: [after(FORMAT, spoilRpmb), /new data/],
  },
  registers: {
    identity: [reads(Register.Version, () => 0x10300), /^VER/],
    capabilities: [reads(Register.CapabilitiesHigh, (value) => value & ~0x20), /^CAP.CSS/],
    "read-only": [keepsWhatIsWritten(Register.Version), /^Version/],
    enable: [reads(Register.Configuration, (value) => value & 1), /^CC/],
    "admin-queue": [reads(Register.AdminCompletionQueue + 4, () => 0), /^ACQ, high/],
    "smallest-admin-queue": [
      writes(Register.AdminQueueAttributes, (value) => (value === 0x10001 ? 0 : value)),
      /fatal/,
    ],
    "normal-shutdown": [onlyPretendsToShutDown(), LOST],
    "abrupt-shutdown": [onlyPretendsToShutDown(), LOST],
  },
  queues: {
    life: [ignores(admin(Admin.DeleteCompletionQueue)), /got Invalid Queue Identifier/],
    "completion-id": lax("InvalidQueueId"),
    "submission-id": lax("InvalidQueueId"),
    size: lax("InvalidQueueSize"),
    "no-completion-queue": lax("InvalidCompletionQueue"),
    vector: lax("InvalidInterruptVector"),
    memory: lax("InvalidPrpOffset"),
    "delete-order": lax("InvalidQueueDeletion"),
    "delete-submission-id": lax("InvalidQueueId"),
    "delete-completion-id": lax("InvalidQueueId"),
    number: lax("CommandSequenceError"),
    "number-limit": lax("InvalidField"),
  },
  completions: {
    wrap: [completes(io(Io.Flush), () => ({ submissionHead: 1 })), /^completion 2, submissionHead/],
    "command-id": [silently(onPush((_, entry) => entry.writeUInt8(0, 3))), SILENCE],
    doorbell: [onPush((queue) => queue.ring()), /before the doorbell/],
    full: [misreads(admin(Admin.CreateCompletionQueue), ({ cdw10 }) => ({ cdw10: cdw10 + 0x10000 })), /three entries/],
    shared: [silently(ignores(admin(Admin.CreateSubmissionQueue, 2))), SILENCE],
    interrupt: [silently(withFlags(Admin.CreateCompletionQueue, () => 1)), SILENCE],
    "no-interrupt": [withFlags(Admin.CreateCompletionQueue, (flags) => flags | 2), /vector 1/],
  },
  pointers: {
    offset: [movesData, /host memory/],
    "two-pages": [misreads(io(Io.Read), ({ pointer }) => ({ pointer: swapped(8)(pointer) })), /host memory/],
    list: [movesData, /host memory/],
    "chained-lists": [movesData, /host memory/],
    "bad-offset": lax("InvalidPrpOffset"),
    "sgl-block": [movesData, /host memory/],
    "sgl-segments": [ignores((set, { opcode, flags }) => set === "io" && opcode === Io.Write && flags), /^LBA 0/],
    "bad-sgl": lax("InvalidSglDataLength"),
  },
  events: {
    limit: [claims({ asyncEventLimit0Based: 4 }), /at first/],
    temperature: [silently(ignores(setting(0x0b))), SILENCE],
    disabled: [misreads(setting(0x0b), () => ({ cdw11: 0xff })), /event disabled/],
    masked: [after(setting(4), (drive) => new NvmeClient(drive).getLog(2, 512)), /before the log/],
    namespace: [misreads(admin(Admin.GetLogPage, 4), ({ cdw10 }) => ({ cdw10: cdw10 | 0x8000 })), /read again/],
    sanitize: [silently(ignores(SANITIZE)), SILENCE],
    doorbell: [silently(writes(Register.Doorbells + 8, () => 0)), SILENCE],
    abort: [ignores(admin(Admin.Abort)), /never sent/],
  },
  resets: {
    controller: [accepts("InvalidQueueId"), /old submission queue/],
    function: STAYS_ENABLED,
    conventional: STAYS_ENABLED,
    subsystem: [reads(Register.Status, (value) => value | 0x10), /cleared/],
    "wrong-magic": [writes(Register.SubsystemReset, () => SUBSYSTEM_RESET_MAGIC), /^CSTS.RDY/],
  },
};
