// A profile under construction, which is valid at every step.

import type { Quirk } from "../profile/quirks.js";
import { ProfileError, resolveProfile } from "../profile/resolve.js";
import type { Profile, ProfileInput } from "../profile/schema.js";

type Keys<Section extends "identity" | "nvme" | "opal"> = {
  readonly [Key in keyof Profile[Section]]?: unknown;
};

/** Keys that stand or fall together. One whose value is undefined is not set. */
export interface Change {
  readonly identity?: Keys<"identity">;
  readonly namespaces?: readonly { readonly size: number; readonly blockSize: number }[];
  readonly nvme?: Keys<"nvme">;
  readonly opal?: Keys<"opal">;
  readonly quirks?: readonly Quirk[];
}

const BELOW_MINIMUM: Quirk = "below-ssc-minimum";

export class Draft {
  readonly guesses: string[] = [];
  /** What cannot be imitated, and would not show on a drive that is new. */
  readonly losses: string[] = [];
  #written: Change;
  #resolved: Profile;

  constructor(start: Change) {
    this.#written = start;
    this.#resolved = resolveProfile(start);
  }

  get profile(): Profile {
    return this.#resolved;
  }

  /** The keys that were set, in the order of the manual. */
  get written(): ProfileInput {
    const written: Record<string, unknown> = { ...this.#written };
    const sections = Object.entries(this.#resolved).map(([name, whole]) => {
      const own = written[name] ?? {};
      const inOrder = Object.keys(whole).flatMap((key) => Object.entries(own).filter(([set]) => set === key));
      return [name, Array.isArray(own) ? own : Object.fromEntries(inOrder)] as const;
    });
    return Object.fromEntries(sections.filter(([, section]) => Object.keys(section).length > 0));
  }

  /** Makes the change unless the profile would then be refused. Says whether it did. */
  set(change: Change): boolean {
    const old = this.#written;
    const quirks = [...new Set([...(old.quirks ?? []), ...(change.quirks ?? [])])].filter(
      (name) => name !== BELOW_MINIMUM,
    );
    const changed: Change = {
      ...old,
      ...change,
      identity: { ...old.identity, ...defined(change.identity) },
      nvme: { ...old.nvme, ...defined(change.nvme) },
      opal: { ...old.opal, ...defined(change.opal) },
    };
    return this.#adopt({ ...changed, quirks }) || this.#adopt({ ...changed, quirks: [...quirks, BELOW_MINIMUM] });
  }

  /** Sets each key by itself, so that one which is refused takes no other with it. */
  setEach<Section extends "identity" | "nvme" | "opal">(section: Section, keys: Keys<Section>): void {
    for (const [key, value] of Object.entries(defined(keys))) this.set({ [section]: { [key]: value } });
  }

  #adopt(written: Change): boolean {
    try {
      this.#resolved = resolveProfile(written);
    } catch (error) {
      if (error instanceof ProfileError) return false;
      throw error;
    }
    this.#written = written;
    return true;
  }
}

function defined(keys: object = {}): object {
  return Object.fromEntries(Object.entries(keys).filter(([, value]) => value !== undefined));
}

/** An ID as its specification writes it. */
export function inHex(value: number | undefined, digits: number): string | undefined {
  return value === undefined ? undefined : `0x${value.toString(16).toUpperCase().padStart(digits, "0")}`;
}
