// NVMe commands that meet locking, as the model has them (CNL 2.3 and 2.4).
import { applying, isLocked, isWriteLocked, NAMESPACE_BYTES } from "./model.js";
import { someNsid } from "./model-ranges.js";

const ALL = 0xffffffff;

const someTarget = (model, dice) => (dice.chance(0.1) ? ALL : someNsid(model, dice));
const named = (model, nsid) => [...model.namespaces.values()].filter((each) => nsid === ALL || each.nsid === nsid);
const isMissing = (model, nsid) => nsid !== ALL && !model.namespaces.has(nsid);
/** Ranges made by Set belong to the only namespace, so it must stay the only one. */
const hasPlainRanges = (model) => model.rows.some((row) => row.namespaceId === 0 && (row.start || row.length));

const create = {
  weight: 4,
  choose: (_model, dice) => ({ blockSize: dice.pick([512, 512, 4096]) }),
  refusals: (model) =>
    applying(
      [model.namespaces.size === model.limits.maxNamespaces, "Namespace Identifier Unavailable"],
      [isLocked(model.global) || model.unusedKeys === 0 || hasPlainRanges(model), "Operation Denied"],
    ),
  async run({ nvme }, { blockSize }) {
    const nsid = await nvme.createNamespace({ blockSize, blocks: NAMESPACE_BYTES / blockSize });
    await nvme.attachNamespace(nsid);
    return nsid;
  },
  apply(model, { blockSize }) {
    let nsid = 1;
    while (model.namespaces.has(nsid)) nsid++;
    model.addNamespace(nsid, blockSize);
    return nsid;
  },
};

const remove = {
  weight: 3,
  choose: (model, dice) => ({ nsid: someTarget(model, dice) }),
  refusals(model, { nsid }) {
    const isAssigned = named(model, nsid).some((namespace) => model.wholeOf(namespace.nsid) !== model.global);
    return applying(
      [isMissing(model, nsid), "Invalid Field in Command"],
      [isMissing(model, nsid), "Invalid Namespace or Format"],
      [isLocked(model.global) || isAssigned || hasPlainRanges(model), "Operation Denied"],
    );
  },
  run: ({ nvme }, { nsid }) => nvme.deleteNamespace(nsid),
  apply(model, { nsid }) {
    for (const namespace of named(model, nsid)) model.namespaces.delete(namespace.nsid);
  },
};

const format = {
  weight: 4,
  choose: (model, dice) => ({
    nsid: model.namespaces.size === 0 ? 1 : someTarget(model, dice),
    blockSize: dice.pick([512, 512, 4096]),
    erase: dice.pick(["none", "user-data", "crypto", "crypto"]),
  }),
  refusals(model, { nsid }) {
    const rows = named(model, nsid).flatMap((each) => [model.wholeOf(each.nsid), ...model.partsOf(each.nsid)]);
    return applying(
      [isMissing(model, nsid), "Invalid Field in Command"],
      [isMissing(model, nsid), "Invalid Namespace or Format"],
      // SIIS's Invalid Security State
      [rows.some(isWriteLocked), "Invalid Format"],
    );
  },
  run: ({ nvme }, { nsid, blockSize, erase }) =>
    nvme.admin({
      opcode: 0x80,
      nsid,
      cdw10: (blockSize === 512 ? 0 : 1) | ({ none: 0, "user-data": 1, crypto: 2 }[erase] << 9),
    }),
  apply(model, { nsid, blockSize, erase }) {
    for (const namespace of named(model, nsid)) {
      Object.assign(namespace, { blockSize, blocks: NAMESPACE_BYTES / blockSize, contents: [] });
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
  /** Core 5.7.3.1 */
  apply(model) {
    for (const row of model.active ? model.rows : []) {
      if (row.lockOnReset.includes("power")) Object.assign(row, { readLocked: true, writeLocked: true });
    }
  },
};

export const namespaceOperations = { create, delete: remove, format, powerCycle };
