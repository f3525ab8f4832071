import { type AdminCommand, checkField } from "../command-row.js";
import { SANITIZE_ACTION_NAMES, sanitizeAction } from "../sanitizer.js";
import { SanitizeAction, SelfTestCode } from "../spec/admin.js";
import { Effect, SelfTestOutcome } from "../spec/logs.js";
import { AdminOpcode } from "../spec/opcodes.js";
import { getFeatures, setFeatures } from "./features.js";
import { identify } from "./identify.js";
import { getLogPage } from "./logs.js";
import { NAMESPACE_COMMANDS } from "./namespaces.js";
import { QUEUE_COMMANDS } from "./queues.js";
import { securityReceive, securitySend } from "./security.js";

const NOT_ABORTED = 0x1;

const asyncEventRequest: AdminCommand = {
  opcode: AdminOpcode.AsyncEventRequest,
  whileSanitizing: true,
  outlastsPower: true,
  run: ({ controller, command }) => controller.events.next(command.id),
};

/** Every other command has begun by the time it could be named, and runs to its end. */
const abort: AdminCommand = {
  opcode: AdminOpcode.Abort,
  whileSanitizing: true,
  run: ({ controller, command: { cdw10 } }) =>
    (cdw10 & 0xffff) === 0 && controller.events.abort(cdw10 >>> 16) ? 0 : NOT_ABORTED,
};

const keepAlive: AdminCommand = {
  opcode: AdminOpcode.KeepAlive,
  offered: ({ controller }) => controller.isFabrics,
  whileSanitizing: true,
  run: ({ controller }) => controller.keepAlive.restart(),
};

const deviceSelfTest: AdminCommand = {
  opcode: AdminOpcode.DeviceSelfTest,
  whileProtected: true,
  async run({ device, command: { cdw10, nsid } }): Promise<void> {
    const code = cdw10 & 0xf;
    if (nsid !== 0) device.inventory.activeOrAll(nsid);
    if (code === SelfTestCode.Abort) return device.selfTest.abort(SelfTestOutcome.AbortedByCommand);
    checkField(code === SelfTestCode.Short || code === SelfTestCode.Extended, "there is no self-test of this code");
    await device.selfTest.start({ code, nsid });
  },
};

const sanitize: AdminCommand = {
  opcode: AdminOpcode.Sanitize,
  effects: Effect.BlockContent | Effect.ExclusiveToAll,
  offered: ({ device }) => device.profile.nvme.sanitize,
  // It is the way out of a failed sanitize.
  whileSanitizing: true,
  async run({ device, command }): Promise<void> {
    if (device.sanitizer.running) device.sanitizer.restrict();
    const action = sanitizeAction(command.cdw10);
    if (action === SanitizeAction.ExitFailureMode) return device.sanitizer.exitFailureMode();
    const name = SANITIZE_ACTION_NAMES.get(action);
    checkField(name !== undefined, "the sanitize action is a reserved one");
    checkField(device.profile.nvme.sanitizeActions.includes(name), `this drive has no sanitize by ${name}`);
    await device.sanitizer.start(command.cdw10, command.cdw11);
    device.selfTest.abort(SelfTestOutcome.AbortedBySanitize);
  },
};

const powerCycle: AdminCommand = {
  opcode: AdminOpcode.PowerCycle,
  effects: Effect.NamespaceCapability,
  offered: ({ device }) => device.parts.events.powerCycleRequested !== undefined,
  whileSanitizing: true,
  whileProtected: true,
  outlastsPower: true,
  run: ({ device }) => device.parts.events.powerCycleRequested?.(),
};

export const ADMIN_COMMANDS: readonly AdminCommand[] = [
  ...QUEUE_COMMANDS,
  ...NAMESPACE_COMMANDS,
  identify,
  getLogPage,
  getFeatures,
  setFeatures,
  asyncEventRequest,
  abort,
  keepAlive,
  deviceSelfTest,
  securitySend,
  securityReceive,
  sanitize,
  powerCycle,
];
