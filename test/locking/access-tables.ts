// Who may do what, written out from Opal 2.01 (Tables 13 to 39) and CNL (3.2.2, 4.4.1.1.2), with no UID or rule of the
// drive's. An SP is its objects, by UID, and its ACEs, by the low half of theirs.
export const RANGES = 8;
export const USERS = RANGES + 1;
const ADMINS = 4;

export const uid = (table, row = 0) => table.toString(16).padStart(8, "0") + row.toString(16).padStart(8, "0");
export const through = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

export const METHODS = {
  Next: 0x8,
  GetACL: 0xd,
  GenKey: 0x10,
  RevertSP: 0x11,
  Get: 0x16,
  Set: 0x17,
  Authenticate: 0x1c,
  Revert: 0x202,
  Activate: 0x203,
  Random: 0x601,
  Reactivate: 0x801,
  Erase: 0x803,
  Assign: 0x804,
  Deassign: 0x805,
};

export const Table = {
  Table: 0x1,
  SPInfo: 0x2,
  SPTemplates: 0x3,
  MethodID: 0x6,
  AccessControl: 0x7,
  ACE: 0x8,
  Authority: 0x9,
  C_PIN: 0xb,
  SecretProtect: 0x1d,
  TPerInfo: 0x201,
  Template: 0x204,
  SP: 0x205,
  LockingInfo: 0x801,
  Locking: 0x802,
  MBRControl: 0x803,
  MBR: 0x804,
  K_AES_256: 0x806,
  DataStore: 0x1001,
};

/** By table: its last column, and those that the preconfiguration fills. Get may leave the others out (Opal 2.7). */
const COLUMNS = {
  Table: [0xe, [0, 1, 4, 0xd, 0xe]],
  SPInfo: [6, [0, 1, 2, 6]],
  SPTemplates: [3, through(0, 3)],
  MethodID: [3, [0, 1]],
  ACE: [4, [0, 1, 3, 4]],
  Authority: [0x12, [0, 1, ...through(3, 0xc)]],
  C_PIN: [7, [0, ...through(3, 7)]],
  SecretProtect: [3, through(0, 3)],
  TPerInfo: [8, [0, 2, 5, 7, 8]],
  Template: [4, through(0, 4)],
  SP: [7, [0, 1, 6, 7]],
  LockingInfo: [0xa, [0, 3, 4, ...through(7, 0xa)]],
  Locking: [0x13, through(0, 0xa)],
  MBRControl: [3, through(0, 3)],
  K_AES_256: [4, [0, 1, 4]],
};

const ANYBODY = 0x1;
const ADMIN = 0x2;
const NO_PIN = [0, 4, 5, 6, 7];
const THIS_SP = uid(0, 1);

class Sp {
  /** `{ table, columns, filled, acl }`, where `acl` lists ACEs by method. */
  objects = new Map();
  /** `{ who, columns }`; no columns means all. */
  aces = new Map();
  /** The UIDs of those who sign in with a PIN, by name. */
  authorities = {};

  /** The Base Template's part, in which the two SPs hardly differ. */
  constructor(row, { tables, methods, getAce }) {
    this.uid = uid(Table.SP, row);
    this.getAce = getAce;
    this.objects.set(THIS_SP, { acl: { Authenticate: [ANYBODY], Random: [ANYBODY] } });
    const base = ["Table", "SPInfo", "SPTemplates", "MethodID", "AccessControl", "ACE", "Authority", "C_PIN"];
    const listable = "Table SPTemplates MethodID ACE Authority C_PIN SecretProtect Template SP Locking".split(" ");
    for (const table of [...base, ...tables]) {
      this.row("Table", Table[table], { Get: [ANYBODY] });
      this.objects.set(uid(Table[table]), { acl: listable.includes(table) ? { Next: [ANYBODY] } : {} });
    }
    this.row("SPInfo", 1, { Get: [ANYBODY] });
    for (const template of [1, 2]) this.row("SPTemplates", template, { Get: [ANYBODY] });
    this.methods("Next", "GetACL", "Get", "Set", "Authenticate", "Random", ...methods);
    this.ace(ANYBODY, ["Anybody"]);
    this.ace(ADMIN, ["Admins"]);
  }

  row(table, row, acl) {
    const [last, filled] = COLUMNS[table];
    this.objects.set(uid(Table[table], row), { table, columns: through(0, last), filled: [...filled], acl });
  }

  methods(...names) {
    for (const name of names) this.row("MethodID", METHODS[name], { Get: [ANYBODY] });
  }

  ace(row, who, columns, setAce) {
    this.aces.set(row, { who, columns });
    this.row("ACE", row, { Get: [this.getAce], ...(setAce && { Set: [setAce] }) });
    return row;
  }

  object(table, row) {
    return this.objects.get(uid(Table[table], row));
  }
}

/** Opal Tables 17 and 18, with the PSID feature set. */
export function adminSp() {
  const sp = new Sp(1, { tables: ["TPerInfo", "Template", "SP"], methods: ["Revert", "Activate"], getAce: ANYBODY });
  const setEnabled = sp.ace(0x30001, ["SID"], [5]);
  const getNoPin = sp.ace(0x8c02, ["Admins", "SID"], NO_PIN);
  const sid = sp.ace(0x30002, ["SID"]);
  sp.authorities = { SID: uid(9, 6), Admin1: uid(9, 0x201), PSID: uid(9, 0x1ff01) };
  for (const row of [1, 2, 6, 0x1ff01]) sp.row("Authority", row, { Get: [ANYBODY] });
  for (const row of [3, 0x201]) sp.row("Authority", row, { Get: [ANYBODY], Set: [setEnabled] });
  sp.row("C_PIN", 1, { Get: [getNoPin], Set: [sp.ace(0x8c03, ["SID"], [3])] });
  sp.row("C_PIN", 0x8402, { Get: [sp.ace(0x8c04, ["Anybody"], [0, 3])] });
  sp.row("C_PIN", 0x201, { Get: [getNoPin], Set: [sp.ace(0x3a001, ["Admins", "SID"], [3])] });
  sp.row("C_PIN", 0x1ff01, { Get: [sp.ace(0x100e1, ["Anybody"], NO_PIN)] });
  sp.row("TPerInfo", 0x30001, { Get: [ANYBODY], Set: [sp.ace(0x30003, ["SID"], [8])] });
  for (const row of [1, 2, 6]) sp.row("Template", row, { Get: [ANYBODY] });
  sp.row("SP", 1, { Get: [ANYBODY], Revert: [sid, ADMIN, sp.ace(0x100e0, ["PSID"])], Activate: [sid] });
  sp.row("SP", 2, { Get: [ANYBODY], Revert: [sid, ADMIN], Activate: [sid] });
  return sp;
}

const GET_ACE = 0x38000;
const SET_ACE = 0x38001;
const GET_NAME = 0x3;
const SET_NAME = 0x4;
export const rangeRow = (range) => (range === 0 ? 1 : 0x30000 + range);

/** Opal Tables 29 and 30. */
export function lockingSp() {
  const tables = ["SecretProtect", "LockingInfo", "Locking", "MBRControl", "MBR", "K_AES_256", "DataStore"];
  const sp = new Sp(2, { tables, methods: ["GenKey", "RevertSP"], getAce: GET_ACE });
  const admins = (row, columns) => sp.ace(row, ["Admins"], columns);
  const editable = (row, columns, who = ["Admins"]) => sp.ace(row, who, columns, SET_ACE);
  editable(GET_ACE);
  admins(SET_ACE, [3]);
  sp.ace(GET_NAME, ["Anybody"], [0, 2]);
  admins(SET_NAME, [2]);
  sp.objects.get(THIS_SP).acl.RevertSP = [ADMIN];

  const Get = [editable(0x39000), GET_NAME];
  const [setEnabled, getNoPin] = [admins(0x39001, [5]), admins(0x3a000, NO_PIN)];
  for (const row of [1, 2, 0x30000]) sp.row("Authority", row, { Get });
  for (const admin of through(1, ADMINS)) {
    sp.authorities[`Admin${admin}`] = uid(9, 0x10000 + admin);
    sp.row("Authority", 0x10000 + admin, { Get, Set: admin === 1 ? [SET_NAME] : [setEnabled, SET_NAME] });
    sp.row("C_PIN", 0x10000 + admin, { Get: [getNoPin], Set: [admins(0x3a001, [3])] });
  }
  for (const user of through(1, USERS)) {
    const setPin = editable(0x3a800 + user, [3], ["Admins", `User${user}`]);
    sp.authorities[`User${user}`] = uid(9, 0x30000 + user);
    sp.row("Authority", 0x30000 + user, { Get, Set: [setEnabled, editable(0x44000 + user, [2])] });
    sp.row("C_PIN", 0x30000 + user, { Get: [getNoPin], Set: [setPin] });
  }
  for (const object of sp.objects.values()) if (object.table === "Authority") object.filled.push(2);

  for (const range of through(0, RANGES)) {
    const adminsSet = range === 0 ? admins(0x3f000, through(5, 9)) : admins(0x3f001, through(3, 9));
    sp.row("Locking", rangeRow(range), {
      Get: [editable(0x3d000 + range, through(3, 0xa)), GET_NAME],
      Set: [adminsSet, editable(0x3e000 + range, [7]), editable(0x3e800 + range, [8]), SET_NAME],
    });
    sp.row("K_AES_256", rangeRow(range), {
      Get: [sp.ace(0x3bfff, ["Anybody"], [4])],
      GenKey: [editable(0x3b800 + range)],
    });
  }
  sp.row("SecretProtect", 0x1e, { Get: [ANYBODY] });
  sp.row("LockingInfo", 1, { Get: [ANYBODY] });
  sp.row("MBRControl", 1, { Get: [ANYBODY], Set: [admins(0x3f800, [1, 2, 3]), editable(0x3f801, [2, 3])] });
  Object.assign(sp.object("MBR"), { bytes: true, acl: { Get: [ANYBODY], Set: [ADMIN] } });
  Object.assign(sp.object("DataStore"), { bytes: true, acl: { Get: [editable(0x3fc00)], Set: [editable(0x3fc01)] } });
  return sp;
}

function addColumns(object, ...columns) {
  object.columns.push(...columns);
  object.filled.push(...columns);
}

/** CNL 3.2.2 and Tables 11 to 13. */
export function withCnl(sp) {
  const editable = (row, columns) => sp.ace(row, ["Admins"], columns, SET_ACE);
  sp.methods("Assign", "Deassign");
  Object.assign(sp.object("Locking").acl, { Assign: [editable(0x3f901)], Deassign: [editable(0x3f902)] });
  for (const range of through(0, RANGES)) {
    const object = sp.object("Locking", rangeRow(range));
    addColumns(object, 0x14, 0x15);
    object.acl.Get.push(editable(0x38002, [0x14, 0x15]));
  }
  return sp;
}

/** Single User Mode, as Linux, sedutil and cryptsetup rely on it. Range n is User n+1's alone. */
export function withSingleUsers(sp, ranges, policy) {
  sp.methods("Reactivate", "Erase");
  sp.objects.get(THIS_SP).acl.Reactivate = [sp.ace(0x42001, ["Admins"])];
  addColumns(sp.object("LockingInfo", 1), 0x60000, 0x60001);
  for (const range of ranges) {
    const [user, owner] = [range + 1, [`User${range + 1}`]];
    const { acl } = sp.object("Locking", rangeRow(range));
    acl.Set = [sp.ace(0x40000 + range, owner, through(5, 9)), SET_NAME];
    if (range !== 0) acl.Set.push(sp.ace(0x41000 + range, policy === "user" ? owner : ["Admins"], [3, 4]));
    acl.Erase = [sp.ace(0x43000 + range, ["Admins", ...owner])];
    sp.aces.get(0x3d000 + range).who.push(...owner);
    sp.ace(0x3b800 + range, owner);
    sp.ace(0x3a800 + user, owner, [3]);
    sp.object("Authority", 0x30000 + user).acl.Set = [0x44000 + user];
    sp.object("C_PIN", 0x30000 + user).acl.Get.push(sp.ace(0x42000, ["Anybody"], NO_PIN));
  }
  return sp;
}

/** The columns that the ACEs which `who` satisfies open together, or undefined if there is no such ACE. */
export function granted(sp, who, object, method) {
  const admits = ({ who: names }) => names.some((name) => ["Anybody", who, who.replace(/\d+$/, "s")].includes(name));
  const satisfied = (object.acl[method] ?? []).map((row) => sp.aces.get(row)).filter(admits);
  return satisfied.length === 0 ? undefined : satisfied.flatMap(({ columns }) => columns ?? object.columns ?? []);
}
