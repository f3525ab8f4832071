// What a drive says that it can do, and the reason to skip a case that needs more.
import type { Properties } from "../../host/tcg/session-manager.js";
import type { identifyController } from "../../nvme/spec/identify.js";
import type { Initiator } from "../../nvme/spec/initiator.js";
import type { Decoded } from "../../support/layout.js";
import type { Descriptor, Features } from "../../tcg/spec/level0.js";

/** A drive to judge, and what its owner allows. */
export interface Subject {
  readonly initiator: Initiator;
  /** Resolves once `initiator` works again. */
  readonly powerCycle?: (() => Promise<void>) | undefined;
  /** The SID's. With it, or with `psid`, a drive that has an owner is reverted. */
  readonly password?: Buffer | undefined;
  readonly psid?: Buffer | undefined;
  /** A PSID that is known without the user's giving it. It never takes a drive from its owner. */
  readonly labelPsid?: Buffer | undefined;
  readonly rpmbKey?: Buffer | undefined;
  readonly mayProgramRpmbKey?: boolean | undefined;
  readonly mayProtectPermanently?: boolean | undefined;
}

/** Read once, in the factory state. */
export interface Capabilities {
  readonly controller: Decoded<typeof identifyController>;
  readonly features: Features & { readonly opal2: Descriptor<"opal2"> };
  readonly properties: Properties;
  /** Locking objects, the Global Range aside. */
  readonly ranges: number;
  /** Of User1. */
  readonly tryLimit: number;
  readonly mbrSize: number;
}

type Test = (capabilities: Capabilities, subject: Subject) => unknown;

const NEEDS = {
  inactiveSp: [(c) => !c.features.locking?.enabled, "the Locking SP leaves the factory active"],
  geometry: [(c) => c.features.geometry, "the drive reports no geometry"],
  alignment: [
    ({ features: { geometry } }) => geometry?.align && geometry.alignmentGranularity > 1,
    "the drive requires no alignment of ranges",
  ],
  tryLimit: [(c) => c.tryLimit > 0 && c.tryLimit <= 100, "User1 has no TryLimit from 1 to 100"],
  dataStores: [(c) => (c.features.dataStore?.maxTables ?? 0) > 1, "the drive has no Additional DataStore Tables"],
  blockSid: [(c) => c.features.blockSid, "the drive has no Block SID"],
  sum: [(c) => c.features.singleUserMode, "the drive has no Single User Mode"],
  cnl: [(c) => c.features.namespaceLocking, "the drive has no Configurable Namespace Locking"],
  rangeC: [(c) => c.features.namespaceLocking?.rangeCapable, "the drive has no ranges within namespaces (Range_C)"],
  noRangeC: [(c) => !c.features.namespaceLocking?.rangeCapable, "the drive sets Range_C"],
  twoRanges: [
    (c) => (c.features.namespaceLocking?.maxRangesPerNamespace ?? 0) > 1,
    "the drive allows fewer than two ranges per namespace",
  ],
  namespaces: [
    ({ controller }) => controller.namespaceManagement && controller.maxNamespaceId > 2,
    "the drive cannot create three namespaces",
  ],
  format: [(c) => c.controller.formatNvm, "the drive has no Format NVM"],
  formatOne: [
    ({ controller }) => controller.formatNvm && !controller.formatAffectsAll && !controller.eraseAffectsAll,
    "the drive cannot format one namespace alone",
  ],
  sanitize: [
    ({ controller }) => controller.sanitizeCryptoErase || controller.sanitizeBlockErase,
    "the drive has no Sanitize by crypto erase or block erase",
  ],
  protection: [(c) => c.controller.writeProtect, "the drive has no Namespace Write Protection"],
  untilPowerCycle: [
    (c) => c.controller.writeProtectUntilPowerCycle,
    "the drive has no Write Protect Until Power Cycle",
  ],
  permanent: [(c) => c.controller.writeProtectPermanently, "the drive has no Permanent Write Protect"],
  rpmb: [(c) => c.controller.rpmbTargets > 0, "the drive has no RPMB"],
  rpmbKey: [(_, subject) => subject.rpmbKey, "needs --rpmb-key-file"],
  mayProtectPermanently: [(_, subject) => subject.mayProtectPermanently, "needs --protect-permanently"],
  powerCycle: [(_, subject) => subject.powerCycle, "needs --power-cycle-command"],
  psid: [(_, subject) => subject.psid ?? subject.labelPsid, "needs the PSID, in --psid-file"],
} satisfies Record<string, [Test, string]>;

export type Need = keyof typeof NEEDS;

/** The reason why the first of them that is unmet is so. */
export function unmet(needs: readonly Need[], capabilities: Capabilities, subject: Subject): string | undefined {
  return needs.map((need): [Test, string] => NEEDS[need]).find(([test]) => !test(capabilities, subject))?.[1];
}
