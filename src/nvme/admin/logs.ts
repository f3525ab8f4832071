import { scatter } from "../../media/data-buffer.js";
import { hex } from "../../support/text.js";
import { type AdminCall, type AdminCommand, checkField, checkTransferSize } from "../command-row.js";
import { NvmeError } from "../error.js";
import { overrun } from "../overrun.js";
import { quirkActs } from "../quirks.js";
import { namespaceList } from "../spec/identify.js";
import { Effect, effectsLog, firmwareSlotLog, LogId, RETAIN_ASYNC_EVENT } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";
import { PAGE_SIZE } from "../spec/registers.js";

interface LogPage {
  /** The command that the page reports on, without which it does not exist. */
  readonly needs?: number;
  readonly whileSanitizing?: true;
  build(call: AdminCall): Buffer;
  /** `length` bytes of it have gone to the host. */
  sent?(call: AdminCall, length: number): void;
  /** The host has read it, and not asked to retain its event. */
  acknowledge?(call: AdminCall): void;
}

function effectsOf(rows: ReadonlyMap<number, { readonly effects?: number }>): number[] {
  return Array.from({ length: 256 }, (_, opcode) => {
    const row = rows.get(opcode);
    return row ? Effect.Supported | (row.effects ?? 0) : 0;
  });
}

const PAGES: Readonly<Record<number, LogPage>> = {
  [LogId.Errors]: { whileSanitizing: true, build: ({ device }) => device.health.errorLog(device.sanitizer.running) },
  [LogId.Smart]: {
    whileSanitizing: true,
    build({ device, controller, command }) {
      checkField(command.nsid === 0 || command.nsid === ALL_NAMESPACES, "the SMART log is not kept by namespace");
      return device.health.smartLog(controller.settings.values);
    },
  },
  [LogId.FirmwareSlots]: {
    build: ({ device }) => firmwareSlotLog.encode({ activeSlot: 1, firstSlot: device.profile.identity.firmware }),
  },
  [LogId.ChangedNamespaces]: {
    whileSanitizing: true,
    build: ({ controller }) => namespaceList.encode({ nsids: [...controller.changedNamespaces].sort((a, b) => a - b) }),
    acknowledge: ({ controller }) => controller.changedNamespacesRead(),
  },
  [LogId.Effects]: {
    build: ({ table }) => effectsLog.encode({ admin: effectsOf(table.admin), io: effectsOf(table.io) }),
  },
  [LogId.SelfTest]: { build: ({ device }) => device.selfTest.log() },
  [LogId.Sanitize]: {
    needs: AdminOpcode.Sanitize,
    whileSanitizing: true,
    build: ({ device }) => device.sanitizer.log(),
    sent(call, length) {
      if (quirkActs(call.device.parts, "sanitize-log-overrun")) overrun(call, length, PAGE_SIZE);
    },
  },
};

export const getLogPage: AdminCommand = {
  opcode: AdminOpcode.GetLogPage,
  whileSanitizing: true,
  whileProtected: true,
  run(call): void {
    const { device, controller, command, table } = call;
    const id = command.cdw10 & 0xff;
    const page = PAGES[id];
    if (!page?.whileSanitizing) device.sanitizer.restrict();
    if (!page || (page.needs !== undefined && !table.admin.has(page.needs))) {
      throw new NvmeError("InvalidLogPage", `there is no log page ${hex(id, 2)}h`);
    }
    const length = ((command.cdw11 & 0xffff) * 0x10000 + (command.cdw10 >>> 16) + 1) * 4;
    const offset = command.cdw13 * 2 ** 32 + command.cdw12;
    checkTransferSize(device, length);
    const bytes = page.build(call);
    checkField(offset % 4 === 0 && offset <= bytes.length, "the offset is not that of a dword of the page");
    scatter(call.data, Buffer.concat([bytes.subarray(offset)], length));
    page.sent?.(call, length);
    if (command.cdw10 & RETAIN_ASYNC_EVENT) return;
    controller.events.logRead(id);
    page.acknowledge?.(call);
  },
};
