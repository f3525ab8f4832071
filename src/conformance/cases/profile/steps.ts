// These cases hold a drive to the profile that it is meant to have. No text demands that, so they are all choices.
import { type Case, group } from "../../case.js";
import type { Need } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import type { IntendedProfile } from "../../fixture/profile.js";
import { Skip } from "../../fixture/verdict.js";

type Run = (t: Fixture, profile: IntendedProfile) => Promise<void>;

export interface ProfileGroup {
  readonly cases: readonly Case[];
  trait(name: string, clauses: string, title: string, run: Run): void;
}

export function profileGroup(...needs: Need[]): ProfileGroup {
  const { cases, choice } = group("profile", ...needs);
  return {
    cases,
    trait: (name, clauses, title, run) =>
      choice(name, clauses, title, async (t) => {
        if (!t.subject.profile) throw new Skip("needs --profile");
        await run(t, t.subject.profile);
      }),
  };
}
