import { SiisError } from "../../siis/interface.js";
import type { Feature } from "../engine/feature.js";
import { isOwned } from "../locking/reporting.js";
import { blockSidRequest, ComId, Protocol } from "../spec/protocols.js";
import { Authority } from "../spec/uids.js";

function checkRequest(holds: boolean, reason: string): void {
  if (!holds) throw new SiisError("invalid-parameter", `${reason} (Block SID)`);
}

/** Lets firmware keep what it boots from taking ownership, until the next power cycle. */
export function blockSid(): Feature {
  let block: { readonly clearOnHardwareReset: boolean } | undefined;
  return {
    level0: ({ state }) => ({
      blockSid: {
        sidChanged: isOwned(state),
        blocked: block !== undefined,
        clearOnHardwareReset: block?.clearOnHardwareReset ?? false,
      },
    }),
    endpoint: {
      protocol: Protocol.Management,
      comId: ComId.BlockSid,
      send({ state }, payload) {
        checkRequest(payload.length > 0, "the transfer length is 0");
        checkRequest(block === undefined, "the SID is already blocked");
        const request = blockSidRequest.decode(Buffer.concat([payload], blockSidRequest.size));
        checkRequest(!request.freezeLockingSp, "the Locking SP cannot be frozen");
        if (!isOwned(state)) block = request;
      },
    },
    blocks: (authority) => (block && authority === Authority.SID ? "the SID is blocked (Block SID)" : undefined),
    after(event) {
      if (event === "reverted-tper" || block?.clearOnHardwareReset) block = undefined;
    },
  };
}
