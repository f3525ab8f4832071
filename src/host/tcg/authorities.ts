// The Authority table, and the ACEs that give a range to an authority.
import { UserError } from "../../support/errors.js";
import { anyOf, type BooleanExpr, decodeBooleanExpr, encodeBooleanExpr } from "../../tcg/spec/boolean-expr.js";
import { BooleanOperator, Column } from "../../tcg/spec/columns.js";
import { nameOf } from "../../tcg/spec/names.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import type { Value } from "../../tcg/spec/tokens.js";
import type { Uid } from "../../tcg/spec/uid.js";
import { Ace, Authority, credentialOf, Table } from "../../tcg/spec/uids.js";
import { ProtocolError } from "../errors.js";
import { TcgStatusError } from "./error.js";
import { ownerOf, rangeUid } from "./ranges.js";
import type { Session } from "./session.js";
import type { AuthorityInfo } from "./types.js";
import { asBoolean, asBytes, asInteger } from "./values.js";

const WITHOUT_PIN: readonly Uid[] = [Authority.Anybody, Authority.Admins, Authority.Makers, Authority.Users];

export async function listAuthorities(session: Session): Promise<AuthorityInfo[]> {
  const authorities: AuthorityInfo[] = [];
  for (const uid of await session.rows(Table.Authority)) {
    if (WITHOUT_PIN.includes(uid)) continue;
    const row = await session.getIfAllowed(uid);
    const credential = await session.getIfAllowed(credentialOf(uid));
    authorities.push({
      name: nameOf(uid),
      enabled: ifPresent(row.get(Column.Authority.Enabled), "Enabled", asBoolean),
      tries: ifPresent(credential.get(Column.C_PIN.Tries), "Tries", asInteger),
      tryLimit: ifPresent(credential.get(Column.C_PIN.TryLimit), "TryLimit", asInteger),
      commonName: ifPresent(row.get(Column.Authority.CommonName), "CommonName", asBytes)?.toString() ?? null,
    });
  }
  return authorities;
}

export async function setPin(session: Session, authority: Uid, pin: Buffer): Promise<void> {
  // These have no C_PIN row, and the one with Anybody's number is the SID's.
  if (WITHOUT_PIN.includes(authority)) throw new UserError(`${nameOf(authority)} has no password`);
  await session.set(credentialOf(authority), { [Column.C_PIN.PIN]: pin });
}

/** Who may unlock a range. Admins may through an ACE that cannot be edited (Opal Table 30), whatever the range's own says. */
export async function listGrants(session: Session, range: number): Promise<Uid[]> {
  const owner = await ownerOf(session, range);
  if (owner) return [owner];
  const expression = await readAce(session, rangeUid(range, Ace.rangeSetReadLocked));
  return [...new Set([Authority.Admins, ...expression.filter((term) => typeof term === "string")])];
}

export async function grant(session: Session, range: number, authority: Uid): Promise<void> {
  await checkGrantsCount(session, range);
  await session.atomically(async () => {
    for (const ace of acesOf(range)) await admit(session, ace, authority);
  });
  // This lets the user find the range by its namespace. A drive may lack the ACE, or have no room left in it.
  await admit(session, Ace.Locking_Namespace_IdtoGlbRng, authority).catch((error: unknown) => {
    if (!(error instanceof TcgStatusError)) throw error;
  });
}

export async function revoke(session: Session, range: number, authority: Uid): Promise<void> {
  await checkGrantsCount(session, range);
  if (authority === Authority.Admins || Authority.admin.indexOf(authority) !== undefined) {
    throw new UserError("admins can unlock every range that is not in Single User Mode");
  }
  await session.atomically(async () => {
    for (const ace of acesOf(range)) {
      const expression = await readAce(session, ace);
      if (!expression.includes(authority)) continue;
      if (expression.some((term) => typeof term === "number" && term !== BooleanOperator.Or)) {
        throw new UserError(`${nameOf(ace)} is more than a choice of authorities; set its BooleanExpr yourself`);
      }
      const others = expression.filter((term): term is Uid => typeof term === "string" && term !== authority);
      await writeAce(session, ace, others.length > 0 ? anyOf(...others) : anyOf(Authority.Admins));
    }
  });
}

/** A drive may let the ACEs of a range in Single User Mode be set, and then ignore them. */
async function checkGrantsCount(session: Session, range: number): Promise<void> {
  const owner = await ownerOf(session, range);
  if (owner) throw new UserError(`the range is in Single User Mode, so only ${nameOf(owner)} can unlock it`);
}

function acesOf(range: number): Uid[] {
  return [Ace.rangeSetReadLocked, Ace.rangeSetWriteLocked, Ace.rangeGet].map((family) => rangeUid(range, family));
}

async function admit(session: Session, ace: Uid, authority: Uid): Promise<void> {
  const expression = await readAce(session, ace);
  if (expression.includes(authority)) return;
  await writeAce(session, ace, expression.length > 0 ? [...expression, authority, BooleanOperator.Or] : [authority]);
}

async function readAce(session: Session, ace: Uid): Promise<BooleanExpr> {
  const cell = await session.getCell(ace, Column.ACE.BooleanExpr);
  if (cell === undefined) throw new TcgStatusError(nameOf(ace), "Get", MethodStatus.NOT_AUTHORIZED);
  const expression = decodeBooleanExpr(cell);
  if (!expression) throw new ProtocolError(`the drive's BooleanExpr in ${nameOf(ace)} is malformed`);
  return expression;
}

function writeAce(session: Session, ace: Uid, expression: BooleanExpr): Promise<void> {
  return session.set(ace, { [Column.ACE.BooleanExpr]: encodeBooleanExpr(expression) });
}

function ifPresent<T>(value: Value | undefined, what: string, as: (value: Value, what: string) => T): T | null {
  return value === undefined ? null : as(value, what);
}
