// Level 0 as this drive shows it: under its own SSCs, with its versions and its vendor's bytes.
import type { Profile } from "../../profile/schema.js";
import { descriptorHeader, encodeLevel0, FeatureCode, type FeatureName, type FeatureValues } from "../spec/level0.js";
import { SSCS, sscOf } from "./sscs.js";

/** A vendor descriptor of four reserved bytes. Linux drops the last four of Level 0 when it passes that to a program. */
function closingDescriptor(before: readonly Buffer[]): Buffer {
  const code = Math.min(0xffff, Math.max(0xc000, ...before.map((bytes) => descriptorHeader.decode(bytes).code + 1)));
  return Buffer.concat([descriptorHeader.encode({ code, version: 1, length: 4 })], 8);
}

/** The versions of the Locking descriptor that brought its bits 6 and 7 (Pyrite Table 5; Opal 2.30 Table 4). */
const WITH_MBR_ABSENT = 0x20;
const WITH_HARDWARE_RESET = 0x30;

const declaresNoMbr = ({ opal, quirks }: Profile): boolean =>
  !opal.shadowMbr && !quirks.includes("undeclared-missing-mbr");

/** Byte 2 of each descriptor whose feature set does not say. */
function versionsOf(profile: Profile): Partial<Record<FeatureName, number>> {
  const sscs = profile.opal.ssc.map((name) => SSCS[name]);
  const chosen = Object.entries(profile.opal.descriptorVersions).flatMap(([code, version]) =>
    Object.entries(FeatureCode).flatMap(([name, own]) => (own === Number.parseInt(code, 16) ? [[name, version]] : [])),
  );
  return {
    locking: Math.max(declaresNoMbr(profile) ? WITH_MBR_ABSENT : 0, ...sscs.map(({ versions }) => versions.locking)),
    dataRemoval: sscOf(profile).versions.dataRemoval,
    ...Object.fromEntries(sscs.map(({ descriptor, versions }) => [descriptor, versions.own])),
    ...Object.fromEntries(chosen),
  };
}

/** `offered` is what Opal 2.01 and the feature sets would report. */
export function encodeDriveLevel0(profile: Profile, offered: FeatureValues): Buffer {
  const { opal } = profile;
  const { opal2: sscFields, geometry, ...others } = offered;
  const versions = versionsOf(profile);
  const features: FeatureValues = {
    ...others,
    ...Object.fromEntries(opal.ssc.map((name) => [SSCS[name].descriptor, sscFields])),
    ...(opal.geometryDescriptor && { geometry }),
    locking: {
      ...offered.locking,
      mediaEncryption: sscOf(profile).mediaEncryption,
      mbrAbsent: declaresNoMbr(profile),
      hardwareReset: (versions.locking ?? 0) >= WITH_HARDWARE_RESET,
    },
  };
  const versioned = Object.entries(features).map(([name, fields]) => {
    const byte = versions[name as FeatureName];
    return [name, fields && byte !== undefined ? { ...fields, version: byte >> 4, minorVersion: byte & 0xf } : fields];
  });
  const vendor = opal.vendorDescriptors.map((text) => Buffer.from(text, "hex"));
  const last = Buffer.concat(opal.closingDescriptor ? [...vendor, closingDescriptor(vendor)] : vendor);
  return encodeLevel0(Object.fromEntries(versioned), last, Buffer.from(opal.vendorBytes, "hex"));
}
