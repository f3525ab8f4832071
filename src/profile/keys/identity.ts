import { z } from "zod";
import { ascii, count, integer, toggle } from "./values.js";

export const identity = z.strictObject({
  model: ascii(40).default("opaldrive").describe("Model number"),
  firmware: ascii(8).default("1.0").describe("Firmware revision"),
  serial: ascii(20).optional().describe("Serial number; drawn at creation if left out"),
  msid: ascii(32).optional().describe("The SID's first PIN; drawn at creation if left out"),
  psid: ascii(32).optional().describe("The PIN that reverts the drive; drawn at creation if left out"),
  sid: ascii(32).optional().describe("The SID's PIN where that is not the MSID; drawn at creation if left out"),
  nqn: ascii(223).startsWith("nqn.").optional().describe("Subsystem NQN; drawn at creation if left out"),
  pciVendorId: count(1, 0xfffe, 0x1234, "PCI vendor ID"),
  pciDeviceId: count(0, 0xffff, 0x0ba1, "PCI device ID"),
  pciSubsystemVendorId: integer(0, 0xffff).optional().describe("PCI subsystem vendor ID; the vendor ID if left out"),
  pciSubsystemId: integer(0, 0xffff).optional().describe("PCI subsystem ID; the device ID if left out"),
  oui: count(0, 0xffffff, 0, "IEEE OUI"),
  eui64: toggle(false, "Whether each namespace has an EUI-64, which starts with the OUI"),
});
