import { decodeFrame, encodeFrame } from "../../src/tcg/spec/packets.js";

const SECURITY_RECEIVE = 0x82;

/** A connection on which `alter(completion, command)` may replace any completion. */
export function altered(initiator, alter) {
  const through = (queue) => async (command) => {
    const completion = await initiator[queue](command);
    return alter(completion, command) ?? completion;
  };
  return { admin: through("admin"), io: through("io") };
}

/** The tokens of a TCG reply, or undefined for any other completion. */
export function tokensOf({ data }, { opcode, cdw10 }) {
  const onSessionComId = opcode === SECURITY_RECEIVE && cdw10 >>> 24 === 1 && ((cdw10 >>> 8) & 0xffff) > 2;
  return onSessionComId && data.length >= 20 && data.readUInt32BE(16) > 0 ? decodeFrame(data).tokens : undefined;
}

/** A TCG reply with other tokens, or other session numbers. */
export function reframed(completion, changes) {
  const frame = encodeFrame({ ...decodeFrame(completion.data), ...changes });
  return { ...completion, data: Buffer.concat([frame], completion.data.length) };
}
