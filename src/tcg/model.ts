import type { Profile } from "../profile/schema.js";
import { Catalog, type Scene } from "./engine/catalog.js";
import type { Feature } from "./engine/feature.js";
import { encodeDriveLevel0 } from "./family/level0.js";
import { omissionsOf } from "./family/omissions.js";
import { blockSid } from "./features/block-sid.js";
import { dataRemoval } from "./features/data-removal.js";
import { dataStores } from "./features/data-stores.js";
import { factorySettingsOf } from "./features/factory-settings.js";
import { namespaceDiscovery, namespaceLocking } from "./features/namespace-locking.js";
import { psid } from "./features/psid.js";
import { quirksOf } from "./features/quirks.js";
import { singleUserMode } from "./features/single-user.js";
import { singleUserNamespaces } from "./features/single-user-namespaces.js";
import { opal } from "./opal/opal.js";
import type { Uid } from "./spec/uid.js";
import { Sp } from "./spec/uids.js";
import type { Setup, TcgState } from "./state.js";

/** Each may amend what those before it have added. */
function featuresOf(profile: Profile): Feature[] {
  const offered = profile.opal;
  return [
    opal,
    ...omissionsOf(profile),
    offered.dataRemoval.length > 0 && dataRemoval,
    offered.psid && psid,
    offered.blockSid && blockSid(),
    offered.namespaceLocking && namespaceLocking,
    offered.namespaceLocking && offered.namespaceLevel0 !== "absent" && namespaceDiscovery,
    offered.singleUserMode && singleUserMode,
    offered.namespaceLocking && offered.singleUserMode && singleUserNamespaces,
    offered.dataStoreDescriptor && dataStores,
    ...factorySettingsOf(profile),
    ...quirksOf(profile),
  ].filter((feature) => feature !== false);
}

/** The TPer that a profile asks for: Opal and its feature sets, put together. */
export class Model {
  readonly features: readonly Feature[];
  readonly adminSp: Catalog;
  readonly #lockingSps = new WeakMap<Setup, Catalog>();

  constructor(readonly profile: Profile) {
    this.features = featuresOf(profile);
    const sp = new Catalog(Sp.Admin, profile);
    for (const feature of this.features) feature.adminSp?.(sp);
    this.adminSp = sp.complete();
  }

  lockingSp(setup: Setup): Catalog {
    const known = this.#lockingSps.get(setup);
    if (known) return known;
    const sp = new Catalog(Sp.Locking, this.profile);
    for (const feature of this.features) feature.lockingSp?.(sp, setup);
    this.#lockingSps.set(setup, sp.complete());
    return sp;
  }

  /** Undefined unless the SP exists and is active. */
  sp(uid: Uid, { locking }: TcgState): Catalog | undefined {
    if (uid === Sp.Admin) return this.adminSp;
    return uid === Sp.Locking && locking ? this.lockingSp(locking.setup) : undefined;
  }

  level0(scene: Scene): Buffer {
    return encodeDriveLevel0(
      this.profile,
      Object.assign({}, ...this.features.map((feature) => feature.level0?.(scene))),
    );
  }
}
