// Makes a sound drive depart from the specifications, by standing between it and the host.
import { AdminOpcode } from "../../src/nvme/spec/opcodes.js";
import { decodeLevel0, encodeLevel0 } from "../../src/tcg/spec/level0.js";
import { decodeMessages, encodeMessages } from "../../src/tcg/spec/messages.js";
import { decodeFrame, encodeFrame } from "../../src/tcg/spec/packets.js";
import { MethodStatus } from "../../src/tcg/spec/status.js";

const isSecurity = (command, opcode, test) =>
  command.opcode === opcode && command.cdw10 >>> 24 === 1 && test((command.cdw10 >>> 8) & 0xffff);
const carriesPackets = (comId) => comId >= 0x800;

/** `intercept(set, command, pass)` answers each command; `pass(command)` hands one to the drive. */
export function commands(intercept) {
  return (subject) => {
    const { initiator } = subject;
    const through = (set) => (command) => intercept(set, command, (passed = command) => initiator[set](passed));
    const resetController = () => initiator.resetController();
    return { ...subject, initiator: { admin: through("admin"), io: through("io"), resetController } };
  };
}

/** One NVMe status in place of another, for the commands of one opcode. */
export function nvmeStatus(set, opcode, from, to) {
  return commands(async (actualSet, command, pass) => {
    const completion = await pass();
    const strikes = actualSet === set && command.opcode === opcode && completion.status === from;
    return strikes ? { ...completion, status: to } : completion;
  });
}

/** `edit(bytes, command)` changes the data of successful admin commands of one opcode. */
export function adminData(opcode, edit) {
  return commands(async (set, command, pass) => {
    const completion = await pass();
    if (set === "admin" && command.opcode === opcode && completion.status === 0) edit(completion.data, command);
    return completion;
  });
}

/** `edit(features)` changes Level 0 Discovery. */
export function level0(edit) {
  return adminData(AdminOpcode.SecurityReceive, (bytes, command) => {
    if (!isSecurity(command, AdminOpcode.SecurityReceive, (comId) => comId === 1) || bytes.length < 512) return;
    const { features } = decodeLevel0(bytes);
    edit(features);
    encodeLevel0(features).copy(bytes.fill(0));
  });
}

/** `sent(message)` and `answered(reply, message)` may each return a message to use instead. */
export function messages({ sent = () => {}, answered = () => {} }) {
  let last = {};
  return commands(async (set, command, pass) => {
    if (set === "admin" && isSecurity(command, AdminOpcode.SecuritySend, carriesPackets)) {
      const data = rewritten(command.data, (message) => {
        last = message;
        return sent(message);
      });
      return pass({ ...command, data });
    }
    const completion = await pass();
    if (set !== "admin" || !isSecurity(command, AdminOpcode.SecurityReceive, carriesPackets)) return completion;
    return { ...completion, data: rewritten(completion.data, (reply) => answered(reply, last)) };
  });
}

/** One method status in place of another. */
export function methodStatus(method, from, to) {
  return messages({
    answered: (reply, call) =>
      call.method === method && reply.status === MethodStatus[from] && { ...reply, status: MethodStatus[to] },
  });
}

/** `edit(call)` returns what to change in the calls of one method. */
export function calls(method, edit) {
  return messages({ sent: (call) => call.method === method && { ...call, ...edit(call) } });
}

function rewritten(bytes, edit) {
  const { frame, message } = firstMessage(bytes);
  const replacement = message && edit(message);
  if (!replacement) return bytes;
  return Buffer.concat([encodeFrame({ ...frame, tokens: encodeMessages([replacement]) })], bytes.length);
}

/** Some cases send malformed packets on purpose. */
function firstMessage(bytes) {
  try {
    const frame = decodeFrame(bytes);
    return { frame, message: decodeMessages(frame.tokens)[0] };
  } catch {
    return {};
  }
}
