import type { AdminCall, IdentifyStructure } from "../command-row.js";

/** What Identify would give this controller's host, with every capability's fields. The structure must be offered. */
export function identified(call: AdminCall, cns: number, nsid = call.command.nsid): Buffer {
  const command = { ...call.command, nsid, cdw10: cns, cdw11: 0 };
  return (call.table.structures.get(cns) as IdentifyStructure).build({ ...call, command });
}
