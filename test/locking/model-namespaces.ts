// NVMe commands that meet locking, as the model has them (CNL 2.3 and 2.4).
import { applying, isLocked, isWriteLocked, WATCHED_BYTES } from "./model.js";
import { someNsid } from "./model-ranges.js";

const ALL = 0xffffffff;

const someTarget = (model, dice) => (dice.chance(0.1) ? ALL : someNsid(model, dice));
const named = (model, nsid) => [...model.namespaces.values()].filter((each) => nsid === ALL || each.nsid === nsid);
const isMissing = (model, nsid) => nsid !== ALL && !model.namespaces.has(nsid);
/** Ranges made by Set belong to the only namespace, so it must stay the only one. */
const hasPlainRanges = (model) => model.mode === "Multiple LO / Single NS";

const isProtected = ({ protection }) => protection !== "none";
const managing = (weight) => (model) => (model.nvme.namespaceManagement ? weight : 0);
const someBlockSize = (model, dice) => dice.pick([Math.min(...model.nvme.blockSizes), ...model.nvme.blockSizes]);

const create = {
  weight: managing(4),
  choose(model, dice) {
    const [first] = model.namespaces.values();
    const shared = model.nvme.formatScope === "all" && first?.blockSize;
    const size = dice.chance(0.3) ? model.opal.mbrSize + WATCHED_BYTES / 2 : WATCHED_BYTES;
    return { size, blockSize: shared || someBlockSize(model, dice) };
  },
  refusals: (model) =>
    applying(
      [model.namespaces.size === model.nvme.maxNamespaces, "Namespace Identifier Unavailable"],
      [isLocked(model.global) || model.unusedKeys === 0 || hasPlainRanges(model), "Operation Denied"],
    ),
  async run({ nvme }, { size, blockSize }) {
    const nsid = await nvme.createNamespace({ blockSize, blocks: size / blockSize });
    await nvme.attachNamespace(nsid);
    return nsid;
  },
  apply(model, shape) {
    let nsid = 1;
    while (model.namespaces.has(nsid)) nsid++;
    model.addNamespace(nsid, shape);
    return nsid;
  },
};

const remove = {
  weight: managing(3),
  choose: (model, dice) => ({ nsid: someTarget(model, dice) }),
  refusals(model, { nsid }) {
    const isAssigned = named(model, nsid).some((namespace) => model.wholeOf(namespace.nsid) !== model.global);
    return applying(
      [isMissing(model, nsid), "Invalid Field in Command"],
      [isMissing(model, nsid), "Invalid Namespace or Format"],
      [isLocked(model.global) || isAssigned || hasPlainRanges(model), "Operation Denied"],
      [named(model, nsid).some(isProtected), "Namespace is Write Protected"],
    );
  },
  run: ({ nvme }, { nsid }) => nvme.deleteNamespace(nsid),
  apply(model, { nsid }) {
    for (const namespace of named(model, nsid)) model.namespaces.delete(namespace.nsid);
  },
};

/** The namespaces that a Format reaches, by Identify Controller's FNA. */
function formatted(model, { nsid, erase }) {
  const { formatScope, eraseScope } = model.nvme;
  return named(model, (erase === "none" ? formatScope : eraseScope) === "all" || formatScope === "all" ? ALL : nsid);
}

/** Format NVM's dword 10 without its erase, and what it makes of a namespace. */
function someFormat(model, dice) {
  const { blockSizes, metadataFormats, formatScope } = model.nvme;
  if (metadataFormats.length === 0 || formatScope === "all" || dice.chance(0.2)) {
    const blockSize = someBlockSize(model, dice);
    return { blockSize, dword: blockSizes.indexOf(blockSize) };
  }
  const [index, inline, protectionType] = [metadataFormats.length, 2, 4].map(dice.below);
  const dword = (blockSizes.length + index) | (inline << 4) | (protectionType << 5);
  return { blockSize: metadataFormats[index].blockSize, protectionType, dword };
}

const format = {
  weight: 4,
  choose: (model, dice) => ({
    nsid: model.namespaces.size === 0 ? 1 : someTarget(model, dice),
    format: someFormat(model, dice),
    erase: dice.pick(["none", "user-data", "crypto", "crypto"]),
  }),
  refusals(model, { nsid, erase }) {
    const reached = formatted(model, { nsid, erase });
    const rows = reached.flatMap((each) => [model.wholeOf(each.nsid), ...model.partsOf(each.nsid)]);
    return applying(
      [isMissing(model, nsid), "Invalid Field in Command"],
      [isMissing(model, nsid), "Invalid Namespace or Format"],
      // SIIS's Invalid Security State
      [rows.some(isWriteLocked), "Invalid Format"],
      [reached.some(isProtected), "Namespace is Write Protected"],
      [nsid === ALL && !model.nvme.broadcastFormat, "Invalid Field in Command"],
      [erase === "crypto" && !model.nvme.formatCryptoErase, "Invalid Field in Command"],
    );
  },
  run: ({ nvme }, { nsid, format, erase }) =>
    nvme.admin({
      opcode: 0x80,
      nsid,
      cdw10: format.dword | ({ none: 0, "user-data": 1, crypto: 2 }[erase] << 9),
    }),
  apply(model, { nsid, format, erase }) {
    for (const namespace of formatted(model, { nsid, erase })) {
      const reshaped = model.nvme.formatScope === "all" || [ALL, namespace.nsid].includes(nsid);
      model.blank(namespace, reshaped ? format : namespace);
      if (erase !== "crypto") continue;
      for (const holder of [namespace, ...model.partsOf(namespace.nsid)]) holder.key = model.newKey();
    }
  },
};

const powerCycle = {
  weight: 5,
  choose: (_model, dice) => ({ restart: dice.chance(0.3) }),
  refusals: () => [],
  run: (run, { restart }) => (restart ? run.restart() : run.drive.powerCycle()),
  apply(model) {
    for (const namespace of model.namespaces.values()) {
      namespace.contents.losePower();
      if (namespace.protection === "until-power-cycle") namespace.protection = "none";
    }
    model.permits = 0;
    model.powerOn();
  },
};

export const namespaceOperations = { create, delete: remove, format, powerCycle };
