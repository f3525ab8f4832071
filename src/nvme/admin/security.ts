// Security Send and Security Receive. Protocol 0 and RPMB are the controller's own; the rest goes to the TPer.
import { gather, scatter } from "../../media/data-buffer.js";
import type { SecurityAddress } from "../../siis/interface.js";
import { hex } from "../../support/text.js";
import { type AdminCall, type AdminCommand, checkField, checkTransferSize, type Site } from "../command-row.js";
import type { Device } from "../device.js";
import { SecurityInformation, SecurityProtocol } from "../spec/admin.js";
import { Effect } from "../spec/logs.js";
import { AdminOpcode } from "../spec/opcodes.js";
import { RPMB_SPSP } from "../spec/rpmb.js";

/** A certificate of no bytes: two reserved, and two of length. */
const NO_CERTIFICATE = Buffer.alloc(4);

function protocolsOf({ profile, parts }: Device): number[] {
  const rpmb = profile.nvme.rpmbTargets > 0 ? [SecurityProtocol.Rpmb] : [];
  const tcg = profile.opal.ssc.length > 0 ? parts.security().protocols : [];
  return [SecurityProtocol.Information, ...tcg, ...rpmb].sort((a, b) => a - b);
}

const offered = ({ device: { profile } }: Site): boolean => profile.opal.ssc.length > 0 || profile.nvme.rpmbTargets > 0;

function addressOf({ device, command }: AdminCall): SecurityAddress {
  const protocol = command.cdw10 >>> 24;
  const comId = (command.cdw10 >> 8) & 0xffff;
  checkField(protocolsOf(device).includes(protocol), `there is no security protocol ${hex(protocol, 2)}h`);
  checkField(protocol !== SecurityProtocol.Rpmb || comId === RPMB_SPSP, "RPMB takes an SPSP of 1");
  checkTransferSize(device, command.cdw11);
  return { protocol, comId, nsid: command.nsid };
}

function information(device: Device, page: number): Buffer {
  if (page === SecurityInformation.Certificate) return NO_CERTIFICATE;
  checkField(page === SecurityInformation.Protocols, `security protocol 0 has no page ${hex(page, 4)}h`);
  const protocols = protocolsOf(device);
  // Six reserved bytes and a big-endian count come first.
  return Buffer.from([0, 0, 0, 0, 0, 0, 0, protocols.length, ...protocols]);
}

export const securitySend: AdminCommand = {
  opcode: AdminOpcode.SecuritySend,
  offered,
  effects: Effect.BlockContent,
  whileProtected: true,
  run(call): Promise<void> {
    const { device, command, data } = call;
    const address = addressOf(call);
    checkField(address.protocol !== SecurityProtocol.Information, "security protocol 0 can only be received");
    if (address.protocol === SecurityProtocol.Rpmb) return device.rpmb.send(command.cdw10 & 0xff, data, command.cdw11);
    return device.parts.security().ifSend(address, command.cdw11 === 0 ? Buffer.alloc(0) : gather(data, command.cdw11));
  },
};

export const securityReceive: AdminCommand = {
  opcode: AdminOpcode.SecurityReceive,
  offered,
  whileProtected: true,
  async run(call): Promise<void> {
    const { device, command, data } = call;
    const address = addressOf(call);
    const answer = (bytes: Buffer, length = command.cdw11): void => {
      if (length > 0) scatter(data, Buffer.concat([bytes], length));
    };
    if (address.protocol === SecurityProtocol.Information) {
      answer(information(device, address.comId));
    } else if (address.protocol === SecurityProtocol.Rpmb) {
      const response = device.rpmb.response(command.cdw10 & 0xff);
      // nvme-cli gives an allocation length of 0 and expects the whole response.
      answer(response, command.cdw11 || response.length);
    } else {
      answer(await device.parts.security().ifRecv(address, command.cdw11));
    }
  },
};
