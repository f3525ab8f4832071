import type { AdminCommand } from "../command-row.js";
import { Effect } from "../spec/logs.js";
import { AdminOpcode } from "../spec/opcodes.js";
import { getFeatures, setFeatures } from "./features.js";
import { formatNvm } from "./format.js";
import { identify } from "./identify.js";
import { getLogPage } from "./logs.js";
import { QUEUE_COMMANDS } from "./queues.js";

const NOT_ABORTED = 0x1;

const asyncEventRequest: AdminCommand = {
  opcode: AdminOpcode.AsyncEventRequest,
  outlastsPower: true,
  run: ({ controller, command }) => controller.events.next(command.id),
};

/** Every other command has begun by the time it could be named, and runs to its end. */
const abort: AdminCommand = {
  opcode: AdminOpcode.Abort,
  run: ({ controller, command: { cdw10 } }) =>
    (cdw10 & 0xffff) === 0 && controller.events.abort(cdw10 >>> 16) ? 0 : NOT_ABORTED,
};

const keepAlive: AdminCommand = {
  opcode: AdminOpcode.KeepAlive,
  offered: ({ controller }) => controller.isFabrics,
  run: ({ controller }) => controller.keepAlive.restart(),
};

const powerCycle: AdminCommand = {
  opcode: AdminOpcode.PowerCycle,
  effects: Effect.NamespaceCapability,
  offered: ({ device }) => device.parts.events.powerCycleRequested !== undefined,
  outlastsPower: true,
  run: ({ device }) => device.parts.events.powerCycleRequested?.(),
};

export const ADMIN_COMMANDS: readonly AdminCommand[] = [
  ...QUEUE_COMMANDS,
  formatNvm,
  identify,
  getLogPage,
  getFeatures,
  setFeatures,
  asyncEventRequest,
  abort,
  keepAlive,
  powerCycle,
];
