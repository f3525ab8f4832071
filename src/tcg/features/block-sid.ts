// Block SID Authentication 1.01: firmware keeps what it boots from taking ownership, or from using the Locking SP.
import { SiisError } from "../../siis/interface.js";
import type { Feature } from "../engine/feature.js";
import { isOwned } from "../locking/reporting.js";
import { LifeCycle } from "../spec/columns.js";
import { blockSidRequest, ComId, Protocol } from "../spec/protocols.js";
import type { Uid } from "../spec/uid.js";
import { Authority, Sp } from "../spec/uids.js";
import type { Setup, TcgState } from "../state.js";

/** The descriptor's version that brought the freeze's bits (BlockSID 4.1.1.1). */
const WITH_FREEZE = 2;

/** What the last command did. It holds until a Clear Event (BlockSID 4.2.3). */
interface Block {
  readonly sid?: boolean;
  /** The frozen Locking SP's. A Revert ends that setup, and the freeze with it (BlockSID 4.3.2.3). */
  readonly frozenSetup?: Setup | undefined;
  readonly clearOnHardwareReset?: boolean;
}

function checkRequest(holds: boolean, reason: string): void {
  if (!holds) throw new SiisError("invalid-parameter", `${reason} (BlockSID 4.2.2)`);
}

export function blockSid(): Feature {
  let block: Block = {};
  const freezes = (sp: Uid, { locking }: TcgState): boolean =>
    sp === Sp.Locking && locking !== null && locking.setup === block.frozenSetup;
  return {
    level0: ({ state, profile: { opal } }) => ({
      blockSid: {
        ...(opal.freezeLockingSp && { version: WITH_FREEZE }),
        sidChanged: isOwned(state),
        blocked: block.sid ?? false,
        freezeSupported: opal.freezeLockingSp,
        frozen: freezes(Sp.Locking, state),
        clearOnHardwareReset: block.clearOnHardwareReset ?? false,
      },
    }),
    adminSp(sp) {
      const frozen = { LifeCycleState: LifeCycle.ManufacturedFrozen, Frozen: true };
      sp.override("SP", ({ state }, row) => (freezes(row, state) ? frozen : {}));
    },
    endpoint: {
      protocol: Protocol.Management,
      comId: ComId.BlockSid,
      send({ state, profile }, payload) {
        checkRequest(payload.length > 0, "the transfer length is 0");
        checkRequest(!block.sid, "the SID is already blocked");
        checkRequest(!freezes(Sp.Locking, state), "the Locking SP is already frozen");
        const request = blockSidRequest.decode(Buffer.concat([payload], blockSidRequest.size));
        checkRequest(!request.freezeLockingSp || profile.opal.freezeLockingSp, "the Locking SP cannot be frozen");
        block = {
          sid: !isOwned(state),
          frozenSetup: request.freezeLockingSp ? state.locking?.setup : undefined,
          clearOnHardwareReset: request.clearOnHardwareReset,
        };
      },
    },
    // Firmware sends the command anew at each boot, so a Hardware reset leaves this block standing.
    powerOn({ opal }, state) {
      block = { sid: opal.blockSidAtPowerOn && !isOwned(state) };
    },
    blocks: (authority) =>
      block.sid && authority === Authority.SID ? "the SID is blocked (BlockSID 4.2.2)" : undefined,
    freezes,
    after(event) {
      if (event === "reverted-tper" || block.clearOnHardwareReset) block = {};
    },
  };
}
