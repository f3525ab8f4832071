import type { Group } from "../../case.js";
import { identifyCases } from "./identify.js";

/** These need no TCG. In the order in which they run. */
export const NVME_GROUPS: readonly Group[] = [identifyCases];
