import type { Case } from "../case.js";
import { assignCases } from "./cnl/assign.js";
import { cnlChoiceCases } from "./cnl/choices.js";
import { deassignCases } from "./cnl/deassign.js";
import { cnlDiscoveryCases } from "./cnl/discovery.js";
import { namespaceCases } from "./cnl/namespaces.js";
import { noteCases } from "./cnl/note/examples.js";
import { cnlSingleUserCases } from "./cnl/single-user.js";
import { cnlTableCases } from "./cnl/tables.js";
import { blockSidCases } from "./features/block-sid.js";
import { dataRemovalCases } from "./features/data-removal.js";
import { dataStoresCases } from "./features/data-stores.js";
import { psidCases } from "./features/psid.js";
import { singleUserCases } from "./features/single-user.js";
import { NVME_GROUPS } from "./nvme/all.js";
import { accessCases } from "./opal/access.js";
import { aceCases } from "./opal/aces.js";
import { comIdCases } from "./opal/comids.js";
import { dataStoreCases } from "./opal/datastore.js";
import { issuedComIdCases } from "./opal/issued-comids.js";
import { anyLevel0Cases, level0Cases } from "./opal/level0.js";
import { lifeCycleCases } from "./opal/life-cycle.js";
import { limitCases } from "./opal/limits.js";
import { managerCases } from "./opal/manager.js";
import { mbrCases } from "./opal/mbr.js";
import { methodCases } from "./opal/methods.js";
import { omissionCases } from "./opal/omissions.js";
import { propertiesCases } from "./opal/properties.js";
import { protocolCases } from "./opal/protocol.js";
import { rangeCases } from "./opal/ranges.js";
import { resetCases } from "./opal/resets.js";
import { sessionCases } from "./opal/sessions.js";
import { tableCases } from "./opal/tables.js";
import { timeoutCases } from "./opal/timeouts.js";
import { transactionCases } from "./opal/transactions.js";
import { profileBehaviourCases } from "./profile/behaviour.js";
import { profileDiscoveryCases } from "./profile/discovery.js";
import { protectionEdgeCases } from "./protection/edges.js";
import { guardedCases } from "./protection/guarded.js";
import { protectionCases } from "./protection/states.js";

/** In the order in which they run. */
export const ALL_CASES: readonly Case[] = [
  anyLevel0Cases,
  level0Cases,
  protocolCases,
  comIdCases,
  issuedComIdCases,
  managerCases,
  propertiesCases,
  limitCases,
  sessionCases,
  timeoutCases,
  resetCases,
  transactionCases,
  tableCases,
  omissionCases,
  methodCases,
  accessCases,
  aceCases,
  rangeCases,
  mbrCases,
  dataStoreCases,
  lifeCycleCases,
  dataStoresCases,
  dataRemovalCases,
  psidCases,
  blockSidCases,
  singleUserCases,
  cnlDiscoveryCases,
  cnlTableCases,
  assignCases,
  cnlChoiceCases,
  deassignCases,
  namespaceCases,
  cnlSingleUserCases,
  noteCases,
  profileDiscoveryCases,
  profileBehaviourCases,
  ...NVME_GROUPS,
  protectionCases,
  protectionEdgeCases,
  guardedCases,
].flatMap(({ cases }) => cases);
