import { describeTokens } from "../../host/tcg/describe.js";
import { SecurityProtocol } from "../../nvme/spec/admin.js";
import type { Initiator, NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { AdminOpcode, type CommandSet, opcodeName } from "../../nvme/spec/opcodes.js";
import { statusName } from "../../nvme/spec/status.js";
import { hex, printable } from "../../support/text.js";
import { decodeLevel0 } from "../../tcg/spec/level0.js";
import { comPacketHeader, decodeFrame } from "../../tcg/spec/packets.js";
import { ComId, Protocol } from "../../tcg/spec/protocols.js";

const ENTRIES_KEPT = 24;
const MAX_LINE = 400;
const HIDDEN = "(hidden)";
/** Lower ComIDs are reserved, and carry no packets (Opal 3.3.3). */
const FIRST_PACKET_COM_ID = 0x800;
/** A shorter secret is hidden only as a whole value, since its letters may be anywhere. */
const LEAST_SEARCHED = 4;
/** Of a longer value, a report may show only the start. */
const PREFIX_SEARCHED = 16;
/** The cell of a C_PIN or K_AES object that a faulty drive might give away. */
const SECRET_CELL = /\b3=("(?:[^"\\]|\\.)*"|hex:[\da-f]*)/g;

interface Entry {
  readonly set: CommandSet;
  readonly command: NvmeCommand;
  completion?: NvmeCompletion;
}

/** A connection that remembers its latest commands, and can tell them with no PIN or key in the text. */
export class Transcript implements Initiator {
  readonly #secrets: Buffer[] = [];
  #entries: (Entry | string)[] = [];

  constructor(private readonly initiator: Initiator) {}

  admin(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#record({ set: "admin", command });
  }

  io(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#record({ set: "io", command });
  }

  resetController(): Promise<void> {
    this.note("controller reset");
    return this.initiator.resetController();
  }

  close(): Promise<void> {
    return this.initiator.close();
  }

  note(event: string): void {
    this.#add(`(${event})`);
  }

  clear(): void {
    this.#entries = [];
  }

  keepSecret(secret: Buffer | undefined): void {
    if (secret?.length) this.#secrets.push(secret);
  }

  lines(): string[] {
    const lines = this.#entries.flatMap((entry) => (typeof entry === "string" ? entry : describe(entry)));
    return lines.map((line) => this.safe(line.replace(SECRET_CELL, `3=${HIDDEN}`)));
  }

  /** Text that quotes the drive, made fit for a terminal or a report. */
  safe(text: string): string {
    let hidden = text;
    for (const spelling of this.#secrets.flatMap(spellingsOf)) hidden = hidden.replaceAll(spelling, HIDDEN);
    return printable(hidden.length > MAX_LINE ? `${hidden.slice(0, MAX_LINE)}...` : hidden);
  }

  async #record(entry: Entry): Promise<NvmeCompletion> {
    this.#add(entry);
    entry.completion = await this.initiator[entry.set](entry.command);
    return entry.completion;
  }

  #add(entry: Entry | string): void {
    if (this.#entries.push(entry) > ENTRIES_KEPT) this.#entries.shift();
  }
}

function spellingsOf(secret: Buffer): (string | RegExp)[] {
  const quoted = JSON.stringify(secret.toString("latin1"));
  if (secret.length < LEAST_SEARCHED) return [quoted, new RegExp(`hex:${secret.toString("hex")}\\b`, "g")];
  return [quoted.slice(1, -1), new RegExp(`${secret.toString("hex", 0, PREFIX_SEARCHED)}[\\da-f]*`, "g")];
}

function describe({ set, command, completion }: Entry): string[] {
  const isSend = command.opcode === AdminOpcode.SecuritySend;
  const outcome = completion ? statusName(completion.status) : "no completion";
  if (set === "io" || !(isSend || command.opcode === AdminOpcode.SecurityReceive)) {
    const result = completion?.result ? `, dword 0 = ${hex(completion.result)}h` : "";
    return [`> ${opcodeName(set, command.opcode)}(${describeDwords(command)}): ${outcome}${result}`];
  }
  const [protocol, comId] = [(command.cdw10 ?? 0) >>> 24, ((command.cdw10 ?? 0) >>> 8) & 0xffff];
  const bytes = Buffer.from((isSend ? command.data : completion?.data) ?? []);
  const good = completion?.status === 0;
  if (protocol === Protocol.Tcg && comId >= FIRST_PACKET_COM_ID && (isSend || good)) {
    return isSend ? [`> ${describePacket(bytes)}`, ...(good ? [] : [`< ${outcome}`])] : [`< ${describePacket(bytes)}`];
  }
  if (protocol === Protocol.Tcg && comId <= ComId.NamespaceLevel0 && !isSend && good) {
    const descriptors = decodeLevel0(bytes).descriptors.map(({ bytes }) => bytes.toString("hex").replace(/(00)+$/, ""));
    return [`< Level 0${comId === ComId.Level0 ? "" : ` of ns ${command.nsid}`}: ${descriptors.join(" ")}`];
  }
  const address = protocol === SecurityProtocol.Rpmb ? "RPMB" : `protocol ${protocol}, ComID ${hex(comId, 4)}h`;
  const nsid = command.nsid ? `, nsid ${hex(command.nsid)}h` : "";
  return [`> ${isSend ? "IF-SEND" : "IF-RECV"}(${address}${nsid}, ${command.cdw11} bytes): ${outcome}`];
}

function describeDwords(command: NvmeCommand): string {
  const fields = (["nsid", "cdw10", "cdw11", "cdw12"] as const).filter((field) => command[field]);
  return fields.map((field) => `${field} ${hex(command[field] ?? 0)}h`).join(", ");
}

function describePacket(bytes: Buffer): string {
  const { length, outstandingData, minTransfer } = comPacketHeader.decode(Buffer.concat([bytes], comPacketHeader.size));
  if (length === 0) return `empty ComPacket, OutstandingData ${outstandingData}, MinTransfer ${minTransfer}`;
  try {
    return describeTokens(decodeFrame(bytes).tokens);
  } catch {
    return `a malformed ComPacket of ${bytes.length} bytes`;
  }
}
