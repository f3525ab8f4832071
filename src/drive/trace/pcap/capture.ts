// Traced commands as NVMe/TCP would have carried them, whichever door they came through.
import { encodeCommand, toCommand } from "../../../nvme/spec/command.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import { connectCommand, connectData, DYNAMIC_CONTROLLER, FabricsType } from "../../../transport/tcp/spec/fabrics.js";
import {
  DescriptorOffset,
  DescriptorType,
  FieldOffset,
  headerLengthOf,
  PduFlag,
  PduType,
  ResponseOffset,
  USES_SGL,
} from "../../../transport/tcp/spec/pdu.js";
import type { CommandEvent } from "../event.js";
import type { Recorded } from "../recording.js";
import { TcpStream } from "./tcp-stream.js";

export { PCAP_HEADER } from "./tcp-stream.js";

/** The port by which Wireshark knows the protocol. */
const DRIVE_PORT = 4420;
const FIRST_HOST_PORT = 40_000;
const NO_DATA: Buffer = Buffer.alloc(0);

function pdu(type: number, data = NO_DATA): Buffer {
  const headerLength = headerLengthOf(type);
  const bytes = Buffer.concat([Buffer.alloc(headerLength), data]);
  bytes[FieldOffset.Type] = type;
  bytes[FieldOffset.HeaderLength] = headerLength;
  bytes[FieldOffset.DataOffset] = data.length > 0 ? headerLength : 0;
  bytes.writeUInt32LE(bytes.length, FieldOffset.Length);
  return bytes;
}

function commandPdu(entry: Buffer, length: number, inCapsule = NO_DATA): Buffer {
  const bytes = pdu(PduType.Command, inCapsule);
  entry.copy(bytes, FieldOffset.Specific);
  bytes.writeUInt32LE(length, DescriptorOffset.Length);
  bytes[DescriptorOffset.Type] = inCapsule.length > 0 ? DescriptorType.InCapsule : DescriptorType.Transport;
  return bytes;
}

function dataPdu(commandId: number, data: Buffer): Buffer {
  const bytes = pdu(PduType.ControllerData, data);
  bytes[FieldOffset.Flags] = PduFlag.Last;
  bytes.writeUInt16LE(commandId, FieldOffset.CommandId);
  bytes.writeUInt32LE(data.length, FieldOffset.TransferLength);
  return bytes;
}

function responsePdu({
  queueId,
  commandId,
  status,
  result,
}: Pick<Recorded, "queueId" | "commandId" | "status" | "result">): Buffer {
  const bytes = pdu(PduType.Response);
  bytes.writeUInt32LE(result >>> 0, ResponseOffset.Result);
  bytes.writeUInt16LE(queueId, ResponseOffset.QueueId);
  bytes.writeUInt16LE(commandId, ResponseOffset.CommandId);
  bytes.writeUInt16LE(status << 1, ResponseOffset.Status);
  return bytes;
}

/** Wireshark tells an admin queue from an I/O queue by its Connect, whose host NQN names the door. */
function connectPdu(door: string, queueId: number): Buffer {
  const entry = encodeCommand(toCommand({ opcode: AdminOpcode.Fabrics, nsid: FabricsType.Connect }, 0, USES_SGL));
  connectCommand.write(entry, { queueId });
  const names = {
    subsystemNqn: "nqn.2026-01.invalid.opaldrive:drive",
    hostNqn: `nqn.2026-01.invalid.opaldrive:${door}`,
  };
  return commandPdu(entry, connectData.size, connectData.encode({ ...names, controllerId: DYNAMIC_CONTROLLER }));
}

/** Each queue of each door is one connection. */
export class Capture {
  readonly #streams = new Map<string, TcpStream>();

  /** The file's records for one completed command. */
  recordsOf({ door, opcode, nsid, dwords }: CommandEvent, recorded: Recorded): Buffer {
    const { queueId, commandId, submittedMs, completedMs, direction, length } = recorded;
    const [cdw10, cdw11, cdw12, cdw13, cdw14, cdw15] = dwords;
    const command = toCommand({ opcode, nsid, cdw10, cdw11, cdw12, cdw13, cdw14, cdw15 }, commandId, USES_SGL);
    const data = Buffer.from(recorded.data ?? "", "base64");
    const [sent, returned] = direction === "to-drive" ? [data, NO_DATA] : [NO_DATA, data];
    const { stream, opening } = this.#streamOf(door, queueId, submittedMs);
    return Buffer.concat([
      ...opening,
      ...stream.send("host", submittedMs, commandPdu(encodeCommand(command), length, sent)),
      ...(returned.length > 0 ? stream.send("drive", completedMs, dataPdu(commandId, returned)) : []),
      ...stream.send("drive", completedMs, responsePdu(recorded)),
    ]);
  }

  #streamOf(door: string, queueId: number, milliseconds: number): { stream: TcpStream; opening: Buffer[] } {
    const name = `${door} ${queueId}`;
    const known = this.#streams.get(name);
    if (known) return { stream: known, opening: [] };
    const stream = new TcpStream({ host: FIRST_HOST_PORT + this.#streams.size, drive: DRIVE_PORT });
    this.#streams.set(name, stream);
    const opening = [
      ...stream.open(milliseconds),
      ...stream.send("host", milliseconds, pdu(PduType.InitializeRequest)),
      ...stream.send("drive", milliseconds, pdu(PduType.InitializeResponse)),
      ...stream.send("host", milliseconds, connectPdu(door, queueId)),
      ...stream.send("drive", milliseconds, responsePdu({ queueId, commandId: 0, status: 0, result: 0 })),
    ];
    return { stream, opening };
  }
}
