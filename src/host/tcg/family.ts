// The members of the Opal family, as Level 0 Discovery tells them apart.
import { type Features, SSC_FEATURES } from "../../tcg/spec/level0.js";

export type SscName = "opal2" | "ruby" | "opal1" | "opalite" | "pyrite2" | "pyrite1";

/** A Security Subsystem Class that a drive reports. What its descriptor has no field for is null. */
export interface Ssc {
  /** "opal2" stands for 2.00 and every later version. */
  readonly name: SscName;
  /** The descriptor's version, and the nibble after it, which Opal sets from 2.02 on. */
  readonly version: number;
  readonly minorVersion: number;
  readonly baseComId: number;
  readonly comIds: number;
  readonly rangeCrossingRefused: boolean;
  readonly admins: number | null;
  readonly users: number | null;
  /** False where the SID's PIN may be one of the vendor's choosing: on a new drive, and after a revert. */
  readonly initialSidIsMsid: boolean;
  readonly revertedSidIsMsid: boolean;
}

/** @internal Every SSC that the drive reports, the fullest first. That one decides which tables it has. */
export function familyOf(features: Features): Ssc[] {
  return SSC_FEATURES.flatMap((name) => {
    const descriptor = features[name];
    if (!descriptor) return [];
    const { version, minorVersion, baseComId, comIds } = descriptor;
    return {
      name,
      version,
      minorVersion,
      baseComId,
      comIds,
      rangeCrossingRefused: "rangeCrossingRefused" in descriptor && descriptor.rangeCrossingRefused,
      admins: "admins" in descriptor ? descriptor.admins : null,
      users: "users" in descriptor ? descriptor.users : null,
      initialSidIsMsid: !("initialSidPin" in descriptor && descriptor.initialSidPin !== 0),
      revertedSidIsMsid: !("revertedSidPin" in descriptor && descriptor.revertedSidPin !== 0),
    };
  });
}

const TITLES: Readonly<Record<SscName, string>> = {
  opal2: "Opal 2",
  ruby: "Ruby",
  opal1: "Opal 1",
  opalite: "Opalite",
  pyrite2: "Pyrite 2",
  pyrite1: "Pyrite 1",
};

/** @internal Such as "Opal 2" or "Opal 2.30". */
export function sscTitle({ name, minorVersion }: Ssc): string {
  // Opal 2.30 Table 7
  const release = name === "opal2" ? [undefined, ".01", ".02", ".30"][minorVersion] : undefined;
  return TITLES[name] + (release ?? "");
}
