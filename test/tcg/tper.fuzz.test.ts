import fc from "fast-check";
import { expect, test } from "vitest";
import { Drive } from "../../src/drive/drive.js";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { DamagedStateError } from "../../src/store/store.js";
import { anyOf, encodeBooleanExpr } from "../../src/tcg/spec/boolean-expr.js";
import { encodeCall } from "../../src/tcg/spec/messages.js";
import { uidNamed } from "../../src/tcg/spec/names.js";
import { named } from "../../src/tcg/spec/tokens.js";
import { outcomeOf } from "../locking/outcome.js";
import { ManualClock } from "../support/clock.js";
import { fuzzRuns } from "../support/fuzz.js";
import { ADMIN, hostsOn, LOCKS_ENABLED, NS1, PASSWORD } from "../support/hosts.js";
import { randomProfile } from "../support/random-profile.js";
import { spoilt } from "../support/spoil.js";
import { buffers, integers, mutated, tokenSoup, valuesOf } from "./arbitraries.js";
import { DATA, editedCopy, ownedDrive } from "./saved.js";
import { ADMIN_SP, ADMIN1, comPacket, LOCKING_SP, login, MSID, SID, Wire, wireOf } from "./wire.js";

const uids = (names) => fc.constantFrom(...names.split(" ").map(uidNamed));
const ranges = uids("Locking_GlobalRange Locking_Range1 Locking_Range2 Locking_Range3 Locking_Range8 Locking_Range9");
const authorities = uids("Anybody Admins Admin1 Admin2 Users User1 User4 User10 SID PSID");
const nsids = fc.nat(3).map((nsid) => Buffer.of(0, 0, 0, nsid));
const expressions = fc.array(authorities, { maxLength: 3 }).map((list) => encodeBooleanExpr(anyOf(...list)));
const anything = valuesOf(buffers(34), ranges, authorities, nsids, expressions);
const mostly = (arbitrary) => fc.oneof({ weight: 9, arbitrary }, anything);
const flag = fc.nat(1);

/** Some of these numbered parameters or cells, in order, and mostly of the right type. */
function someOf(shapes) {
  const pairs = Object.entries(shapes).map(([name, shape]) =>
    fc.option(
      mostly(shape).map((value) => named(+name, value)),
      { freq: 2 },
    ),
  );
  return fc.tuple(...pairs).map((list) => list.filter(Boolean));
}

const callOf = (objects, method, required = [], optional = {}) =>
  fc
    .tuple(typeof objects === "string" ? uids(objects) : objects, fc.tuple(...required.map(mostly)), someOf(optional))
    .map(([object, first, rest]) => encodeCall(object, uidNamed(method), [...first, ...rest]));
const setOf = (objects, cells) => callOf(objects, "Set", [], { 1: someOf(cells) });
const resets = fc.subarray([0, 1, 2, 3]);
const selection = { 393216: fc.array(ranges, { maxLength: 3 }), 393217: flag };
const ACES = "ACE_Locking_Range1_Set_RdLocked ACE_Locking_Range2_Set_WrLocked ACE_C_PIN_User1_Set_PIN ACE_Assign";
const objects = fc.oneof(ranges, authorities, uids(`${ACES} ThisSP Locking MBR DataStore AccessControl Table_MBR`));

const calls = fc.oneof(
  setOf(ranges, { 3: integers, 4: integers }),
  setOf(ranges, { 5: flag, 6: flag, 7: flag, 8: flag, 9: resets }),
  setOf(authorities, { 2: buffers(34), 5: flag }),
  setOf("C_PIN_Admin2 C_PIN_User1 C_PIN_User4 C_PIN_SID", { 3: buffers(34) }),
  setOf(ACES, { 3: expressions }),
  setOf("MBRControlObj", { 1: flag, 2: flag, 3: resets }),
  callOf("MBR DataStore DataStore2", "Set", [], { 0: integers, 1: buffers(40) }),
  callOf(objects, "Get", [someOf({ 1: integers, 2: integers, 3: integers, 4: integers })]),
  callOf("Locking ACE Table", "Next", [], { 0: ranges, 1: integers }),
  callOf("AccessControl", "GetACL", [objects, uids("Get Set Assign")]),
  callOf("ThisSP", "Authenticate", [authorities], { 0: buffers(1) }),
  callOf("ThisSP", "Random", [integers]),
  callOf("Locking", "Assign", [nsids], { 0: integers, 1: integers }),
  callOf("Locking", "Deassign", [ranges], { 0: flag }),
  callOf("K_AES_256_GlobalRange_Key K_AES_256_Range2_Key", "GenKey"),
  callOf(ranges, "Erase"),
  callOf("ThisSP", "Reactivate", [], { ...selection, 393219: fc.array(integers) }),
  callOf("AdminSP LockingSP", "Activate", [], selection),
  callOf("ThisSP", "RevertSP", [], { 393216: flag }),
  callOf("AdminSP LockingSP", "Revert"),
  callOf("SessionManager", "StartSession", [integers, uids("AdminSP LockingSP"), flag], {
    3: authorities,
    5: integers,
  }),
  callOf("SessionManager", "Properties", [], { 0: fc.array(anything) }),
);

const transactionTokens = fc.constantFrom("fb00", "fc00", "fc01").map((hex) => Buffer.from(hex, "hex"));
const payloads = fc.oneof({ weight: 20, arbitrary: calls }, transactionTokens, mutated(calls), tokenSoup);

/** Namespace 1 is locked and sealed, but for a range; namespace 2 is under the Global Range. */
async function richDrive({ locked }) {
  const rig = await ownedDrive({ namespaces: [{ size: "32K" }, { size: "32K" }] });
  await rig.admin(async (session) => {
    await session.assign(1);
    await session.assign(1, { start: 8, length: 8 });
    await session.reactivate({ singleUser: [3], dataStoreSizes: [512, 512] });
  });
  await rig.opal.session({ authority: "User4", password: "" }, (session) => session.setPassword("User4", "fourth"));
  await rig.admin(async (session) => {
    if (locked) await session.setRange(1, LOCKS_ENABLED);
    await session.setPassword("User1", "first");
    await session.setEnabled("User1", true);
    await session.grant(1, "User1");
  });
  return rig;
}

async function openCopy(folder, edit = () => {}) {
  const errors = [];
  const log = { debug() {}, info() {}, warn() {}, error: (message) => errors.push(message) };
  const copy = await editedCopy(folder, edit);
  return { drive: await Drive.open(copy, { log, clock: new ManualClock() }), copy, errors };
}

/** Sends each packet in a session, which it opens again whenever the TPer has ended it. */
async function sendAll(host, packets, open) {
  await open();
  for (const packet of packets) {
    const reply = await packet(host);
    if (reply !== "" && !reply.includes("ff06f0")) continue;
    await host.send(Buffer.from("1000000000000002", "hex"), 2);
    await open();
  }
}

const asTokens = (bytes) => (host) =>
  bytes.includes(Buffer.from("00000000000000ff", "hex"))
    ? host.askManager(bytes.toString("hex"))
    : host.ask(bytes.toString("hex"));

test("whatever an admin sends, every refusal has a reason, and the saved state opens again", async () => {
  const folders = [(await richDrive({ locked: true })).folder, (await richDrive({ locked: false })).folder];
  const sessions = fc.constantFrom([LOCKING_SP, ADMIN1], [LOCKING_SP, ADMIN1], [ADMIN_SP, SID]);
  const scripts = fc.array(payloads, { minLength: 25, maxLength: 25 });
  const property = fc.asyncProperty(flag, sessions, scripts, async (which, [sp, authority], script) => {
    const { drive, copy, errors } = await openCopy(folders[which]);
    const host = new Wire(drive);
    await sendAll(host, script.map(asTokens), () => host.start(sp, login(authority, PASSWORD)));
    const methods = host.events.filter(({ kind }) => kind === "method");
    for (const { status, reason } of methods.filter((event) => event.status !== "SUCCESS")) {
      expect(reason).toMatch(/\(.+\)$/);
      if (!reason.includes("withdrew")) expect(status).not.toBe("TPER_MALFUNCTION");
    }
    await drive.powerCycle();
    const { locking } = drive.status();
    await drive.close();
    expect((await Drive.inspect(copy)).locking).toEqual(locking);
    expect(errors).toEqual([]);
  });
  await fc.assert(property, { numRuns: fuzzRuns(80) });
});

test("whatever Anybody sends, in whatever packet, nothing changes and no locked byte is read", async () => {
  const { drive, saved, nvme } = await richDrive({ locked: true });
  await drive.powerCycle();
  const before = await saved();
  const host = new Wire(drive);
  const spoiltPacket = fc.tuple(calls, fc.nat(55), fc.nat(255)).map(([bytes, at, byte]) => async () => {
    await host.send(comPacket(bytes.toString("hex"), host.session).fill(byte, at, at + 1));
    return host.reply();
  });
  const scripts = fc.array(fc.oneof(payloads.map(asTokens), spoiltPacket), { minLength: 20, maxLength: 20 });
  const property = fc.asyncProperty(scripts, async (script) => {
    host.events.length = 0;
    await host.send(Buffer.from("1000000000000002", "hex"), 2);
    await sendAll(host, script, () => host.start(LOCKING_SP));
    expect(await saved()).toEqual(before);
    await expect(nvme.read(NS1, 0, 1)).rejects.toThrow("Access Denied");
  });
  await fc.assert(property, { numRuns: fuzzRuns(100) });
});

test("a spoilt TCG section is refused as damaged, or makes a drive that answers and gives no locked byte", async () => {
  const { folder, saved } = await richDrive({ locked: true });
  const property = fc.asyncProperty(spoilt(await saved()), async (section) => {
    const replace = (tcg) => {
      for (const name of Object.keys(tcg)) delete tcg[name];
      Object.assign(tcg, section);
    };
    const opened = await openCopy(folder, replace).catch((error) => error);
    if (opened instanceof Error) return opened instanceof DamagedStateError;
    const { drive, errors } = opened;
    const { nvme, opal } = await hostsOn(drive.connect());
    expect(await nvme.read(NS1, 0, 1).catch((error) => error.message)).not.toEqual(DATA);
    await opal.discover();
    await opal
      .session(ADMIN, (session) => session.setPassword("User1", "other").then(() => session.unlock(1)))
      .catch((error) => expect(error.name).toBe("TcgStatusError"));
    await drive.powerCycle();
    await drive.close();
    expect(errors).toEqual([]);
  });
  await fc.assert(property, { numRuns: fuzzRuns(400) });
});

const asAdmin1 = (host) => host.start(LOCKING_SP, login(ADMIN1, MSID));
const steps = fc.oneof(
  { weight: 6, arbitrary: payloads.map(asTokens) },
  { weight: 2, arbitrary: fc.constantFrom(asAdmin1, (host) => host.start(ADMIN_SP, login(SID, MSID))) },
  fc
    .constantFrom("fa", encodeCall(uidNamed("ThisSP"), uidNamed("RevertSP")).toString("hex"))
    .map((hex) => (host) => host.ask(hex)),
  fc.constantFrom(
    (host) => host.manage(2),
    (host) => host.reply(),
    (host) => host.clock.advance(60_000),
    (host) => host.send(Buffer.of(1, 1), 2, 5),
    (host) => host.drive.doorSide.subsystemReset(),
    async (host) => {
      const issued = await host.receive(4, 2, 0);
      if (issued.readUInt32BE() !== 0)
        host.address = { comId: issued.readUInt16BE(), extension: issued.readUInt16BE(2) };
    },
  ),
);

test("on any drive, two hosts that talk at once on two ComIDs cause no defect, and the state opens again", async () => {
  const scripts = fc.array(steps, { minLength: 20, maxLength: 20 });
  const property = fc.asyncProperty(fc.nat(), scripts, scripts, async (seed, ...both) => {
    const [folder, errors] = [new MemoryFolder(), []];
    const log = { debug() {}, info() {}, warn() {}, error: (message) => errors.push(message) };
    const first = await wireOf(randomProfile(seed, { fixed: { opal: { comIds: 2 } } }), { folder, log });
    await outcomeOf(first.activate());
    const hosts = [first, first.on(first.address.comId + 1)];
    await Promise.all(
      hosts.map(async (host, index) => {
        for (const step of both[index]) expect((await outcomeOf(step(host))).status).not.toMatch(/Internal/);
      }),
    );
    await first.drive.powerCycle();
    const { locking } = first.drive.status();
    await first.drive.close();
    expect([(await Drive.inspect(folder)).locking, errors]).toEqual([locking, []]);
  });
  await fc.assert(property, { numRuns: fuzzRuns(30) });
});
