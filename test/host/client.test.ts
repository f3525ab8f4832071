import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { OpalClient } from "../../src/host/tcg/client.js";
import { describeTokens } from "../../src/host/tcg/describe.js";
import { decodeFrame } from "../../src/tcg/spec/packets.js";
import { testDrive } from "../support/drive.js";
import { ADMIN, ownedHostsOn, PASSWORD } from "../support/hosts.js";
import { altered, reframed, tokensOf } from "./odd-drive.js";

const hexOf = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

/** An owned drive, and a second client whose completions pass through `alter`. `sent` gathers its tokens. */
async function setUp({ alter = () => {}, profile, options } = {}) {
  const drive = await testDrive(profile);
  const initiator = drive.connect();
  const hosts = await ownedHostsOn(initiator);
  const sent = [];
  const odd = altered(initiator, (completion, command) => {
    if (command.opcode === 0x81 && command.cdw10 >>> 24 === 1) sent.push(decodeFrame(command.data).tokens);
    return alter(completion, tokensOf(completion, command), sent.at(-1));
  });
  const client = await OpalClient.connect(odd, options);
  return { ...hosts, drive, client, sent, asAdmin: (work) => client.session(ADMIN, work) };
}

describe("on the wire", () => {
  const END = "f1 f9 f0 00 00 00 f1";
  const LOCKING = "a8 00000802 00000000";

  // The drive shares the encoder, so these are written out from Core 3.2.4 and CNL 3.1.1.
  test.for([
    [
      "Assign",
      (session) => session.assign(1, { start: 0, length: 0 }),
      `f8 ${LOCKING} a8 00000006 00000804 f0 a4 00000001 f2 00 00 f3 f2 01 00 f3 ${END}`,
    ],
    [
      "Deassign",
      async (session) => session.deassign((await session.assign(1)).range, { keepKey: true }),
      `f8 ${LOCKING} a8 00000006 00000805 f0 a8 00000802 00030001 f2 00 01 f3 ${END}`,
    ],
    [
      "Set",
      (session) => session.setRange(2, { lockOnReset: ["programmatic", "power"], start: 4096 }),
      `f8 a8 00000802 00030002 a8 00000006 00000017 f0 f2 01 f0 f2 03 82 1000 f3 f2 09 f0 00 03 f1 f3 f1 f3 ${END}`,
    ],
    [
      "Reactivate",
      (session) => session.reactivate({ singleUser: [0], policy: "admins" }),
      `f8 a8 00000000 00000001 a8 00000006 00000801 f0 f2 83 060000 f0 a8 00000802 00000001 f1 f3 f2 83 060001 01 f3 ${END}`,
    ],
  ])("%s", async ([, work, bytes]) => {
    const { asAdmin, sent } = await setUp();
    await asAdmin(work);
    expect(sent).toContainEqual(hexOf(bytes));
  });

  test("a description of what was sent hides every PIN", async () => {
    const { asAdmin, sent } = await setUp();
    await asAdmin(async (session) => {
      await session.setPassword("User1", PASSWORD);
      await session.authenticate("User1", PASSWORD);
      await session.reactivate({ admin1Password: PASSWORD });
    });
    const text = sent.map(describeTokens).join("\n");
    expect(text.match(/\w+=\(hidden\)/g)).toEqual(
      ["HostChallenge", "PIN", "Proof", "Admin1PIN"].map((name) => `${name}=(hidden)`),
    );
    expect(text).not.toContain("horse");
  });
});

describe("sessions", () => {
  test("one is closed when its work throws, and is of no use afterwards", async () => {
    const { admin } = await setUp();
    await expect(admin(() => Promise.reject(new Error("mine")))).rejects.toThrow("mine");
    await expect((await admin((session) => session)).ranges()).rejects.toThrow("the session has ended");
  });

  test("a transaction that throws leaves nothing", async () => {
    const { admin, drive } = await setUp();
    const before = drive.status();
    const twice = (session) => session.transaction(async () => [await session.assign(1), await session.assign(9)]);
    await expect(admin(twice)).rejects.toMatchObject({
      object: "Locking",
      method: "Assign",
      status: "INVALID_PARAMETER",
      code: 0x0c,
    });
    expect(drive.status()).toEqual(before);
  });

  test("a read-only one changes nothing", async () => {
    const { opal, drive } = await setUp();
    await opal.session({ ...ADMIN, readOnly: true }, (session) => session.assign(1).catch(() => {}));
    expect(drive.status().locking.ranges).toHaveLength(1);
  });

  test.for([
    [{ authority: "Admin1" }, "Admin1 needs a password"],
    [{ password: PASSWORD }, "a password needs an authority"],
    [{ ...ADMIN, sp: "Locking" }, 'sp takes admin, locking, not "Locking"'],
  ])("the login %j is refused before anything is sent", async ([login, message]) => {
    const { client, sent } = await setUp();
    await expect(client.session(login, () => {})).rejects.toThrow(message);
    expect(sent).toEqual([]);
  });
});

describe("an odd drive", () => {
  const onGet = (action) => ({ match: { method: "Get" }, action, times: 1 });

  test("is polled while it works", async () => {
    const { drive, asAdmin } = await setUp();
    drive.faults.add(onGet({ kind: "slow-tper", polls: 5 }));
    expect(await asAdmin((session) => session.range(0))).toMatchObject({ range: 0 });
    expect(drive.faults.list()[0].struck).toBe(1);
  });

  test("is given up on in the end, and can then be reset", async () => {
    const { drive, asAdmin, opal, admin } = await setUp({ options: { timeoutMs: 20 } });
    drive.faults.add(onGet({ kind: "slow-tper", polls: 1_000_000 }));
    await expect(asAdmin((session) => session.range(0))).rejects.toThrow("still busy after 0.02 s");
    await opal.resetStack();
    await admin((session) => session.range(0));
  });

  test("that cuts a reply short is reported, and its session closed", async () => {
    const { drive, asAdmin } = await setUp();
    drive.faults.add(onGet({ kind: "truncate", bytes: 60 }));
    await expect(asAdmin((session) => session.get("Admin1"))).rejects.toMatchObject({ name: "ProtocolError" });
    await asAdmin((session) => session.range(0));
  });

  test("that loses power in a session is reported", async () => {
    const { drive, asAdmin } = await setUp();
    await expect(asAdmin((session) => drive.powerCycle().then(() => session.range(0)))).rejects.toThrow(
      "a reset or a timeout",
    );
  });

  test("may pad with empty atoms and use wide integers", async () => {
    const wide = hexOf("ff f0 a8 00000802 00030005 ff 84 00000001 f1 f9 f0 81 00 00 00 f1 ff ff");
    const isAssign = (tokens) => tokens.includes(hexOf("0000000600000804"));
    const { asAdmin } = await setUp({
      alter: (done, tokens, sent) => (tokens && isAssign(sent) ? reframed(done, { tokens: wide }) : done),
    });
    expect(await asAdmin((session) => session.assign(1))).toEqual({ range: 5, namespaceGlobal: true });
  });

  test("that answers for another session is not believed", async () => {
    const { asAdmin } = await setUp({
      alter: (done, tokens) => (tokens?.[0] === 0xf0 ? reframed(done, { hsn: 0 }) : done),
    });
    await expect(asAdmin((session) => session.range(0))).rejects.toThrow("belongs to another session");
  });

  test.for(["2K", "128K"])("with packets of %s moves a byte table whole", async (maxComPacketSize) => {
    const { asAdmin } = await setUp({ profile: { opal: { maxComPacketSize } } });
    const bytes = randomBytes(150_000);
    await asAdmin(async (session) => {
      await session.writeBytes("DataStore", 1, bytes);
      expect((await session.readBytes("DataStore", 1, bytes.length)).equals(bytes)).toBe(true);
      expect(await session.rows("ACE")).toContain("ACE_Locking_Range32_Set_WrLocked");
    });
  });

  test("without Security Send is told from one without Opal", async () => {
    const initiator = (await testDrive()).connect();
    const blank = (opcode) =>
      altered(initiator, (done, command) => (command.opcode === opcode ? { ...done, data: done.data.fill(0) } : done));
    await expect(OpalClient.connect(blank(0x06))).rejects.toThrow("no self-encrypting drive");
    await expect(OpalClient.connect(blank(0x82))).rejects.toThrow("no Opal 2 drive");
  });
});

describe("NVMe", () => {
  test("a transfer is split at the controller's limit", async () => {
    const nvme = new NvmeClient((await testDrive({ nvme: { maxTransferSize: "128K" } })).connect());
    const [namespace, data] = [await nvme.namespace(1), randomBytes(601 * 512)];
    await nvme.write(namespace, 3, data);
    await nvme.flush(1);
    expect((await nvme.read(namespace, 3, 601)).equals(data)).toBe(true);
    await expect(nvme.write(namespace, 0, Buffer.alloc(100))).rejects.toThrow("not whole 512-byte blocks");
    await expect(nvme.read(namespace, namespace.blocks, 1)).rejects.toMatchObject({
      status: "LBA Out of Range",
      code: 0x80,
    });
  });

  test("a namespace is made, formatted, protected and removed", async () => {
    const nvme = new NvmeClient((await testDrive({ namespaces: [] })).connect());
    const nsid = await nvme.createNamespace({ blocks: 64, blockSize: 4096 });
    await expect(nvme.namespace(nsid)).rejects.toThrow("not attached");
    await nvme.attachNamespace(nsid);
    await expect(nvme.format(nsid, { erase: "cryptographic" })).rejects.toThrow("erase takes none, user-data, crypto");
    await expect(nvme.format(nsid, { blockSize: 520 })).rejects.toThrow("no format with blocks of 520 bytes");
    await nvme.format(nsid, { blockSize: 512 });
    expect(await nvme.namespaces()).toEqual([{ nsid, blockSize: 512, blocks: 512 }]);
    await nvme.setWriteProtection(nsid, "protected");
    expect(await nvme.writeProtection(nsid)).toBe("protected");
    await nvme.setWriteProtection(nsid, "none");
    await nvme.detachNamespace(nsid);
    await nvme.deleteNamespace(nsid);
    expect(await nvme.namespaceIds("allocated")).toEqual([]);
  });
});
