// The Authority and C_PIN tables of either SP (Opal Tables 19, 20, 31 and 32).
import { isEnabled } from "../engine/access.js";
import { asBoolean, asBytes, given } from "../engine/arguments.js";
import type { AuthorityRow, Catalog, Invocation } from "../engine/catalog.js";
import { newCredential, samePin } from "../keys/credential.js";
import { AuthMethod } from "../spec/columns.js";
import { nameOf } from "../spec/names.js";
import { MAX_NAME_SIZE, MAX_PIN_SIZE } from "../spec/parameters.js";
import type { Value } from "../spec/tokens.js";
import { makeUid, rowNumber, tableNumber, type Uid } from "../spec/uid.js";
import { Authority, CPin, credentialOf, NULL_UID, Table } from "../spec/uids.js";
import { withAuthority } from "../state.js";

export const EMPTY_PIN = Buffer.alloc(0);
/** The Secure and HashAndSign columns. */
const NONE = 0;

/** The Name column. Within an SP, its Admin1 needs no prefix. */
export function nameCell(uid: Uid): Buffer {
  return Buffer.from(nameOf(uid).replace("AdminSP_", ""));
}

export function asCommonName(value: Value, name: string): string {
  return asBytes(value, name, MAX_NAME_SIZE).toString("base64");
}

export function member(memberOf: Uid, enabled = false): AuthorityRow {
  return { memberOf, enabled, factoryPin: EMPTY_PIN };
}

export function tryLimitOf({ profile, authorities }: Catalog, authority: Uid): number {
  return authorities.get(authority)?.unlimitedTries ? 0 : profile.opal.tryLimit;
}

function ownerOf(credential: Uid): Uid {
  return credential === CPin.SID ? Authority.SID : makeUid(tableNumber(Table.Authority), rowNumber(credential));
}

/** A new PIN also clears Tries (Core 5.3.4.1.1.2). */
export async function setPin(call: Invocation, authority: Uid, value: Value, name: string): Promise<void> {
  const bytes = asBytes(value, name, MAX_PIN_SIZE);
  const isFactoryPin = samePin(bytes, call.sp.authorities.get(authority)?.factoryPin ?? EMPTY_PIN);
  const pin = isFactoryPin ? undefined : await newCredential(bytes, call.profile.opal.pinCost, call.random);
  call.state = withAuthority(call.state, authority, { pin, tries: 0 });
}

export function addAuthorityTables(sp: Catalog): void {
  sp.table("Authority", {
    rows: () => [...sp.authorities.keys()],
    read({ state }, row) {
      const { isClass = false, memberOf = NULL_UID, factoryPin, commonName = "" } = sp.authorities.get(row) ?? {};
      const renamed = state.authorities[row]?.commonName;
      return {
        Name: nameCell(row),
        CommonName: renamed === undefined ? Buffer.from(commonName) : Buffer.from(renamed, "base64"),
        IsClass: isClass,
        Class: memberOf,
        Enabled: isEnabled(sp, state, row),
        Secure: NONE,
        HashAndSign: NONE,
        PresentCertificate: false,
        Operation: factoryPin ? AuthMethod.Password : AuthMethod.None,
        Credential: factoryPin ? credentialOf(row) : NULL_UID,
        ResponseSign: NULL_UID,
        ResponseExch: NULL_UID,
      };
    },
    write(call, cells) {
      const now = call.state.authorities[call.object];
      call.state = withAuthority(call.state, call.object, {
        enabled: given(cells, "Enabled", asBoolean) ?? now?.enabled,
        commonName: given(cells, "CommonName", asCommonName) ?? now?.commonName,
      });
    },
  });

  sp.table("C_PIN", {
    rows: () => [
      ...[...sp.authorities].filter(([, { factoryPin }]) => factoryPin).map(([uid]) => credentialOf(uid)),
      ...(sp.isLockingSp ? [] : [CPin.MSID]),
    ],
    read({ state, profile }, row) {
      if (row === CPin.MSID) return { Name: nameCell(row), PIN: Buffer.from(profile.identity.msid) };
      return {
        Name: nameCell(row),
        CharSet: NULL_UID,
        TryLimit: tryLimitOf(sp, ownerOf(row)),
        Tries: state.authorities[ownerOf(row)]?.tries ?? 0,
        Persistence: profile.opal.triesPersist && !sp.authorities.get(ownerOf(row))?.unlimitedTries,
      };
    },
    async write(call, { PIN }) {
      if (PIN !== undefined) await setPin(call, ownerOf(call.object), PIN, "PIN");
    },
  });
}
