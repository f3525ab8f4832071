import type { Group } from "../../case.js";
import { anaCases } from "./ana.js";
import { commandSetCases } from "./command-sets.js";
import { completionCases } from "./completions.js";
import { controllerCases } from "./controllers.js";
import { dataPointerCases } from "./data-pointers.js";
import { effectsCases } from "./effects.js";
import { eventCases } from "./events.js";
import { featureCases } from "./features.js";
import { firmwareCases } from "./firmware.js";
import { formatCases } from "./format.js";
import { furtherLogCases } from "./further-logs.js";
import { identifyCases } from "./identify.js";
import { ioCases } from "./io.js";
import { logCases } from "./logs.js";
import { metadataCases } from "./metadata.js";
import { namespaceManagementCases } from "./namespaces.js";
import { optionalIoCases } from "./optional-io.js";
import { powerCases } from "./power.js";
import { queueCases } from "./queues.js";
import { registerCases } from "./registers.js";
import { reservationCases } from "./reservations.js";
import { pcieResetCases } from "./resets.js";
import { rpmbCases } from "./rpmb.js";
import { sanitizeCases } from "./sanitize.js";
import { selfTestCases } from "./self-test.js";
import { sizeCases } from "./sizes.js";

/** These need no TCG. In the order in which they run. */
export const NVME_GROUPS: readonly Group[] = [
  identifyCases,
  effectsCases,
  logCases,
  furtherLogCases,
  featureCases,
  commandSetCases,
  firmwareCases,
  powerCases,
  sizeCases,
  ioCases,
  optionalIoCases,
  namespaceManagementCases,
  controllerCases,
  anaCases,
  reservationCases,
  formatCases,
  metadataCases,
  sanitizeCases,
  selfTestCases,
  rpmbCases,
  registerCases,
  queueCases,
  completionCases,
  dataPointerCases,
  eventCases,
  pcieResetCases,
];
