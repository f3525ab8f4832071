// The events that admin commands cause. Each of these commands takes effect whole or not at all, so a refusal logs nothing.
import { timestampOf } from "../../admin/feature-table.js";
import type { AdminCall, Result } from "../../command-row.js";
import { NamespaceAction, SanitizeAction } from "../../spec/admin.js";
import { FeatureId } from "../../spec/features.js";
import { Cns } from "../../spec/identify.js";
import { AdminOpcode } from "../../spec/opcodes.js";
import {
  changedNamespaceFields,
  EventType,
  eraseCapabilities,
  formatCompletionEvent,
  formatStartEvent,
  namespaceChangeEvent,
  sanitizeStartEvent,
  timestampChangeEvent,
} from "../../spec/persistent-events.js";
import { identified } from "../identified.js";

/** Gives the events of a command that has succeeded, in order. */
type Outcome = (result: Result) => (readonly [type: number, body: Buffer])[];

function namespaceChange(call: AdminCall, nsid: number): Buffer {
  const exists = call.device.inventory.find(nsid) !== undefined;
  const fields = exists ? changedNamespaceFields.decode(identified(call, Cns.AllocatedNamespace, nsid)) : {};
  return namespaceChangeEvent.encode({ ...fields, cdw10: call.command.cdw10, nsid });
}

function ofNamespaceManagement(call: AdminCall): Outcome {
  if ((call.command.cdw10 & 0xf) === NamespaceAction.Create) {
    return (nsid) => [[EventType.NamespaceChange, namespaceChange(call, nsid ?? 0)]];
  }
  const deleted = namespaceChange(call, call.command.nsid);
  return () => [[EventType.NamespaceChange, deleted]];
}

function ofTimestamp({ device, controller: { settings } }: AdminCall, resetAt: number): Outcome {
  const { clock } = device.parts;
  const msSinceReset = Math.floor(clock.now() - resetAt);
  const body = timestampChangeEvent.encode({ previous: timestampOf(settings, clock), msSinceReset });
  return () => [[EventType.TimestampChange, body]];
}

/** Call it before the command runs. Undefined if the command is none that the log records. */
export function eventsOf(call: AdminCall, resetAt: number): Outcome | undefined {
  const { opcode, nsid, cdw10, cdw11 } = call.command;
  const can = (): { sanitize: number; format: number } => eraseCapabilities.decode(identified(call, Cns.Controller));
  if (opcode === AdminOpcode.NamespaceManagement) return ofNamespaceManagement(call);
  if (opcode === AdminOpcode.SetFeatures && (cdw10 & 0xff) === FeatureId.Timestamp) return ofTimestamp(call, resetAt);
  if (opcode === AdminOpcode.Sanitize && (cdw10 & 0x7) !== SanitizeAction.ExitFailureMode) {
    return () => [[EventType.SanitizeStart, sanitizeStartEvent.encode({ capabilities: can().sanitize, cdw10, cdw11 })]];
  }
  if (opcode !== AdminOpcode.FormatNvm) return undefined;
  return () => [
    [EventType.FormatStart, formatStartEvent.encode({ nsid, capabilities: can().format, cdw10 })],
    [EventType.FormatCompletion, formatCompletionEvent.encode({ nsid })],
  ];
}
