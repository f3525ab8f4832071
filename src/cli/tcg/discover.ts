import type { DataRemoval } from "../../host/tcg/data-removal.js";
import type { Discovery, Geometry } from "../../host/tcg/discovery.js";
import { type Ssc, sscTitle } from "../../host/tcg/family.js";
import { formatSize } from "../../support/size.js";
import { formatTable, hex, printable } from "../../support/text.js";
import type { Invocation } from "./invocation.js";
import { yesOrNo } from "./verb.js";

export async function discover(run: Invocation): Promise<void> {
  const { model, firmware, serial } = await run.nvme.identifyController();
  const discovery = await run.opal.discover();
  const namespaces = [];
  for (const namespace of await run.nvme.namespaces()) {
    const geometry = discovery.namespaceLocking && (await run.opal.namespaceGeometry(namespace.nsid));
    namespaces.push({ ...namespace, geometry });
  }
  const rows = [
    ["Model", printable(`${model} (firmware ${firmware})`)],
    ["Serial", printable(serial)],
    ["Features", discovery.featureCodes.map((code) => hex(code, 4)).join(" ")],
    ...discovery.sscs.map((ssc) => [sscTitle(ssc), describeSsc(ssc)]),
    ...featureRows(discovery),
    ...namespaces.map(({ nsid, blocks, blockSize, geometry }) => [
      `Namespace ${nsid}`,
      `${formatSize(blocks * blockSize)}, ${geometry ? describeGeometry(geometry) : `${blockSize}-byte blocks`}`,
    ]),
  ];
  run.report({ model, firmware, serial, ...discovery, namespaces }, formatTable(rows));
}

function describeSsc(ssc: Ssc): string {
  return listOf(
    `ComID ${hex(ssc.baseComId, 4)}h${ssc.comIds > 1 ? ` and ${ssc.comIds - 1} more` : ""}`,
    ssc.admins !== null && `${ssc.admins} admins, ${ssc.users} users`,
    ssc.rangeCrossingRefused && "no I/O across ranges",
    !(ssc.initialSidIsMsid && ssc.revertedSidIsMsid) && "the SID's factory password may not be the MSID",
  );
}

function featureRows(discovery: Discovery): string[][] {
  const { locking, geometry, namespaceLocking: cnl, singleUserMode: sum, dataStore, blockSid, dataRemoval } = discovery;
  const perNamespace = cnl?.maxRangesPerNamespace ?? "any number of";
  const mbr = locking?.mbrEnabled ? `enabled, ${locking.mbrDone ? "done" : "not done"}` : "off";
  const rows = {
    Encryption: locking && yesOrNo(locking.mediaEncryption),
    "Locking SP": locking && listOf(locking.active ? "active" : "inactive", blockSid?.frozen && "frozen"),
    Locked: locking && yesOrNo(locking.locked),
    "Shadow MBR": locking?.mbrSupported ? mbr : null,
    Geometry: geometry && describeGeometry(geometry),
    "Namespace locking":
      cnl && `${cnl.unusedKeys} of ${cnl.maxKeys} keys unused, ${perNamespace} ranges in a namespace`,
    "Single User Mode": sum && (sum.any ? `${sum.all ? "all" : "some"} ranges, placed by ${sum.policy}` : "no range"),
    DataStore: dataStore && `${formatSize(dataStore.maxTotalSize)} in at most ${dataStore.maxTables} tables`,
    "Block SID":
      blockSid && `${blockSid.blocked ? "blocked" : "not blocked"}, ${blockSid.owned ? "owned" : "not owned"}`,
    "Data removal": dataRemoval && describeDataRemoval(dataRemoval),
  };
  return Object.entries(rows).map(([name, text]) => [name, text ?? "not supported"]);
}

export function describeDataRemoval({ mechanisms, running, interrupted }: DataRemoval): string {
  return listOf(
    ...mechanisms.map(({ name, seconds }) => (seconds === null ? name : `${name} (${seconds} s)`)),
    running && "one is running",
    interrupted && "the last was interrupted",
  );
}

function describeGeometry({ blockSize, alignmentRequired, alignmentGranularity, lowestAlignedLba }: Geometry): string {
  const alignment = `ranges in steps of ${alignmentGranularity} blocks from LBA ${lowestAlignedLba}`;
  return `${blockSize}-byte blocks, ${alignmentRequired ? alignment : "ranges anywhere"}`;
}

function listOf(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(", ");
}
