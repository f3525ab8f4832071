import type { Doors } from "../drive/control/protocol.js";
import type { DriveStatus, Label, MetadataStatus, NamespaceStatus } from "../drive/status.js";
import { QUIRKS, type Quirk } from "../profile/quirks.js";
import { formatSize } from "../support/size.js";
import { formatTable } from "../support/text.js";
import type { LockingReport, RangeReport } from "../tcg/report.js";
import { controllerRows } from "./controller-status.js";
import { formatAddress } from "./options.js";
import { formatPaths } from "./status-paths.js";
import { rangeLabel, yesOrNo } from "./tcg/verb.js";

export function formatStatus(status: DriveStatus, doors: Doors | null): string {
  // A drive that an earlier release serves reports neither of the last two.
  const { label, locking, sscs = ["opal2"], quirks = [] } = status;
  const power = doors ? `on: ${describeDoors(doors)}` : "off; shown as it would power on";
  const more = [
    ["TCG", sscs.join(", ") || "none"],
    ...quirks.map((quirk) => ["Quirk", describeQuirk(quirk)]),
    ...controllerRows(status),
    ["Power", power],
  ];
  const locks = sscs.length > 0 ? [formatSummary(locking), formatLockingTable(locking), ...formatMaps(status)] : [];
  return [formatLabel(label, more), formatNamespaces(status), ...formatPaths(status), ...locks].join("\n\n");
}

function describeQuirk(name: string): string {
  return `${name}: ${QUIRKS[name as Quirk]}`;
}

export function describeDoors(doors: Doors): string {
  const { vfioUser, vhostUser, tcp, vfioUserSockets = vfioUser ? [vfioUser] : [], tcpPorts = tcp ? [tcp] : [] } = doors;
  const open = [
    ...vfioUserSockets.map((socket) => `vfio-user at ${socket}`),
    ...vhostUser.map(({ socket, nsid }) => `vhost-user at ${socket} (namespace ${nsid})`),
    ...tcpPorts.map((address) => `NVMe/TCP at ${formatAddress(address)}`),
  ];
  return open.join(", ") || "no door is open, so only opaldrive's own commands reach it";
}

export function formatLabel({ model, firmware, serial, nqn, msid, psid, sid }: Label, more: string[][] = []): string {
  return formatTable([
    ["Model", `${model} (firmware ${firmware})`],
    ["Serial", serial],
    ["NQN", nqn],
    ["MSID", msid],
    ["PSID", psid ?? "none"],
    ...(sid === undefined ? [] : [["SID", sid]]),
    ...more,
  ]);
}

function formatWithMetadata(blockSize: number, metadata: MetadataStatus): string {
  const { size, inline, protectionType, protectionFirst, guardBits } = metadata;
  const protection = `, type ${protectionType}${protectionFirst ? " first" : ""}, ${guardBits}-bit guard`;
  return `${blockSize}+${size}${inline ? " inline" : ""}${protectionType > 0 ? protection : ""}`;
}

export function formatNamespaces({ namespaces }: DriveStatus): string {
  if (namespaces.length === 0) return "No namespaces";
  return formatTable([
    ["Namespace", "Size", "Block size", "Attached", "Write protection"],
    ...namespaces.map(({ nsid, blocks, blockSize, metadata, attached, writeProtection }) => [
      `NS${nsid}`,
      formatSize(blocks * blockSize),
      metadata ? formatWithMetadata(blockSize, metadata) : String(blockSize),
      yesOrNo(attached),
      writeProtection,
    ]),
  ]);
}

function formatSummary({ owned, active, mode, maxKeys, unusedKeys, mbr }: LockingReport): string {
  const shadow = mbr.done ? "enabled, done" : "enabled, shown in place of the first blocks";
  return formatTable([
    ["Locking SP", `${active ? "active" : "inactive"}; the SID's PIN is ${owned ? "set" : "the MSID"}`],
    ["Mode", mode ?? "none, with no namespace"],
    ["Keys", maxKeys > 0 ? `${unusedKeys} unused of ${maxKeys}` : "none; the drive does not encrypt"],
    ["Shadow MBR", mbr.enabled ? shadow : "off"],
  ]);
}

/** After the tables of TCG's CNL application note: a line for each namespace under each Locking object. */
function formatLockingTable({ ranges }: LockingReport): string {
  const rows = ranges.flatMap((range) => {
    const lines = range.namespaces.length === 0 ? [undefined] : range.namespaces;
    return lines.map((nsid, index) => {
      const key = range.keys.find((candidate) => candidate.nsid === nsid);
      const first = (text: string): string => (index === 0 ? text : "");
      return [
        first(rangeLabel(range.range)),
        nsid === undefined ? "-" : `NS${nsid}`,
        first(range.range === 0 ? "Ignored" : String(range.namespaceGlobal).toUpperCase()),
        describeBlocks(range, nsid, ranges),
        key ? `${key.fingerprint}${key.sealed ? " sealed" : ""}` : "-",
        first(describeLock(range)),
        first(range.singleUser ?? "no"),
      ];
    });
  });
  const heading = ["Locking Object", "Namespace", "NS Global Range", "Range in NS", "MEK", "Lock", "Single User"];
  return formatTable([heading, ...rows]);
}

function span(start: number, end: number): string {
  return `[${start}..${end - 1}]`;
}

/** The objects that take blocks out of a namespace's global range, in order. */
function placedIn(nsid: number, ranges: readonly RangeReport[]): RangeReport[] {
  return ranges
    .filter(({ namespaceGlobal, length, namespaces }) => !namespaceGlobal && length > 0 && namespaces.includes(nsid))
    .sort((a, b) => a.start - b.start);
}

function describeBlocks(range: RangeReport, nsid: number | undefined, ranges: readonly RangeReport[]): string {
  const lbas = ({ start, length }: RangeReport): string => `LBA${span(start, start + length)}`;
  if (nsid === undefined) return "None";
  if (!range.namespaceGlobal) return range.length === 0 ? "None" : lbas(range);
  const taken = placedIn(nsid, ranges);
  if (taken.length > 2) return `All except ${taken.length} ranges`;
  return taken.length === 0 ? "All" : `All except ${taken.map(lbas).join(" and ")}`;
}

function describeLock({ readLockEnabled, writeLockEnabled, readLocked, writeLocked }: RangeReport): string {
  const read = readLockEnabled && readLocked;
  const write = writeLockEnabled && writeLocked;
  if (read && write) return "locked";
  if (read || write) return read ? "read-locked" : "write-locked";
  return readLockEnabled || writeLockEnabled ? "unlocked" : "not enabled";
}

function formatMaps({ namespaces, locking }: DriveStatus): string[] {
  if (namespaces.length === 0) return [];
  return [formatTable(namespaces.map((namespace) => [`NS${namespace.nsid}`, formatMap(namespace, locking.ranges)]))];
}

/** Who owns each stretch of a namespace, from first block to last. */
function formatMap({ nsid, blocks }: NamespaceStatus, ranges: readonly RangeReport[]): string {
  const rest = ranges.find(({ namespaceGlobal, namespaces }) => namespaceGlobal && namespaces.includes(nsid));
  const parts: string[] = [];
  let next = 0;
  const addUpTo = (end: number, owner: RangeReport | undefined): void => {
    if (owner && next < end) {
      const lock = describeLock(owner);
      parts.push(`${span(next, end)} ${rangeLabel(owner.range)}${lock === "not enabled" ? "" : ` ${lock}`}`);
    }
    next = end;
  };
  for (const range of placedIn(nsid, ranges)) {
    addUpTo(Math.min(range.start, blocks), rest);
    addUpTo(Math.min(range.start + range.length, blocks), range);
  }
  addUpTo(blocks, rest);
  return parts.join(" | ");
}
