import { randomInt, randomUUID } from "node:crypto";
import { z } from "zod";
import { TiB } from "../support/size.js";
import { COM_PACKET_HEADER, checkConsistency, PACKET_HEADERS } from "./consistency.js";
import { ProfileError } from "./error.js";
import { totalSize } from "./nvme-consistency.js";
import { type ParsedProfile, type Profile, profileJsonSchema, profileSchema } from "./schema.js";
import { defaultsOf } from "./sscs.js";
import { nearName } from "./suggest.js";

export { ProfileError };

/** A label is typed by people, so nothing in it looks like something else. */
const LABEL_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";

/** Checks a profile as people write it, and draws what it leaves to chance. A resolved profile resolves to itself. */
export function resolveProfile(input: unknown = {}): Profile {
  const parsed = parseProfile(input);
  const { namespaces, nvme, opal, quirks, seed } = parseProfile(withDefaults(input as object, parsed));
  const maxPacketSize = opal.maxPacketSize ?? opal.maxComPacketSize - COM_PACKET_HEADER;
  const profile: Profile = {
    identity: resolveIdentity(parsed),
    namespaces: namespaces.map((one) => ({
      ...one,
      blockSize: one.blockSize ?? nvme.blockSizes[0] ?? 512,
      shared: one.shared ?? nvme.multipleControllers,
    })),
    nvme: {
      ...nvme,
      capacity: nvme.capacity ?? Math.max(TiB, totalSize(namespaces)),
      maxNamespaceId: nvme.maxNamespaceId ?? nvme.maxNamespaces,
    },
    opal: {
      ...opal,
      maxResponseComPacketSize: opal.maxResponseComPacketSize ?? opal.maxComPacketSize,
      maxPacketSize,
      maxIndTokenSize: opal.maxIndTokenSize ?? maxPacketSize - PACKET_HEADERS,
      dataStoreDescriptor: opal.dataStoreDescriptor ?? opal.dataStoreTables > 1,
    },
    quirks,
    seed,
  };
  checkConsistency(profile);
  return profile;
}

/** Checks each key by itself, and fills in the plain defaults. */
export function parseProfile(input: unknown): ParsedProfile {
  const parsed = profileSchema.safeParse(input);
  if (!parsed.success) throw explain(parsed.error.issues);
  return parsed.data;
}

/** Lays under the input the defaults that follow from its SSCs and quirks. */
function withDefaults(input: { nvme?: object; opal?: object }, { opal, quirks }: ParsedProfile): object {
  const defaults = defaultsOf(opal.ssc);
  const given = (section: object = {}): object =>
    Object.fromEntries(Object.entries(section).filter(([, value]) => value !== undefined));
  const implied = quirks.includes("undeclared-missing-mbr") && { shadowMbr: false };
  return {
    ...input,
    nvme: { ...defaults.nvme, ...given(input.nvme) },
    opal: { ...defaults.opal, ...implied, ...given(input.opal) },
  };
}

function resolveIdentity({ identity, opal }: ParsedProfile): Profile["identity"] {
  const hasOwnSid = opal.initialSidPin === "label";
  if (identity.sid !== undefined && !hasOwnSid) {
    throw new ProfileError(["identity", "sid"], 'it needs opal.initialSidPin "label"');
  }
  return {
    ...identity,
    serial: identity.serial ?? `OD${drawText(12)}`,
    msid: identity.msid ?? drawText(32),
    psid: identity.psid ?? drawText(32),
    ...(hasOwnSid && { sid: identity.sid ?? drawText(32) }),
    nqn: identity.nqn ?? `nqn.2014-08.org.nvmexpress:uuid:${randomUUID()}`,
    pciSubsystemVendorId: identity.pciSubsystemVendorId ?? identity.pciVendorId,
    pciSubsystemId: identity.pciSubsystemId ?? identity.pciDeviceId,
  };
}

function drawText(length: number): string {
  return Array.from({ length }, () => LABEL_ALPHABET[randomInt(LABEL_ALPHABET.length)]).join("");
}

/** A misspelt key comes first, since it is often the cause of the other complaints. */
function explain(issues: readonly z.core.$ZodIssue[]): ProfileError {
  for (const issue of issues) {
    if (issue.code !== "unrecognized_keys") continue;
    const [key = ""] = issue.keys;
    const near = suggest(issue.path, key);
    const cure = near ? `did you mean "${near}"?` : '"opaldrive profile show default" lists them';
    return new ProfileError([...issue.path, key], `no such key; ${cure}`);
  }
  return new ProfileError(issues[0]?.path ?? [], issues[0]?.message ?? "not valid");
}

/** A key that is right but in the wrong section beats a neighbour that merely looks alike. */
function suggest(path: readonly PropertyKey[], key: string): string | undefined {
  const { identity, namespaces, nvme, opal } = profileSchema.shape;
  const sections: Record<string, z.ZodObject> = {
    identity: identity.unwrap(),
    namespaces: namespaces.unwrap().element,
    nvme: nvme.unwrap(),
    opal: opal.unwrap(),
  };
  const home = Object.entries(sections).find(([, section]) => Object.hasOwn(section.shape, key));
  if (home) return `${home[0]}.${key}`;
  return nearName(key, keysAt(path));
}

/** The keys of the object at a path, however deep it lies. */
function keysAt(path: readonly PropertyKey[]): string[] {
  type Node = { properties?: Record<PropertyKey, Node>; items?: Node };
  let node: Node | undefined = profileJsonSchema();
  for (const step of path) node = typeof step === "number" ? node?.items : node?.properties?.[step];
  return Object.keys(node?.properties ?? {});
}

/** A profile in a drive's state. Nothing may be left to draw, or the label would change. */
export const savedProfileSchema: z.ZodType<Profile> = z
  .looseObject({ identity: z.looseObject({ serial: z.string(), msid: z.string(), psid: z.string(), nqn: z.string() }) })
  .transform((saved, context) => {
    try {
      return resolveProfile(saved);
    } catch {
      context.issues.push({ code: "custom", input: undefined });
      return z.NEVER;
    }
  });
