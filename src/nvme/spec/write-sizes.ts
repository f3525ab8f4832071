// The atomic and the preferred sizes of a write, all in blocks. Layouts as in libnvme's types.h.
import { flag, layout, le } from "../../support/layout.js";
import { IDENTIFY_SIZE } from "./identify.js";

/** Of Identify Controller: AWUN and AWUPF. */
export const controllerAtomicUnits = layout(IDENTIFY_SIZE, { normal0Based: le(526, 2), powerFail0Based: le(528, 2) });

/** Of Identify Namespace: NSFEAT bit 1, NAWUN, NAWUPF and NABO. */
export const namespaceAtomicUnits = layout(IDENTIFY_SIZE, {
  defined: flag(24, 1),
  normal0Based: le(34, 2),
  powerFail0Based: le(36, 2),
  boundaryOffset: le(42, 2),
});

/** Of Identify Namespace: NSFEAT bit 4, NPWG, NPWA, NPDG, NPDA and NOWS. */
export const preferredSizeFields = layout(IDENTIFY_SIZE, {
  defined: flag(24, 4),
  writeGranularity0Based: le(64, 2),
  writeAlignment0Based: le(66, 2),
  deallocateGranularity0Based: le(68, 2),
  deallocateAlignment0Based: le(70, 2),
  optimalWrite0Based: le(72, 2),
});
