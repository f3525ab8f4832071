// Security Send and Security Receive. Protocol 0 is the controller's own; capabilities bring the others.
import { scatter } from "../../media/data-buffer.js";
import type { SecurityAddress } from "../../siis/interface.js";
import { hex } from "../../support/text.js";
import {
  type AdminCall,
  type AdminCommand,
  checkField,
  checkTransferSize,
  type SecurityProtocolRow,
} from "../command-row.js";
import { NvmeError } from "../error.js";
import { SecurityInformation, SecurityProtocol } from "../spec/admin.js";
import { Effect } from "../spec/logs.js";
import { AdminOpcode } from "../spec/opcodes.js";

/** A certificate of no bytes: two reserved, and two of length. */
const NO_CERTIFICATE = Buffer.alloc(4);

export function addressOf({ command }: AdminCall): SecurityAddress {
  return { protocol: command.cdw10 >>> 24, comId: (command.cdw10 >> 8) & 0xffff, nsid: command.nsid };
}

/** Gives the host `bytes`, cut or padded to the allocation length. */
export function answer({ command, data }: AdminCall, bytes: Buffer, length = command.cdw11): void {
  if (length > 0) scatter(data, Buffer.concat([bytes], length));
}

const information: SecurityProtocolRow = {
  send() {
    throw new NvmeError("InvalidField", "security protocol 0 can only be received");
  },
  receive(call) {
    const page = addressOf(call).comId;
    if (page === SecurityInformation.Certificate) return answer(call, NO_CERTIFICATE);
    checkField(page === SecurityInformation.Protocols, `security protocol 0 has no page ${hex(page, 4)}h`);
    const protocols = [SecurityProtocol.Information, ...call.table.securityProtocols.keys()].sort((a, b) => a - b);
    // Six reserved bytes and a big-endian count come first.
    answer(call, Buffer.from([0, 0, 0, 0, 0, 0, 0, protocols.length, ...protocols]));
  },
};

function protocolOf(call: AdminCall): SecurityProtocolRow {
  const { protocol } = addressOf(call);
  const row = protocol === SecurityProtocol.Information ? information : call.table.securityProtocols.get(protocol);
  checkField(row !== undefined, `there is no security protocol ${hex(protocol, 2)}h`);
  checkTransferSize(call.device, call.command.cdw11);
  return row;
}

export const SECURITY_COMMANDS: readonly AdminCommand[] = [
  { opcode: AdminOpcode.SecuritySend, effects: Effect.BlockContent, run: (call) => protocolOf(call).send(call) },
  { opcode: AdminOpcode.SecurityReceive, run: async (call) => protocolOf(call).receive(call) },
];
