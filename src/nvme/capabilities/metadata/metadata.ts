// Metadata and end-to-end protection information. The LBA formats themselves are the core's.
import type { Capability } from "../../capability.js";
import { type AdminCall, checkField } from "../../command-row.js";
import type { CapabilityModule, Device } from "../../device.js";
import { lbaFormatsOf } from "../../lba-formats.js";
import type { Namespace } from "../../namespace.js";
import { Cns } from "../../spec/identify.js";
import { controllerMetadata, extendedFormats, GUARD_FORMATS, namespaceMetadata } from "../../spec/metadata.js";
import { metadataCommands } from "./commands.js";

const ALL_TYPES = 0x7;

/** A fabric has no metadata pointer, so there the metadata of every namespace is inline. */
function describeNamespace(bytes: Buffer, namespace: Namespace | undefined, { controller }: AdminCall): void {
  const settings = namespace?.record.metadata;
  namespaceMetadata.write(bytes, {
    offersInline: true,
    offersSeparate: !controller.isFabrics,
    offeredTypes: ALL_TYPES,
    offersProtectionFirst: true,
    offersProtectionLast: true,
    ...(settings && { ...settings, inline: settings.inline || controller.isFabrics }),
  });
}

function describeGuards({ device, command }: AdminCall): Buffer {
  checkField(command.cdw11 >>> 24 === 0, "the NVM Command Set is the only one");
  const guardFormats = lbaFormatsOf(device.profile).map(({ guardBits }) => GUARD_FORMATS[guardBits]);
  return extendedFormats.encode({ guardFormats });
}

function create({ profile }: Device): Capability {
  const hasWideGuard = profile.nvme.metadataFormats.some(({ guardBits }) => guardBits > 16);
  return {
    ioCommands: metadataCommands(hasWideGuard ? 2 : 1),
    structures: { [Cns.CommandSetNamespace]: { build: describeGuards } },
    describeNamespace,
    describeController(bytes, { controller }): void {
      const isPcie = controller.port.queues !== undefined;
      controllerMetadata.write(bytes, {
        extendedFormats: hasWideGuard,
        copyFormat1: hasWideGuard,
        byteAlignedMetadata: isPcie,
        metadataSgl: isPcie,
      });
    },
  };
}

export const metadata: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.metadataFormats.length > 0,
  create,
};
