import { randomInt, randomUUID } from "node:crypto";
import { z } from "zod";
import { UserError } from "../support/errors.js";
import { formatSize, TiB } from "../support/size.js";
import { nearest, printable } from "../support/text.js";
import { MAX_CAPACITY, type Profile, profileSchema } from "./schema.js";

/** A label is typed by people, so nothing in it looks like something else. */
const LABEL_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";

/** A profile that cannot make a drive. `path` is the key to mend. */
export class ProfileError extends UserError {
  constructor(path: readonly PropertyKey[], problem: string) {
    super(printable(path.length === 0 ? problem : `${z.core.toDotPath(path)}: ${problem}`));
  }
}

/** Checks a profile as people write it, and draws what it leaves to chance. A resolved profile resolves to itself. */
export function resolveProfile(input: unknown = {}): Profile {
  const parsed = profileSchema.safeParse(input);
  if (!parsed.success) throw explain(parsed.error.issues);
  const { identity, namespaces, nvme, opal } = parsed.data;
  const profile: Profile = {
    identity: {
      ...identity,
      serial: identity.serial ?? `OD${drawText(12)}`,
      msid: identity.msid ?? drawText(32),
      psid: identity.psid ?? drawText(32),
      nqn: identity.nqn ?? `nqn.2014-08.org.nvmexpress:uuid:${randomUUID()}`,
    },
    namespaces: namespaces.map(({ size, blockSize }) => ({ size, blockSize: blockSize ?? nvme.blockSizes[0] ?? 512 })),
    nvme: { ...nvme, capacity: nvme.capacity ?? Math.max(TiB, totalSize(namespaces)) },
    opal,
  };
  checkNamespaces(profile);
  checkController(profile);
  checkOpal(profile);
  return profile;
}

function drawText(length: number): string {
  return Array.from({ length }, () => LABEL_ALPHABET[randomInt(LABEL_ALPHABET.length)]).join("");
}

function totalSize(namespaces: readonly { size: number }[]): number {
  return namespaces.reduce((sum, { size }) => sum + size, 0);
}

function demand(holds: boolean, path: readonly PropertyKey[], problem: string): void {
  if (!holds) throw new ProfileError(path, problem);
}

function checkNamespaces({ namespaces, nvme }: Profile): void {
  for (const [index, { size, blockSize }] of namespaces.entries()) {
    const offered = nvme.blockSizes.join(" or ");
    demand(nvme.blockSizes.includes(blockSize), ["namespaces", index, "blockSize"], `this drive offers ${offered}`);
    demand(size % blockSize === 0, ["namespaces", index, "size"], `use a multiple of the block size, ${blockSize}`);
  }
  const total = totalSize(namespaces);
  const { maxNamespaces } = nvme;
  demand(
    namespaces.length <= maxNamespaces,
    ["namespaces"],
    `this drive holds at most ${maxNamespaces}; ask for fewer, or raise nvme.maxNamespaces in a profile`,
  );
  demand(total <= MAX_CAPACITY, ["namespaces"], `together they may take at most ${formatSize(MAX_CAPACITY)}`);
  demand(total <= nvme.capacity, ["nvme", "capacity"], `raise it to the ${formatSize(total)} that the namespaces take`);
  demand(
    namespaces.length > 0 || nvme.namespaceManagement,
    ["namespaces"],
    "without nvme.namespaceManagement none can be made later; list at least one",
  );
}

function checkController({ nvme }: Profile): void {
  demand(new Set(nvme.blockSizes).size === nvme.blockSizes.length, ["nvme", "blockSizes"], "list each size once");
  demand(Number.isInteger(Math.log2(nvme.maxTransferSize)), ["nvme", "maxTransferSize"], "use a power of two");
  demand(
    nvme.writeProtection !== "all" || nvme.rpmbTargets > 0,
    ["nvme", "rpmbTargets"],
    'all four write-protection states need RPMB; keep one target, or set nvme.writeProtection to "basic"',
  );
}

function checkOpal({ nvme, opal }: Profile): void {
  demand(
    opal.keys >= nvme.maxNamespaces,
    ["opal", "keys"],
    `each namespace needs a key (CNL 4.2.1.6); raise it to nvme.maxNamespaces, ${nvme.maxNamespaces}`,
  );
  demand(
    opal.namespaceLocking || opal.keys > opal.ranges,
    ["opal", "keys"],
    `without opal.namespaceLocking each range needs a key; raise it to ${opal.ranges + 1}`,
  );
  demand(
    !opal.singleUserMode || opal.users > opal.ranges,
    ["opal", "users"],
    `in Single User Mode each range needs a user; raise it to ${opal.ranges + 1}`,
  );
  demand(Number.isInteger(Math.log2(opal.alignmentSize)), ["opal", "alignmentSize"], "use a power of two");
  const granularity = Math.ceil(opal.alignmentSize / Math.max(...nvme.blockSizes));
  demand(
    opal.lowestAlignedLba < granularity,
    ["opal", "lowestAlignedLba"],
    `it must be less than the ${granularity} blocks of opal.alignmentSize; lower it`,
  );
}

/** A misspelt key comes first, since it is often the cause of the other complaints. */
function explain(issues: readonly z.core.$ZodIssue[]): ProfileError {
  for (const issue of issues) {
    if (issue.code !== "unrecognized_keys") continue;
    const [key = ""] = issue.keys;
    return new ProfileError([...issue.path, key], `no such key; did you mean "${suggest(issue.path, key)}"?`);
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
  return nearest(key.slice(0, 64), Object.keys((sections[String(path[0])] ?? profileSchema).shape));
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
