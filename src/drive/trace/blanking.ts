// A security command's data with every PIN and key set to zeros. What cannot be told from one is blanked too.
import { SecurityProtocol } from "../../nvme/spec/admin.js";
import type { Command } from "../../nvme/spec/command.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { RPMB_MAC_START, rpmbFrame } from "../../nvme/spec/rpmb.js";
import { NSID_SIZE } from "../../tcg/spec/columns.js";
import { decodeMessages } from "../../tcg/spec/messages.js";
import { nameOf } from "../../tcg/spec/names.js";
import { comPacketHeader, decodeFrame, FRAMING_SIZE, PacketError } from "../../tcg/spec/packets.js";
import { ComId, comIdRequest, Protocol } from "../../tcg/spec/protocols.js";
import { Token, TokenError, TokenReader } from "../../tcg/spec/tokens.js";
import { type Uid, uidFrom } from "../../tcg/spec/uid.js";
import { HalfUid, Method } from "../../tcg/spec/uids.js";

function keepingOnly(bytes: Buffer, start: number, end: number): Buffer {
  return bytes.fill(0, 0, Math.min(start, bytes.length)).fill(0, Math.min(end, bytes.length));
}

/** A PIN may have been put anywhere, so only bytes that are known to be something else stay. */
function isPublic(atom: Buffer, method: Uid | undefined, isName: boolean): boolean {
  const uid = uidFrom(atom);
  if (uid !== undefined && nameOf(uid) !== uid) return true;
  if (isName) return method === Method.Properties || Object.values(HalfUid).some((half) => half.equals(atom));
  return method === Method.Assign && atom.length === NSID_SIZE;
}

/** Blanks in place, so that each atom keeps its width. Gives the end of the tokens that count. */
function blankAtoms(tokens: Buffer): number {
  decodeMessages(tokens);
  const reader = new TokenReader(tokens);
  let method: Uid | undefined;
  let previous: number | undefined;
  for (let token = reader.peek(); token !== undefined; token = reader.peek()) {
    if (reader.accept(Token.EndOfSession)) break;
    if (reader.accept(Token.Call)) {
      reader.value();
      method = uidFrom(reader.value());
    } else if (token < Token.StartList || !reader.accept(token)) {
      const atom = reader.value();
      if (Buffer.isBuffer(atom) && !isPublic(atom, method, previous === Token.StartName)) atom.fill(0);
    }
    previous = token;
  }
  return reader.offset;
}

/** What follows the tokens goes as well: a host's buffer may hold an earlier packet there. */
function blankComPacket(bytes: Buffer): Buffer {
  try {
    const { tokens } = decodeFrame(bytes);
    const followsHeaders = tokens.byteOffset === bytes.byteOffset + FRAMING_SIZE;
    return keepingOnly(bytes, 0, FRAMING_SIZE + (followsHeaders ? blankAtoms(tokens) : 0));
  } catch (error) {
    if (error instanceof TokenError) return keepingOnly(bytes, 0, FRAMING_SIZE);
    if (error instanceof PacketError) return keepingOnly(bytes, 0, comPacketHeader.size);
    throw error;
  }
}

/** Changes `bytes`. Other commands' data stays as it is. */
export function blankSecrets({ opcode, cdw10 }: Command, bytes: Buffer): Buffer {
  const isSend = opcode === AdminOpcode.SecuritySend;
  if (!isSend && opcode !== AdminOpcode.SecurityReceive) return bytes;
  const [protocol, comId] = [cdw10 >>> 24, (cdw10 >>> 8) & 0xffff];
  if (protocol === SecurityProtocol.Rpmb) return keepingOnly(bytes, RPMB_MAC_START, rpmbFrame.size);
  if (protocol === Protocol.Tcg && comId > ComId.NamespaceLevel0) return blankComPacket(bytes);
  if (!isSend) return bytes;
  return keepingOnly(bytes, 0, protocol === Protocol.Management ? comIdRequest.size : 0);
}
