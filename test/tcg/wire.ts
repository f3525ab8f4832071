// A host that speaks in hex and shares no code with the TPer, so that a misread layout cannot cancel out.
import { NvmeClient } from "../../src/host/nvme/client.js";
import { ManualClock } from "../support/clock.js";
import { testDrive } from "../support/drive.js";

const COM_ID = 0x1000;
export const MSID = "factory";

export const bytes = (hex) => Buffer.from(hex.replaceAll(/\s/g, ""), "hex");
/** Hex in the form that `Wire` returns. */
export const hex = (text) => bytes(text).toString("hex");
const u32 = (number) => number.toString(16).padStart(8, "0");

/** A medium atom, which is what sedutil sends even for a short string. */
export const text = (string) => `${(0xd000 + string.length).toString(16)} ${Buffer.from(string).toString("hex")}`;
export const call = (object, method, args = "") => `F8 A8${object} A8${method} F0 ${args} F1 F9 F0000000F1`;
export const result = (values, status = "00") => hex(`F0 ${values} F1 F9 F0 ${status}0000 F1`);

export const MANAGER = "00000000000000FF";
export const THIS_SP = "0000000000000001";
export const ADMIN_SP = "0000020500000001";
export const LOCKING_SP = "0000020500000002";
export const SID = "0000000900000006";
export const ADMIN1 = "0000000900010001";
export const GLOBAL_RANGE = "0000080200000001";
export const PSID = "000000090001FF01";
export const MBR = "0000080400000000";
export const DATA_STORE = "0000100100000000";

export const get = (object, block = "") => call(object, "0000000600000016", `F0 ${block} F1`);
export const getCell = (object, column) => get(object, `F2 03 ${column} F3 F2 04 ${column} F3`);
export const setCell = (object, column, value) =>
  call(object, "0000000600000017", `F2 01 F0 F2 ${column} ${value} F3 F1 F3`);
export const setBytes = (table, where, length) =>
  call(table, "0000000600000017", `F200 84${u32(where)} F3 F201 E2${u32(length).slice(2)} ${"5a".repeat(length)} F3`);
export const authenticate = (authority, pin) =>
  call(THIS_SP, "000000060000001C", `A8${authority} F200 ${text(pin)} F3`);
export const revert = (sp) => call(sp, "0000000600000202");
export const cell = (column, value) => result(`F0 F2 ${column} ${value} F3 F1`);
export const login = (authority, pin) => `F2 00 ${text(pin)} F3 F2 03 A8${authority} F3`;
export const startSession = (sp, options = "", write = "01") =>
  call(MANAGER, "000000000000FF02", `8141 A8${sp} ${write} ${options}`);

export function comPacket(tokens, { tsn = 0, hsn = 0, comId = COM_ID, extension = 0 } = {}) {
  const data = bytes(tokens);
  const padded = (data.length + 3) & ~3;
  const headers = `00000000 ${u32(comId * 0x10000 + extension)} 00000000 00000000 ${u32(padded + 36)}
    ${u32(tsn)} ${u32(hsn)} 00000000 00000000 00000000 ${u32(padded + 12)}
    00000000 00000000 ${u32(data.length)}`;
  return Buffer.concat([bytes(headers), data], padded + 56);
}

export class Wire {
  session = {};
  events = [];

  constructor(drive, clock, address = { comId: drive.profile.opal.baseComId }) {
    this.address = address;
    this.drive = drive;
    this.clock = clock;
    this.nvme = new NvmeClient(drive.connect());
    drive.trace.listen((event) => event.door === undefined && this.events.push(event));
  }

  send(payload, protocol = 1, comId = this.address.comId) {
    return this.nvme.securitySend({ protocol, comId }, payload);
  }

  receive(length = 2048, protocol = 1, comId = this.address.comId) {
    return this.nvme.securityReceive({ protocol, comId }, length);
  }

  /** The reply's tokens; empty if there is none. */
  async reply(length) {
    const packet = await this.receive(length);
    return packet.toString("hex", 56, 56 + packet.readUInt32BE(52));
  }

  async ask(tokens, length) {
    await this.send(comPacket(tokens, { ...this.address, ...this.session }));
    return this.reply(length);
  }

  async askManager(tokens) {
    await this.send(comPacket(tokens, this.address));
    return this.reply();
  }

  /** Gives the status, in hex. */
  async start(sp, options, write) {
    const reply = await this.askManager(startSession(sp, options, write));
    const status = reply.slice(-8, -6);
    if (status === "00") this.session = { hsn: 0x41, tsn: Number.parseInt(reply.slice(46, 50), 16) };
    return status;
  }

  /** Activates the Locking SP, and leaves a session open as its Admin1. */
  async activate() {
    await this.start(ADMIN_SP, login(SID, MSID));
    await this.ask(call(LOCKING_SP, "0000000600000203"));
    await this.ask("FA");
    await this.start(LOCKING_SP, login(ADMIN1, MSID));
    return this;
  }

  /** Another host, on another ComID of the same drive. */
  on(comId, extension = 0) {
    return new Wire(this.drive, this.clock, { comId, extension });
  }

  /** A Level 0 descriptor, from its third byte on. */
  async descriptor(code) {
    const level0 = await this.receive(2048, 1, 1);
    for (let at = 48; at < level0.readUInt32BE() + 4; at += 4 + level0[at + 3]) {
      if (level0.readUInt16BE(at) === code) return level0.toString("hex", at + 2, at + 4 + level0[at + 3]);
    }
    return undefined;
  }

  /** Sends VERIFY_COMID_VALID (1) or STACK_RESET (2), and gives the response's result. */
  async manage(request, { comId, extension = 0 } = this.address) {
    await this.send(bytes(u32(comId * 0x10000 + extension) + u32(request)), 2);
    return (await this.receive(512, 2)).readUInt32BE(12);
  }

  quirks() {
    return this.events.flatMap((event) => /^quirk ([\w-]+)/.exec(event.text ?? "")?.[1] ?? []);
  }

  mistakes() {
    return this.events.filter(({ kind }) => kind === "host-mistake").map((event) => event.text);
  }
}

export function wire(opal = {}, options = {}) {
  return wireOf({ opal }, options);
}

/** The same for a whole profile. */
export async function wireOf(profile, options = {}) {
  const clock = new ManualClock();
  const identity = { msid: MSID, ...profile.identity };
  return new Wire(await testDrive({ ...profile, identity }, { clock, ...options }), clock);
}
