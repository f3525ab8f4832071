// All that the TPer remembers. It holds what hosts have changed; the rest follows from the profile. Never mutated.
import { z } from "zod";
import type { Profile } from "../profile/schema.js";
import type { NamespaceGeometry } from "../siis/interface.js";
import { credentialSchema, newCredential } from "./keys/credential.js";
import { mediaKeySchema, newMediaKey, type Random } from "./keys/media-key.js";
import type { BooleanExpr } from "./spec/boolean-expr.js";
import { ResetType } from "./spec/columns.js";
import { MAX_NAME_SIZE } from "./spec/parameters.js";
import type { Uid } from "./spec/uid.js";
import { Authority } from "./spec/uids.js";

/** The resets that this interface can cause. */
export const RESET_TYPES = [ResetType.PowerCycle, ResetType.Hardware, ResetType.Programmatic] as const;
export type Reset = (typeof RESET_TYPES)[number];

const uid = z.string().regex(/^[0-9a-f]{16}$/) as unknown as z.ZodType<Uid, Uid>;
const count = z.int().min(0);
const off = z.boolean().default(false);
const resets = z.array(z.literal(RESET_TYPES)).max(RESET_TYPES.length);
const commonName = z.base64().refine((text) => Buffer.byteLength(text, "base64") <= MAX_NAME_SIZE);
const booleanExpr: z.ZodType<BooleanExpr> = z.array(z.union([uid, count]));

const authoritySchema = z.strictObject({
  enabled: z.boolean().optional(),
  commonName: commonName.optional(),
  /** Absent while the PIN is the factory's. */
  pin: credentialSchema.optional(),
  tries: count.optional(),
});

const rangeSchema = z.strictObject({
  commonName: commonName.default(""),
  start: count.default(0),
  length: count.default(0),
  readLockEnabled: off,
  writeLockEnabled: off,
  readLocked: off,
  writeLocked: off,
  lockOnReset: resets.default([ResetType.PowerCycle]),
  namespaceId: count.default(0),
  namespaceGlobal: off,
  /** An object that takes a whole namespace has none, and controls the namespace's. */
  key: mediaKeySchema.optional(),
});

/** What Activate or Reactivate chose. The Locking SP's tables follow from it. */
const setupSchema = z.strictObject({
  singleUser: z.union([z.literal("all"), z.array(count)]),
  rangePolicy: z.enum(["user", "admins"]),
  dataStoreSizes: z.array(count).min(1),
});

const lockingSchema = z.strictObject({
  setup: setupSchema,
  aces: z.record(uid, booleanExpr),
  /** The Global Range comes first. */
  ranges: z.array(rangeSchema),
  mbr: z.strictObject({ enabled: z.boolean(), done: z.boolean(), doneOnReset: resets }),
});

export const tcgStateSchema = z.strictObject({
  namespaceKeys: z.record(z.string().regex(/^[1-9]\d{0,3}$/), mediaKeySchema),
  /** Of both SPs, whose UIDs differ. */
  authorities: z.record(uid, authoritySchema),
  programmaticReset: z.boolean(),
  /** ActiveDataRemovalMechanism, once a host has set it. */
  removalMechanism: count.optional(),
  /** From when a revert begins to remove data until a removal succeeds. */
  removalUnfinished: z.literal(true).optional(),
  /** Present while the SID's first PIN is the label's: whether the SID has authenticated yet (Opal 5.1.2.2.1). */
  labelSid: z.enum(["unused", "used"]).optional(),
  /** Null while the Locking SP is Manufactured-Inactive. */
  locking: lockingSchema.nullable(),
});

type AuthorityState = Readonly<z.output<typeof authoritySchema>>;
export type Range = Readonly<z.output<typeof rangeSchema>>;
export type Setup = Readonly<z.output<typeof setupSchema>>;
export type LockingState = Readonly<z.output<typeof lockingSchema>>;
export type TcgState = Readonly<z.output<typeof tcgStateSchema>>;

export const FACTORY_RANGE: Range = rangeSchema.parse({});

export function factoryState(namespaceKeys: TcgState["namespaceKeys"]): TcgState {
  return { namespaceKeys, authorities: {}, programmaticReset: false, locking: null };
}

export function factoryLocking({ opal }: Profile): LockingState {
  return {
    setup: { singleUser: [], rangePolicy: "admins", dataStoreSizes: [opal.dataStoreSize] },
    aces: {},
    ranges: Array.from({ length: opal.ranges + 1 }, () => FACTORY_RANGE),
    mbr: { enabled: false, done: false, doneOnReset: [ResetType.PowerCycle] },
  };
}

/** Opal 4.3.1.9: a Locking SP that is active from the factory has the MSID as Admin1's PIN. */
export async function withFactoryLockingSp(state: TcgState, profile: Profile, random: Random): Promise<TcgState> {
  const pin = await newCredential(Buffer.from(profile.identity.msid), profile.opal.pinCost, random);
  return withAuthority({ ...state, locking: factoryLocking(profile) }, Authority.admin(1), { pin });
}

export async function withLabelSid(state: TcgState, { identity, opal }: Profile, random: Random): Promise<TcgState> {
  const { msid, sid = msid } = identity;
  const pin = sid === msid ? undefined : await newCredential(Buffer.from(sid), opal.pinCost, random);
  return withAuthority({ ...state, labelSid: "unused" }, Authority.SID, { pin });
}

export async function initialTcgState(
  profile: Profile,
  namespaces: readonly NamespaceGeometry[],
  random: Random,
): Promise<unknown> {
  const keys = Object.fromEntries(namespaces.map(({ nsid }) => [nsid, newMediaKey(random)]));
  let state = factoryState(keys);
  if (profile.opal.initialSidPin === "label") state = await withLabelSid(state, profile, random);
  if (profile.opal.activeFromFactory) state = await withFactoryLockingSp(state, profile, random);
  return savedForm(state, profile);
}

/** Leaves out a range's factory values, and counts of wrong PINs that a power cycle forgets. */
export function savedForm(state: TcgState, { opal }: Profile): unknown {
  const authorities = Object.entries(state.authorities)
    .map(([id, saved]) => [id, { ...saved, tries: (opal.triesPersist && saved.tries) || undefined }] as const)
    .filter(([, saved]) => Object.values(saved).some((value) => value !== undefined));
  const locking = state.locking && { ...state.locking, ranges: state.locking.ranges.map(savedRange) };
  return { ...state, authorities: Object.fromEntries(authorities), locking };
}

function savedRange(range: Range): object {
  if (range === FACTORY_RANGE) return {};
  const isChanged = ([name, value]: [string, unknown]): boolean =>
    String(value) !== String(FACTORY_RANGE[name as keyof Range]);
  return Object.fromEntries(Object.entries(range).filter(isChanged));
}

export function withAuthority(state: TcgState, authority: Uid, patch: AuthorityState): TcgState {
  return {
    ...state,
    authorities: { ...state.authorities, [authority]: { ...state.authorities[authority], ...patch } },
  };
}

/** For code that runs only while the Locking SP is active. */
export function lockingOf({ locking }: TcgState): LockingState {
  if (!locking) throw new Error("the Locking SP is not active");
  return locking;
}

export function withLocking(state: TcgState, patch: Partial<LockingState>): TcgState {
  return { ...state, locking: { ...lockingOf(state), ...patch } };
}

export function rangeOf(state: TcgState, index: number): Range {
  return state.locking?.ranges[index] ?? FACTORY_RANGE;
}

export function withRange(state: TcgState, index: number, patch: Partial<Range>): TcgState {
  return withLocking(state, { ranges: lockingOf(state).ranges.with(index, { ...rangeOf(state, index), ...patch }) });
}
