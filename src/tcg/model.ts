import type { Profile } from "../profile/schema.js";
import { Catalog, type Scene } from "./engine/catalog.js";
import type { Feature } from "./engine/feature.js";
import { blockSid } from "./features/block-sid.js";
import { dataStores } from "./features/data-stores.js";
import { namespaceLocking } from "./features/namespace-locking.js";
import { psid } from "./features/psid.js";
import { singleUserMode } from "./features/single-user.js";
import { singleUserNamespaces } from "./features/single-user-namespaces.js";
import { opal } from "./opal/opal.js";
import { descriptorHeader, encodeLevel0 } from "./spec/level0.js";
import type { Uid } from "./spec/uid.js";
import { Sp } from "./spec/uids.js";
import type { Setup, TcgState } from "./state.js";

/** A vendor descriptor of four reserved bytes. Linux drops the last four of Level 0 when it passes that to a program. */
const LAST_DESCRIPTOR = Buffer.concat([descriptorHeader.encode({ code: 0xc000, version: 1, length: 4 })], 8);

/** Each may amend what those before it have added. */
function featuresOf({ opal: offered }: Profile): Feature[] {
  return [
    opal,
    offered.psid && psid,
    offered.blockSid && blockSid(),
    offered.namespaceLocking && namespaceLocking,
    offered.singleUserMode && singleUserMode,
    offered.namespaceLocking && offered.singleUserMode && singleUserNamespaces,
    offered.dataStoreTables > 1 && dataStores,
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
    return encodeLevel0(Object.assign({}, ...this.features.map((feature) => feature.level0?.(scene))), LAST_DESCRIPTOR);
  }
}
