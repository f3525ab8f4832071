import { execFileSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { readReport } from "../../src/imitate/report.js";
import { resolveProfile } from "../../src/profile/resolve.js";
import { KiB, MiB } from "../../src/support/size.js";
import { encodeCall } from "../../src/tcg/spec/messages.js";
import { encodeFrame } from "../../src/tcg/spec/packets.js";
import { named } from "../../src/tcg/spec/tokens.js";
import { Method, SESSION_MANAGER } from "../../src/tcg/spec/uids.js";
import {
  BLOCK_SID,
  DUMPS,
  dataStore,
  descriptor,
  dumpOf,
  geometry,
  ID_CTRL,
  ID_CTRL_JSON,
  ID_NS,
  ID_NS_JSON,
  imitationOf,
  LEVEL0,
  LOCKING,
  level0Of,
  level0OfProfile,
  opal2,
  QUERY,
  SED_DISCOVER,
  SERIAL,
  singleUser,
  TPER,
} from "./tool-output.js";

const read = (content) => readReport(Buffer.from(content));
const profileOf = async (...parts) => resolveProfile((await imitationOf(...parts)).profile);
const including = (text) => expect.stringContaining(text);
const PADDED = Buffer.concat([LEVEL0], 512);

describe("Level 0", () => {
  test.each(Object.keys(DUMPS))("is read from %s", (form) => {
    for (const bytes of [LEVEL0, PADDED]) expect(read(`Level 0\n${dumpOf(form, bytes)}`).level0).toEqual(LEVEL0);
  });

  test.each(["-Ax -tx1z", "-tx1", "-Ax -x"])("is read from od %s", (flags) => {
    expect(read(execFileSync("od", flags.split(" "), { input: PADDED })).level0).toEqual(LEVEL0);
  });

  test("is read from raw bytes, with the text that nvme-cli puts before them and any that follows", () => {
    expect(read(PADDED).level0).toEqual(LEVEL0);
    const mixed = read(
      Buffer.concat([Buffer.from("NVME Security Receive Command Success\n"), PADDED, Buffer.from(ID_CTRL)]),
    );
    expect(mixed).toMatchObject({ level0: LEVEL0, model: "Acme Rapid 9 2TB" });
  });

  test.each(["xxd", "hexdump -C", "sedutil's dump", "xxd -p"])("cut anywhere in %s gives no wrong byte", (form) => {
    const text = dumpOf(form, LEVEL0);
    for (let length = 0; length <= text.length; length++) {
      const { level0 = Buffer.alloc(0) } = read(text.slice(0, length)) ?? {};
      expect(level0, `${length} characters`).toEqual(LEVEL0.subarray(0, level0.length));
    }
  });

  test("ends at a row that was lost", () => {
    expect(read(dumpOf("xxd", LEVEL0).replace(/^00000070.*\n/m, "")).level0).toEqual(LEVEL0.subarray(0, 0x70));
  });
});

describe("a drive made from a dump has the same Level 0", () => {
  const SAMSUNG = [TPER, LOCKING, geometry(512, 8), dataStore(9, 10 * MiB, 1), opal2({ comId: 0x1004 })];
  const cnl = (keys, perNamespace) => {
    const bytes = descriptor(0x0403, 16, "80");
    for (const [index, value] of [keys, keys - 1, perNamespace].entries()) bytes.writeUInt32BE(value, 8 + 4 * index);
    return bytes;
  };
  const cm6 = { comId: 0x2000, comIds: 2, users: 192 };
  const likeCm6 = (blockSize) =>
    level0Of(
      [
        ...[
          TPER,
          descriptor(0x0002, 12, "49", 0x20),
          geometry(blockSize, 8),
          singleUser(192),
          dataStore(193, 128 * KiB, 1),
        ],
        ...[opal2(cm6), opal2({ ...cm6, code: 0x0304 }), BLOCK_SID, cnl(192, 0xffffffff)],
      ],
      "010000470001",
    );
  const globalOnly = (code) => descriptor(code, 16, "07fe 0001");
  const unencrypted = descriptor(0x0002, 12, "41", 0x20);

  test.each([
    ["samsung-960-evo", level0Of(SAMSUNG)],
    ["samsung-970-evo-plus", level0Of([...SAMSUNG, BLOCK_SID, cnl(9, 8)])],
    ["kioxia-cm6", likeCm6(512)],
    ["sabrent-rocket-4", level0Of([TPER, unencrypted, globalOnly(0x0302), BLOCK_SID])],
    [
      "intel-p4510",
      level0Of([
        ...[TPER, LOCKING, geometry(512, 8), singleUser(9), dataStore(10, 10 * MiB, 4096)],
        ...[opal2({ comId: 0x0800, crossing: 1 }), BLOCK_SID],
      ]),
    ],
  ])("as has the built-in %s", async (name, level0) => {
    const { profile, losses } = await imitationOf(dumpOf("xxd", level0));
    expect(losses).toEqual([]);
    expect(await level0OfProfile(profile)).toEqual(level0);
    expect(await level0OfProfile({ extends: name })).toEqual(level0);
  });

  test.each([
    [
      "versions that are not their specification's",
      [TPER, descriptor(0x0002, 12, "09", 0x21), opal2({ comId: 0x7ffe })],
    ],
    ["a vendor's descriptors", [...SAMSUNG, descriptor(0xc123, 8, "deadbeef"), descriptor(0xd001, 0, "")]],
    ["fewer ranges than Opal 2 demands", [TPER, LOCKING, singleUser(5), opal2({ comId: 0x0800 })]],
    ["one DataStore table, and its descriptor", [TPER, LOCKING, dataStore(1, 10 * MiB, 1), opal2({ comId: 0x1000 })]],
    ["Opal 1 beside Opal 2", [TPER, LOCKING, descriptor(0x0200, 16, "1004 0001"), opal2({ comId: 0x1004 })]],
    ["a SID whose PIN is not the MSID", [TPER, LOCKING, descriptor(0x0203, 16, "1000 0001 00 0004 0009 ff ff")]],
    [
      "both Pyrites, and removal times in two units",
      [
        TPER,
        unencrypted,
        globalOnly(0x0302),
        globalOnly(0x0303),
        BLOCK_SID,
        descriptor(0x0404, 32, "0000 03 01 1000 0005"),
      ],
    ],
  ])("with %s", async (_, descriptors) => {
    const { profile, losses } = await imitationOf(level0Of(descriptors));
    expect(losses).toEqual([]);
    expect(await level0OfProfile(profile)).toEqual(level0Of(descriptors));
  });

  test("but for its state", async () => {
    const used = level0Of([TPER, descriptor(0x0002, 12, "3f"), ...SAMSUNG.slice(2), descriptor(0x0402, 12, "03 01")]);
    const { profile, guesses, losses } = await imitationOf(used);
    expect(await level0OfProfile(profile)).toEqual(level0Of([...SAMSUNG, BLOCK_SID]));
    expect(losses).toEqual([]);
    expect(guesses).toContainEqual(including("opal.blockSidAtPowerOn"));
  });

  test("but for the last four bytes, which sedutil leaves out and which are guessed", async () => {
    const level0 = level0Of([...SAMSUNG, BLOCK_SID, cnl(9, 8)]);
    const { profile, guesses } = await imitationOf(dumpOf("sedutil's dump", level0.subarray(0, -4)));
    expect(await level0OfProfile(profile)).toEqual(level0Of([...SAMSUNG, BLOCK_SID, cnl(9, 0xffffffff)]));
    expect(guesses).toContain("CNL has no limit of ranges for each namespace");
  });

  test.each([
    [likeCm6(520), "logicalBlockSize in descriptor 0003h is 520, and will be 512"],
    [level0Of([...SAMSUNG, descriptor(0x0407, 12, "01")]), "descriptor 0407h will be missing"],
    [
      level0Of([TPER, descriptor(0x0002, 12, "09 00 7f"), ...SAMSUNG.slice(2)]),
      "byte 6 of descriptor 0002h is 7fh, and will be 00h",
    ],
    [
      level0Of([descriptor(0x0001, 12, "13"), ...SAMSUNG.slice(1)]),
      "async in descriptor 0001h is true, and will be false",
    ],
    [
      level0Of([TPER, LOCKING, geometry(512, 3), SAMSUNG[4]]),
      "alignmentGranularity in descriptor 0003h is 3, and will be 1",
    ],
    [
      level0Of([TPER, LOCKING, SAMSUNG[4], SAMSUNG[3]]),
      "the order of the descriptors is 0001h 0002h 0203h 0202h, and will be 0001h 0002h 0202h 0203h",
    ],
  ])("but for what it says that it cannot imitate (%#)", async (level0, loss) => {
    expect((await imitationOf(level0)).losses).toEqual([loss]);
  });

  test("unless it is of the Enterprise SSC", async () => {
    const { profile, losses } = await imitationOf(level0Of([TPER, LOCKING, descriptor(0x0100, 16, "07fe 0002")]));
    expect(profile.opal.ssc).toEqual([]);
    expect(losses).toContainEqual(including("Enterprise SSC"));
  });
});

describe("sedutil-cli --query", () => {
  test("gives the name, Level 0 and the properties in their order", async () => {
    const { profile, losses } = await imitationOf(QUERY);
    expect(losses).toEqual([]);
    expect(await level0OfProfile(profile)).toEqual(LEVEL0);
    const { identity, opal } = resolveProfile(profile);
    expect(identity).toMatchObject({ model: "Acme Rapid 9 2TB", firmware: "AR9 1.02" });
    expect(opal).toMatchObject({
      maxComPacketSize: 32768,
      maxResponseComPacketSize: 16384,
      maxIndTokenSize: 32000,
      maxAuthentications: 6,
      sessionTimeoutMs: 90_000,
      minSessionTimeoutMs: 250,
    });
    expect(opal.properties.slice(6)).toEqual([
      ...["MaxMethods", "MaxAuthentications", "MaxSessions"],
      ...["MaxTransactionLimit", "DefSessionTimeout", "MinSessionTimeout"],
    ]);
    expect(opal.hostProperties[1]).toBe("MaxResponseComPacketSize");
  });

  test("says what it takes the unknown descriptors for, unless -v has named them", async () => {
    const two = QUERY.replace("**** 1", "**** 2");
    expect((await imitationOf(two)).guesses).toContainEqual(including("is taken for 0402h, 0403h"));
    const named = ["304", "402"].map((code) => `Unknown Feature in Discovery 0 response ${code}\n`);
    const { profile, guesses } = await imitationOf(...named, two);
    expect(profile.opal).toMatchObject({ ssc: ["opal2", "ruby"], blockSid: true, namespaceLocking: false });
    expect(guesses).not.toContainEqual(including("is taken for"));
  });

  test("of a fork gives the descriptors that the stock one does not print", async () => {
    const { opal } = await profileOf(`TPer function (0x0001)\n SYNC = Y
      Locking function (0x0002)\n MBRAbsent = Y, MediaEncrypt = N
      Block SID Authentication function (0x0402)\n SID Blocked State = N
      Pyrite 2.0 function (0x0303)\n Base comID = 0x1004, comIDs = 1
      Supported Data Removal Mechanism function (0x0404)\n Processing = N, Overwrite = 4m , Block = 10s \n`);
    expect(opal).toMatchObject({ ssc: ["pyrite2"], baseComId: 0x1004, shadowMbr: false });
    expect(opal.dataRemoval).toEqual([
      { mechanism: "overwrite", seconds: 240 },
      { mechanism: "block-erase", seconds: 10 },
    ]);
  });

  test("with the failure of --initialSetup gives a drive that lacks its shadow MBR", async () => {
    const { quirks } = await profileOf(QUERY, "Initial setup failed - unable to Enable MBR shadow\n");
    expect(quirks).toEqual(["undeclared-missing-mbr"]);
  });

  test.each([
    ["Invalid or unsupported disk /dev/nvme0", ["pyrite2"], "Pyrite 2"],
    ["NVME Security Command Error:16385\nInvalid or unsupported disk /dev/nvme0", [], "no TCG"],
    ["Invalid or unsupported disk /dev/sda", [], "no TCG"],
  ])("of a disk that it does not support gives a guess: %j", async (text, ssc, guess) => {
    const { profile, guesses } = await imitationOf(`${text}\n`);
    expect([profile.opal.ssc].flat()).toEqual(ssc);
    expect(guesses).toContainEqual(including(guess));
  });

  test("names the properties that it cannot imitate", async () => {
    const { losses } = await imitationOf(QUERY.replace("MaxSessions = 1", "MaxSessions = 4  AcmeSpeed = 9"));
    expect(losses).toEqual(["property MaxSessions is 4, and will be 1", "the TPer's properties will lack AcmeSpeed"]);
  });

  test("that is cut off keeps what is there, and says that the rest is guessed", async () => {
    const { profile, guesses } = await imitationOf(QUERY.slice(0, QUERY.indexOf("Locking Admins")));
    expect(resolveProfile(profile).opal).toMatchObject({
      baseComId: 0x0abc,
      ranges: 16,
      users: 17,
      singleUserMode: true,
    });
    expect(guesses).toContainEqual(including("properties are opaldrive's"));
    expect((await imitationOf(QUERY.slice(0, QUERY.indexOf("8, Range")))).guesses).toContainEqual(
      including("ends in a figure"),
    );
  });

  test.each([
    ["Windows", `\\\\.\\PhysicalDrive1 NVMe Acme Rapid 9 2TB    AR91     ${SERIAL}`],
    ["a serial number that was struck out", "/dev/sda ATA Acme Rapid 9 2TB                         AR91"],
    ["spaces that were squeezed", `/dev/nvme0n1 OTHER Acme Rapid 9 2TB AR91 ${SERIAL}`],
  ])("gives the name from %s", (_, line) => {
    expect(read(QUERY.replace(/^\/dev.*/m, line))).toMatchObject({ model: "Acme Rapid 9 2TB", firmware: "AR91" });
  });
});

test("the packets that sedutil -vvvvv dumps give the ComID and the properties", async () => {
  const pairs = (properties) => Object.entries(properties).map(([name, value]) => named(Buffer.from(name), value));
  const packet = (...values) => {
    const tokens = encodeCall(SESSION_MANAGER, Method.Properties, values);
    return dumpOf("sedutil's dump", encodeFrame({ comId: 0x7ffe, tsn: 0, hsn: 0, tokens }));
  };
  const offered = named(0, pairs({ MaxComPacketSize: 2048 }));
  const { opal } = await profileOf(
    packet(offered),
    packet(pairs({ MaxComPacketSize: 16896, MaxAuthentications: 3 }), offered),
  );
  expect(opal).toMatchObject({ baseComId: 0x7ffe, maxComPacketSize: 16896, maxAuthentications: 3 });
});

test("nvme sed discover -v gives Level 0, though it prints one bit inverted and one number in hex", async () => {
  const { profile, losses } = await imitationOf(SED_DISCOVER);
  expect(losses).toEqual([]);
  expect(await level0OfProfile(profile)).toEqual(LEVEL0);
});

describe("nvme id-ctrl and id-ns", () => {
  const sorted = (json) => JSON.stringify(Object.fromEntries(Object.entries(JSON.parse(json)).sort()));
  const human = ID_NS.replace(
    /lbaf +(\d) : ms:0 +lbads:(\d+)/g,
    (_, index, log2) => `LBA Format  ${index} : Metadata Size: 0   bytes - Data Size: ${2 ** log2} bytes -`,
  );

  test.each([
    ["text", ID_CTRL, ID_NS],
    ["JSON", ID_CTRL_JSON, ID_NS_JSON],
    ["JSON on one line, sorted", sorted(ID_CTRL_JSON), sorted(ID_NS_JSON)],
    ["-H, with thousands grouped", ID_CTRL.replace("2048408248320", "2,048,408,248,320"), human],
    ["text and JSON together", ID_CTRL + ID_CTRL_JSON, ID_NS + ID_NS_JSON],
  ])("as %s", async (_, controller, namespace) => {
    const { profile, losses } = await imitationOf(controller, namespace);
    expect(losses).toEqual([]);
    expect(resolveProfile(profile)).toMatchObject({
      identity: {
        model: "Acme Rapid 9 2TB",
        firmware: "AR9 1.02",
        pciVendorId: 0x1abc,
        pciSubsystemVendorId: 0x1def,
        oui: 0x1234,
        eui64: true,
      },
      namespaces: [{ size: 500_099_670 * 4096, blockSize: 4096 }],
      nvme: {
        capacity: 2_048_408_248_320,
        maxNamespaces: 4,
        maxNamespaceId: 32,
        maxTransferSize: 512 * KiB,
        namespaceManagement: true,
        sanitizeActions: ["crypto-erase", "block-erase"],
        writeProtection: "basic",
      },
    });
  });

  test("give each namespace", async () => {
    const second = ID_NS.replace("Namespace 1", "Namespace 2")
      .replace(/nsze.*/, "nsze : 0x800")
      .replace(/flbas.*/, "flbas : 0");
    expect((await profileOf(ID_NS, second)).namespaces[1]).toMatchObject({ size: MiB, blockSize: 512 });
  });

  test("of a drive without Security Send give one with no TCG", async () => {
    expect((await profileOf(ID_CTRL.replace("0x1b", "0x1a"))).opal.ssc).toEqual([]);
  });

  test("name the formats and the commands that cannot be imitated", async () => {
    const { losses } = await imitationOf(
      ID_CTRL.replace("0x1b", "0x3f"),
      ID_NS.replace("ms:0   lbads:12", "ms:128 lbads:12"),
    );
    expect(losses).toEqual([
      "in Identify Controller, oacs 0x3f will be 0x1f",
      "the list of LBA formats is 512 4096+128, and will be 512 4096",
      "the block size of namespace 1 is 4096+128, and will be 4096",
    ]);
  });

  test("beside a geometry with another block size give the quirk stale-geometry", async () => {
    const profile = await profileOf(QUERY, ID_NS.replace(/flbas.*/, "flbas : 0"));
    expect(profile).toMatchObject({ quirks: ["stale-geometry"], namespaces: [{ blockSize: 4096 }] });
  });
});

test("lspci -nn gives the IDs of the NVMe controller, and of no other device", async () => {
  const { identity } = await profileOf(`00:1f.3 Audio device [0403]: Acme Sound [8086:a348] (rev 10)
    02:00.0 Non-Volatile memory controller [0108]: Acme [Labs] Rapid 9 [1abc:a808] (prog-if 02 [NVM Express])
    \tSubsystem: Acme Rapid 9 2TB [1def:a801]\n`);
  expect(identity).toMatchObject({
    pciVendorId: 0x1abc,
    pciDeviceId: 0xa808,
    pciSubsystemVendorId: 0x1def,
    pciSubsystemId: 0xa801,
  });
});

describe("a whole report", () => {
  const PARTS = [QUERY, ID_CTRL, ID_NS_JSON, SED_DISCOVER, dumpOf("hexdump -C", PADDED)];
  const REPORT = `My drive fails (0x8194) at offset 0000 in ver: 2.\n${PARTS.map((part) => `$ sudo tool /dev/nvme0\n${part}`).join("")}`;
  const eachLine = (change) => REPORT.replace(/^.*$/gm, change);

  test("has no contradiction, and gives away no serial number or identifier", async () => {
    const imitation = await imitationOf(REPORT);
    expect(imitation.losses).toEqual([]);
    expect(imitation.guesses).toEqual([including("PCI device ID"), including("shadow MBR")]);
    expect(JSON.stringify(imitation)).not.toMatch(new RegExp(`${SERIAL}|badc0ffee|5e5e`, "i"));
  });

  test.each([
    ["CRLF", REPORT.replaceAll("\n", "\r\n")],
    ["UTF-16, as PowerShell saves it", Buffer.from(`\ufeff${REPORT}`, "utf16le")],
    ["a quotation of a quotation", eachLine("> > $&")],
    ["code fences", PARTS.map((part) => `\`\`\`console\n${part.trim()}\`\`\`\n`).join("")],
    ["backticks on each line", eachLine("`$&`")],
    ["a comment", eachLine("// $&")],
    ["the log of a CI job", eachLine("2026-01-02T03:04:05.678Z $&")],
    ["colours", eachLine("\x1b[0;32m$&\x1b[0m")],
    ["HTML", `<pre>${REPORT.replaceAll('"', "&quot;").replaceAll("  ", " &nbsp;").replaceAll("\n", "<br>")}</pre>`],
    ["no-break spaces and curly quotes", REPORT.replaceAll(" ", "\u00a0").replace(/"(.*?)"/g, "“$1”")],
    ["an empty line after each", REPORT.replaceAll("\n", "\n\n")],
    ["a value in bold", REPORT.replace("Range Crossing = Y", "**Range Crossing = Y**")],
    ["the opposite order", PARTS.toReversed().join("")],
  ])("reads the same with %s", (_, content) => {
    const facts = ({ absent, guesses: _, ...rest }) => ({ ...rest, absent: absent.toSorted() });
    expect(facts(read(content))).toEqual(facts(read(REPORT)));
  });

  test("keeps its figures when its lines are joined", () => {
    const figures = ({ features, properties, registers, namespaces }) => ({
      features,
      properties,
      registers,
      namespaces,
    });
    const joined = read((QUERY + ID_CTRL + ID_NS).replace(/\s+/g, " ").replace("AR9 1.02", "AR9").trim());
    expect(figures(joined)).toEqual(figures(read(QUERY + ID_CTRL + ID_NS)));
    expect(joined.model).toBe("Acme Rapid 9 2TB");
  });

  test("of two drives gives the first, and says where the other is", async () => {
    const other = QUERY.replace("Acme Rapid 9", "Acme Slow 10").replace("0x0abc", "0x2000");
    const { profile, guesses } = await imitationOf(QUERY, other, ID_NS);
    expect(profile).toEqual((await imitationOf(QUERY)).profile);
    expect(guesses).toContainEqual(including("the output at lines 30, 57 differs"));
  });
});

test.each([
  "",
  "It fails with NOT_AUTHORIZED (0x0001). ver: 2, nn: 1",
  '{ "opal": { "ranges": 8 } }',
  dumpOf("xxd", Buffer.alloc(512)),
  "Ruby: a language",
])("%#: text with nothing of a drive in it gives nothing", (text) => {
  expect(read(text)).toBeUndefined();
});
