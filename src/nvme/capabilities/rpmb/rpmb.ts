// The Replay Protected Memory Block, as a security protocol.
import { addressOf, answer } from "../../admin/security.js";
import type { Capability } from "../../capability.js";
import { type AdminCall, checkField, type SecurityProtocolRow } from "../../command-row.js";
import type { CapabilityModule, Device } from "../../device.js";
import { SecurityProtocol } from "../../spec/admin.js";
import { identifyController } from "../../spec/identify.js";
import { RPMB_SIZE_UNIT, RPMB_SPSP } from "../../spec/rpmb.js";
import { RPMB_ACCESS_SECTORS, RPMB_STATE, RpmbTargets } from "./targets.js";

interface Rpmb extends Capability {
  /** The Write Protection Control bits of the Device Configuration Block. */
  permits(): number;
}

function targetOf(call: AdminCall): number {
  checkField(addressOf(call).comId === RPMB_SPSP, "RPMB takes an SPSP of 1");
  return call.command.cdw10 & 0xff;
}

function create({ parts, saved, profile }: Device): Rpmb {
  const targets = new RpmbTargets(parts.store, saved, profile);
  const protocol: SecurityProtocolRow = {
    send: (call) => targets.send(targetOf(call), call.data, call.command.cdw11),
    receive(call) {
      const response = targets.response(targetOf(call));
      // nvme-cli gives an allocation length of 0 and expects the whole response.
      answer(call, response, call.command.cdw11 || response.length);
    },
  };
  return {
    securityProtocols: { [SecurityProtocol.Rpmb]: protocol },
    permits: () => targets.permits,
    describeController: (bytes) =>
      identifyController.write(bytes, {
        rpmbTargets: profile.nvme.rpmbTargets,
        rpmbSize0Based: profile.nvme.rpmbSize / RPMB_SIZE_UNIT - 1,
        rpmbAccessSize0Based: RPMB_ACCESS_SECTORS - 1,
      }),
    controllerReset() {
      targets.permits = 0;
    },
  };
}

export const rpmb: CapabilityModule<Rpmb> = {
  offered: ({ nvme }) => nvme.rpmbTargets > 0,
  saves: [RPMB_STATE],
  create,
};
