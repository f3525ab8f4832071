import { expect, test } from "vitest";
import { blankSecrets } from "../../src/drive/trace/blanking.js";
import { ADMIN_SP, call, comPacket, login, SID, setCell, startSession, THIS_SP, text } from "../tcg/wire.js";

const SEND = { opcode: 0x81, cdw10: 0x01100000 };

test("blanking keeps every byte but the PIN's", () => {
  const packet = (pin) => comPacket(startSession(ADMIN_SP, login(SID, pin)));
  expect(blankSecrets(SEND, packet("8 secret"))).toEqual(packet("\0".repeat(8)));
});

const PIN = "12345678";
const raw = Buffer.from(PIN).toString("hex");
test.each([
  ["as a name", comPacket(call(THIS_SP, "000000060000001C", `F2 ${text(PIN)} 01 F3`))],
  ["under another column", comPacket(setCell("0000000B00010001", "3F", text(PIN)))],
  ["behind a header that is too short", comPacket(`F8 A8${THIS_SP} A8000000060000001C F0 A0 ${raw}`)],
  ["after the end of the session", comPacket(`FA ${raw}`)],
  ["left in the buffer by an earlier packet", Buffer.concat([comPacket("FA"), Buffer.from(PIN)])],
  ["in a packet that is cut short", comPacket(setCell("0000000B00010001", "03", text(PIN))).subarray(0, 96)],
])("a PIN %s is blanked", (_, packet) => {
  expect(packet.includes(PIN)).toBe(true);
  expect(blankSecrets(SEND, packet).includes("2345")).toBe(false);
});
