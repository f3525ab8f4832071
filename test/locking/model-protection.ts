// Namespace Write Protection, as the model has it (TP4005 5.21.1.TBD).
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { RPMB_KEY } from "../support/hosts.js";
import { applying } from "./model.js";

/** The guarded states, each with its bit in the RPMB's configuration (TP4005 Figure 269). */
const PERMITS = { "until-power-cycle": 1, permanent: 2 };

const guardedStates = ({ nvme }) =>
  Object.keys(PERMITS).filter((state) => [state, "all"].includes(nvme.writeProtection));

const protect = {
  weight: (model) => (model.namespaces.size === 0 ? 0 : model.protectedNamespaces.length > 0 ? 8 : 4),
  choose(model, dice) {
    const [shut] = model.protectedNamespaces;
    if (shut && dice.chance(0.7)) return { nsid: shut.nsid, state: "none" };
    // Permanent protection ends most of what a run can do, so it is rare.
    const state = dice.chance(model.permits & PERMITS.permanent ? 0.25 : 0.08)
      ? "permanent"
      : dice.pick(["protected", "protected", "until-power-cycle"]);
    return { nsid: dice.pick([...model.namespaces.keys()]), state };
  },
  refusals(model, { nsid, state }) {
    if (model.nvme.writeProtection === "none") return ["Invalid Field in Command"];
    const { protection } = model.namespaces.get(nsid);
    if (state === protection) return [];
    return applying(
      [state in PERMITS && !guardedStates(model).includes(state), "Invalid Field in Command"],
      [protection in PERMITS || (state in PERMITS && !(model.permits & PERMITS[state])), "Feature Not Changeable"],
    );
  },
  meets: (_model, { state }) => state,
  run: ({ nvme }, { nsid, state }) => nvme.setWriteProtection(nsid, state),
  apply(model, { nsid, state }) {
    const namespace = model.namespaces.get(nsid);
    namespace.protection = state;
    if (state !== "none") namespace.contents.flush();
  },
};

const permit = {
  weight: (model) => (guardedStates(model).length === 0 ? 0 : model.permits ? 1 : 4),
  choose: (model, dice) => ({
    permits: guardedStates(model).reduce((bits, state) => bits | (dice.chance(0.8) ? PERMITS[state] : 0), 0),
  }),
  refusals: () => [],
  async run({ nvme, model }, { permits }) {
    const rpmb = new RpmbClient(nvme, RPMB_KEY);
    if (!model.hasRpmbKey) await rpmb.programKey();
    await rpmb.setPermits(permits);
  },
  apply(model, { permits }) {
    Object.assign(model, { permits, hasRpmbKey: true });
  },
};

/** Which key covers each block of the protected namespaces. */
function keysOverProtected(model) {
  const boundaries = (namespace) =>
    model.extentsOf(namespace).filter(({ key }, index, extents) => key !== extents[index - 1]?.key);
  return JSON.stringify(
    model.protectedNamespaces.map((each) => boundaries(each).map(({ start, key }) => [start, key])),
  );
}

/** A method that would change a key over a protected block would modify the medium (TP4005 8.TBD2.1.1), so it fails. */
export function sparingProtected(operation) {
  return {
    ...operation,
    refusals(model, args) {
      const refusals = operation.refusals(model, args);
      if (refusals.length > 0 || model.protectedNamespaces.length === 0) return refusals;
      const after = model.draft();
      operation.apply(after, args);
      return applying([keysOverProtected(after) !== keysOverProtected(model), "FAIL"]);
    },
    meets: (model, args) =>
      model.protectedNamespaces.length > 0 && operation.refusals(model, args).length === 0 && "write protection",
  };
}

export const protectionOperations = { protect, permit };
