// The atomic write unit, which the media keeps, and the sizes that hosts are asked to prefer.
import type { Capability } from "../capability.js";
import type { CapabilityModule } from "../device.js";
import { controllerAtomicUnits, namespaceAtomicUnits, preferredSizeFields } from "../spec/write-sizes.js";

function blocks0Based(bytes: number, blockSize: number): number {
  return Math.max(1, Math.floor(bytes / blockSize)) - 1;
}

export const atomicWrites: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.atomicWriteSize > 0,
  create: ({ profile: { nvme } }) => ({
    describeController(bytes): void {
      // The controller's figure must hold in every format.
      const largest = Math.max(...nvme.blockSizes, ...nvme.metadataFormats.map(({ blockSize }) => blockSize));
      const unit = blocks0Based(nvme.atomicWriteSize, largest);
      controllerAtomicUnits.write(bytes, { normal0Based: unit, powerFail0Based: unit });
    },
    describeNamespace(bytes, namespace): void {
      if (!namespace) return;
      const unit = blocks0Based(nvme.atomicWriteSize, namespace.blockSize);
      namespaceAtomicUnits.write(bytes, { defined: true, normal0Based: unit, powerFail0Based: unit });
    },
  }),
};

export const preferredSizes: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.preferredWriteSize > 0,
  create: ({ profile: { nvme } }) => ({
    describeNamespace(bytes, namespace): void {
      if (!namespace) return;
      const unit = blocks0Based(nvme.preferredWriteSize, namespace.blockSize);
      preferredSizeFields.write(bytes, {
        defined: true,
        writeGranularity0Based: unit,
        writeAlignment0Based: unit,
        deallocateGranularity0Based: unit,
        deallocateAlignment0Based: unit,
        optimalWrite0Based: unit,
      });
    },
  }),
};
