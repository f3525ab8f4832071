// The controller's and the namespaces' keys that contradict each other. Each refusal names both.
import { formatSize } from "../support/size.js";
import { allDiffer, demand, isPowerOfTwo } from "./demand.js";
import { MAX_CAPACITY, type Profile } from "./schema.js";

type LbaFormat = Profile["nvme"]["metadataFormats"][number];

export function totalSize(namespaces: readonly { size: number }[]): number {
  return namespaces.reduce((sum, { size }) => sum + size, 0);
}

function formatName({ blockSize, metadataSize, guardBits }: LbaFormat): string {
  return `${blockSize}+${metadataSize}${guardBits === 64 ? " with guardBits 64" : ""}`;
}

function checkMetadataFormats({ nvme }: Profile): void {
  for (const [index, { blockSize, metadataSize, guardBits }] of nvme.metadataFormats.entries()) {
    const path = ["nvme", "metadataFormats", index];
    demand(metadataSize > 0, [...path, "metadataSize"], "a format without metadata belongs in nvme.blockSizes");
    if (guardBits === 16) continue;
    const problem = "64 needs blockSize 4096 and a metadataSize of at least 16";
    demand(blockSize === 4096 && metadataSize >= 16, [...path, "guardBits"], problem);
    demand(nvme.version === "2.1", [...path, "guardBits"], '64 needs nvme.version "2.1"');
  }
  demand(allDiffer(nvme.metadataFormats.map(formatName)), ["nvme", "metadataFormats"], "list each format once");
}

function checkFormats({ namespaces, nvme }: Profile): void {
  const offered = nvme.metadataFormats.map(formatName);
  const names = namespaces.map(formatName);
  for (const [index, namespace] of namespaces.entries()) {
    const check = (holds: boolean, key: keyof typeof namespace, problem: string): void =>
      demand(holds, ["namespaces", index, key], problem);
    const { size, blockSize, metadataSize } = namespace;
    if (metadataSize > 0) {
      const problem = `nvme.metadataFormats has no ${names[index]}; it has ${offered.join(", ") || "none"}`;
      check(offered.includes(formatName(namespace)), "metadataSize", problem);
    } else {
      const problem = `this drive offers ${nvme.blockSizes.join(" or ")} (nvme.blockSizes)`;
      check(nvme.blockSizes.includes(blockSize), "blockSize", problem);
      const needsMetadata = `it needs namespaces[${index}].metadataSize`;
      check(!namespace.inlineMetadata, "inlineMetadata", needsMetadata);
      check(namespace.protectionType === 0, "protectionType", needsMetadata);
      check(namespace.guardBits === 16, "guardBits", needsMetadata);
    }
    check(size % blockSize === 0, "size", `use a multiple of the block size, ${blockSize}`);
    check(
      nvme.formatScope !== "all" || names[index] === names[0],
      blockSize === namespaces[0]?.blockSize ? "metadataSize" : "blockSize",
      'with nvme.formatScope "all" the namespaces share one LBA format',
    );
  }
}

function checkNamespaces({ namespaces, nvme }: Profile): void {
  const total = totalSize(namespaces);
  const { maxNamespaces } = nvme;
  demand(
    namespaces.length <= maxNamespaces,
    ["namespaces"],
    `this drive holds at most ${maxNamespaces}; ask for fewer, or raise nvme.maxNamespaces in a profile`,
  );
  demand(total <= MAX_CAPACITY, ["namespaces"], `together they may take at most ${formatSize(MAX_CAPACITY)}`);
  demand(total <= nvme.capacity, ["nvme", "capacity"], `raise it to the ${formatSize(total)} that the namespaces take`);
  demand(
    namespaces.length > 0 || nvme.namespaceManagement,
    ["namespaces"],
    "without nvme.namespaceManagement none can be made later; list at least one",
  );
}

function checkController({ nvme }: Profile): void {
  const check = (holds: boolean, key: keyof typeof nvme, problem: string): void =>
    demand(holds, ["nvme", key], problem);
  check(allDiffer(nvme.blockSizes), "blockSizes", "list each size once");
  check(isPowerOfTwo(nvme.maxTransferSize), "maxTransferSize", "use a power of two");
  check(
    nvme.maxNamespaceId >= nvme.maxNamespaces,
    "maxNamespaceId",
    `raise it to nvme.maxNamespaces, ${nvme.maxNamespaces}`,
  );
  const states = nvme.writeProtection === "all" ? "all four" : "the guarded";
  check(
    ["none", "basic"].includes(nvme.writeProtection) || nvme.rpmbTargets > 0,
    "rpmbTargets",
    `${states} write-protection states need RPMB; keep one target, or set nvme.writeProtection to "basic"`,
  );
  check(
    !nvme.sanitize || nvme.sanitizeActions.length > 0,
    "sanitizeActions",
    "list one, or set nvme.sanitize to false",
  );
  for (const scope of ["formatScope", "eraseScope"] as const) {
    const problem = `a drive whose nvme.${scope} is "all" takes the broadcast NSID`;
    check(nvme.broadcastFormat || nvme[scope] !== "all", "broadcastFormat", problem);
  }
}

function checkCapabilities({ nvme }: Profile): void {
  const check = (holds: boolean, key: keyof typeof nvme, problem: string): void =>
    demand(holds, ["nvme", key], problem);
  check(nvme.mediaReadyMs === 0 || nvme.version === "2.1", "mediaReadyMs", 'it needs nvme.version "2.1"');
  check(
    nvme.firmwareActivationMs === 0 || nvme.firmwareSlots > 0,
    "firmwareActivationMs",
    "it needs nvme.firmwareSlots",
  );
  check(!nvme.apst || nvme.powerStates > 2, "apst", "it needs non-operational states; raise nvme.powerStates to 3");
  // Linux lends no piece smaller than two pages.
  check(nvme.hostMemoryBuffer !== 4096, "hostMemoryBuffer", "use 0, or at least 8 KiB");
  for (const key of ["atomicWriteSize", "preferredWriteSize"] as const) {
    check(nvme[key] === 0 || isPowerOfTwo(nvme[key]), key, "use 0 or a power of two");
  }
}

function checkPaths({ namespaces, nvme }: Profile): void {
  const needsPaths = "it needs nvme.multipleControllers";
  demand(!nvme.ana || nvme.multipleControllers, ["nvme", "ana"], needsPaths);
  const uuids = namespaces.map(({ uuid }) => uuid?.toLowerCase());
  for (const [index, { shared, uuid }] of namespaces.entries()) {
    demand(!shared || nvme.multipleControllers, ["namespaces", index, "shared"], needsPaths);
    if (uuid === null) continue;
    const [path, first] = [["namespaces", index, "uuid"], uuids.indexOf(uuids[index])];
    demand(/[^0-]/.test(uuid), path, "hosts take all zeros for no UUID");
    demand(first === index, path, `it is namespaces[${first}].uuid too`);
  }
}

export function checkNvme(profile: Profile): void {
  checkMetadataFormats(profile);
  checkFormats(profile);
  checkNamespaces(profile);
  checkController(profile);
  checkCapabilities(profile);
  checkPaths(profile);
}
