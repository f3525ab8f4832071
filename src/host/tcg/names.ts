// Turns the names that people write into UIDs and numbers.
import { UserError } from "../../support/errors.js";
import { nearest, printable } from "../../support/text.js";
import { nameOf, sampleNames, uidNamed } from "../../tcg/spec/names.js";
import { Parameter } from "../../tcg/spec/parameters.js";
import { tableOf, type Uid } from "../../tcg/spec/uid.js";
import { Authority, Table } from "../../tcg/spec/uids.js";

const NUMBER = /^(\d{1,9}|0x[0-9a-f]{1,7})$/i;

/** Takes a name in any letter case, or sixteen hex digits. `table` narrows it to the rows of one table. */
export function resolveUid(name: string, what = "object", table?: Uid): Uid {
  const fits = (uid: Uid | undefined): uid is Uid => uid !== undefined && (!table || tableOf(uid) === table);
  const uid = uidNamed(name);
  if (fits(uid)) return uid;
  const candidates = sampleNames().filter((candidate) => fits(uidNamed(candidate)));
  throw new UserError(`no ${what} is called "${printable(name)}"; did you mean ${nearest(name, candidates)}?`);
}

export function resolveAuthority(name: string): Uid {
  return resolveUid(name, "authority", Table.Authority);
}

export function isOfAdminSp(authority: Uid): boolean {
  const fixed: readonly Uid[] = [Authority.SID, Authority.PSID, Authority.Makers];
  return fixed.includes(authority) || Authority.adminSpAdmin.indexOf(authority) !== undefined;
}

export function parametersOf(method: Uid): Readonly<Record<string, number>> {
  return Object.entries(Parameter).find(([name]) => name === nameOf(method))?.[1] ?? {};
}

/** A column or an optional parameter, by name in any letter case or by number. */
export function resolveNumber(name: string, known: Readonly<Record<string, number>>, what: string): number {
  if (NUMBER.test(name)) return Number(name);
  const found = Object.entries(known).find(([candidate]) => candidate.toLowerCase() === name.toLowerCase());
  if (found) return found[1];
  const guess = nearest(name, Object.keys(known));
  throw new UserError(
    `no ${what} is called "${printable(name)}"; ${guess ? `did you mean ${guess}?` : "give its number"}`,
  );
}
