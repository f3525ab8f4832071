import { scatter } from "../../media/data-buffer.js";
import { hex } from "../../support/text.js";
import { type AdminCommand, checkField, checkTransferSize, type LogPage } from "../command-row.js";
import { NvmeError } from "../error.js";
import type { Command } from "../spec/command.js";
import { namespaceList } from "../spec/identify.js";
import { Effect, effectsLog, firmwareSlotLog, LogId, RETAIN_ASYNC_EVENT } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";

function effectsOf(rows: ReadonlyMap<number, { readonly effects?: number }>): number[] {
  return Array.from({ length: 256 }, (_, opcode) => {
    const row = rows.get(opcode);
    return row ? Effect.Supported | (row.effects ?? 0) : 0;
  });
}

export const LOG_PAGES: Readonly<Record<number, LogPage>> = {
  [LogId.Errors]: { build: ({ device }) => device.health.errorLog(false) },
  [LogId.Smart]: {
    build({ device, controller, command }) {
      checkField(command.nsid === 0 || command.nsid === ALL_NAMESPACES, "the SMART log is not kept by namespace");
      return device.health.smartLog(controller.settings.values);
    },
  },
  [LogId.FirmwareSlots]: {
    build: ({ device }) => firmwareSlotLog.encode({ activeSlot: 1, revisions: [device.profile.identity.firmware] }),
  },
  [LogId.ChangedNamespaces]: {
    build: ({ controller }) => namespaceList.encode({ nsids: [...controller.changedNamespaces].sort((a, b) => a - b) }),
    acknowledge: ({ controller }) => controller.changedNamespacesRead(),
  },
  [LogId.Effects]: {
    build: ({ table }) => effectsLog.encode({ admin: effectsOf(table.admin), io: effectsOf(table.io) }),
  },
};

/** The Log Specific Parameter. */
export function logParameter({ cdw10 }: Command): number {
  return (cdw10 >> 8) & 0x7f;
}

/** The bytes of its page that a Get Log Page asks for. */
export function logRange({ cdw10, cdw11, cdw12, cdw13 }: Command): { offset: number; length: number } {
  return { offset: cdw13 * 2 ** 32 + cdw12, length: ((cdw11 & 0xffff) * 0x10000 + (cdw10 >>> 16) + 1) * 4 };
}

export const getLogPage: AdminCommand = {
  opcode: AdminOpcode.GetLogPage,
  run(call): void {
    const { device, controller, command, table } = call;
    const id = command.cdw10 & 0xff;
    const page = table.logs.get(id);
    if (!page) throw new NvmeError("InvalidLogPage", `there is no log page ${hex(id, 2)}h`);
    const { offset, length } = logRange(command);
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
