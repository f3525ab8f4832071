import type { Need } from "./fixture/capabilities.js";
import type { Fixture } from "./fixture/fixture.js";
import { type Basis, OUR_CHOICE } from "./fixture/verdict.js";

export interface Case {
  /** Such as "cnl/assign/overlap". Reports and filters rely on it, so it never changes. */
  readonly id: string;
  /** Such as "CNL 3.1.1.1.3.2". The first is the one that the case is about. */
  readonly clauses: readonly string[];
  readonly title: string;
  /** If left out, the text that the first clause names. */
  readonly basis?: Basis;
  /** Throws `Departure` or `Skip`. */
  run(fixture: Fixture): Promise<void>;
}

export interface Group {
  readonly cases: readonly Case[];
  /** `clauses` are parted by commas, and one that begins with a digit is of the same document as the one before. */
  check(name: string, clauses: string, title: string, run: Case["run"]): void;
  /** A case of what opaldrive does where those clauses leave a choice. A drive that does otherwise "differs". */
  choice(name: string, clauses: string, title: string, run: Case["run"]): void;
}

export function group(prefix: string, ...needs: Need[]): Group {
  const cases: Case[] = [];
  const adder =
    (extra: Pick<Case, "basis">): Group["check"] =>
    (name, clauses, title, run) => {
      const guarded: Case["run"] = async (fixture) => {
        fixture.need(...needs);
        await run(fixture);
      };
      cases.push({ id: `${prefix}/${name}`, clauses: spellOut(clauses), title, ...extra, run: guarded });
    };
  return { cases, check: adder({}), choice: adder({ basis: OUR_CHOICE }) };
}

function spellOut(clauses: string): string[] {
  let document = "";
  return clauses.split(", ").map((clause) => {
    if (/^\d/.test(clause)) return `${document} ${clause}`;
    document = clause.slice(0, clause.indexOf(" "));
    return clause;
  });
}

/** A pattern is a case's id or a clause, or the start of one up to a slash, a dot or a space. */
export function matches({ id, clauses }: Case, pattern: string): boolean {
  const wanted = pattern.toLowerCase().replace(/[/. ]+$/, "");
  const begins = (text: string): boolean => text.startsWith(wanted) && /^[/. ]?$/.test(text.charAt(wanted.length));
  return [id, ...clauses].some((text) => begins(text.toLowerCase()));
}
