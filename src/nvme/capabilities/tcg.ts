// The security protocols that lead to the TPer.
import { gather } from "../../media/data-buffer.js";
import { addressOf, answer } from "../admin/security.js";
import type { Capability } from "../capability.js";
import type { SecurityProtocolRow } from "../command-row.js";
import type { CapabilityModule } from "../device.js";

const toTper: SecurityProtocolRow = {
  send(call) {
    const { device, command, data } = call;
    const payload = command.cdw11 === 0 ? Buffer.alloc(0) : gather(data, command.cdw11);
    return device.parts.security().ifSend(addressOf(call), payload);
  },
  async receive(call) {
    answer(call, await call.device.parts.security().ifRecv(addressOf(call), call.command.cdw11));
  },
};

export const tcg: CapabilityModule<Capability> = {
  offered: ({ opal }) => opal.ssc.length > 0,
  create: ({ parts }) => ({
    // The TPer is made after the first device.
    get securityProtocols() {
      return Object.fromEntries(parts.security().protocols.map((protocol) => [protocol, toTper]));
    },
  }),
};
