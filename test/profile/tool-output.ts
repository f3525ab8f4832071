// What the tools print for a made-up drive, written here from its figures. The guest tests feed the real tools' output.
import { NvmeClient } from "../../src/host/nvme/client.js";
import { imitate } from "../../src/imitate/imitate.js";
import { readReport } from "../../src/imitate/report.js";
import { createDrive } from "../../src/index.js";

export const SERIAL = "S3CR3T0123456";

const hex = (value, digits) => value.toString(16).padStart(digits, "0");
const chunks = (list, size) =>
  Array.from({ length: Math.ceil(list.length / size) }, (_, index) => list.slice(index * size, (index + 1) * size));

/** `body` is hex, and is filled with zeros to `length`. */
export function descriptor(code, length, body, version = 0x10) {
  const bytes = Buffer.from(hex(code, 4) + hex(version, 2) + hex(length, 2) + body.replaceAll(" ", ""), "hex");
  return Buffer.concat([bytes], 4 + length);
}

export function level0Of(descriptors, vendor = "") {
  const body = Buffer.concat(descriptors);
  const header = Buffer.from(`${hex(44 + body.length, 8)}00000001${"00".repeat(8)}${vendor}`, "hex");
  return Buffer.concat([Buffer.concat([header], 48), body]);
}

export const TPER = descriptor(0x0001, 12, "11");
export const LOCKING = descriptor(0x0002, 12, "09");
export const geometry = (blockSize, granularity) =>
  descriptor(0x0003, 28, `01 00000000000000 ${hex(blockSize, 8)} ${hex(granularity, 16)}`);
export const singleUser = (objects) => descriptor(0x0201, 12, `${hex(objects, 8)} 04`);
export const dataStore = (tables, size, alignment) =>
  descriptor(0x0202, 12, `0000 ${hex(tables, 4)} ${hex(size, 8)} ${hex(alignment, 8)}`);
export const opal2 = ({ comId, comIds = 1, crossing = 0, users = 9, code = 0x0203, version }) =>
  descriptor(code, 16, `${hex(comId, 4)} ${hex(comIds, 4)} ${hex(crossing, 2)} 0004 ${hex(users, 4)}`, version);
export const BLOCK_SID = descriptor(0x0402, 12, "");

export const LEVEL0 = level0Of([
  TPER,
  LOCKING,
  geometry(4096, 16),
  singleUser(17),
  dataStore(12, 0xc00000, 4096),
  opal2({ comId: 0x0abc, comIds: 2, crossing: 1, users: 18 }),
  BLOCK_SID,
]);

export const QUERY = `
/dev/nvme0 NVMe ${"Acme Rapid 9 2TB".padEnd(40)} AR9 1.02 ${SERIAL.padEnd(20)}
TPer function (0x0001)
    ACKNAK = N, ASYNC = N. BufferManagement = N, comIDManagement  = N, Streaming = Y, SYNC = Y
Locking function (0x0002)
    Locked = N, LockingEnabled = N, LockingSupported = Y, MBRDone = N, MBREnabled = N, MediaEncrypt = Y
Geometry function (0x0003)
    Align = Y, Alignment Granularity = 16 (65536), Logical Block size = 4096, Lowest Aligned LBA = 0
SingleUser function (0x0201)
    ALL = N, ANY = N, Policy = Y, Locking Objects = 17
DataStore function (0x0202)
    Max Tables = 12, Max Size Tables = 12582912, Table size alignment = 4096
OPAL 2.0 function (0x0203)
    Base comID = 0x0abc, Initial PIN = 0x00, Reverted PIN = 0x00, comIDs = 2
    Locking Admins = 4, Locking Users = 18, Range Crossing = Y
**** 1 **** Unknown function codes IGNORED

TPer Properties:
  MaxComPacketSize = 32768  MaxResponseComPacketSize = 16384
  MaxPacketSize = 32748  MaxIndTokenSize = 32000  MaxPackets = 1
  MaxSubpackets = 1  MaxMethods = 1  MaxAuthentications = 6
  MaxSessions = 1  MaxTransactionLimit = 1  DefSessionTimeout = 90000
  MinSessionTimeout = 250
Host Properties:

  MaxComPacketSize = 2048  MaxResponseComPacketSize = 2048  MaxPacketSize = 2028
  MaxIndTokenSize = 1992  MaxPackets = 1  MaxSubpackets = 1
  MaxMethods = 1
`;

const SED_SECTIONS = {
  "Locking Features": {
    "Locking Supported": "yes",
    "Locking Feature Enabled": "no",
    Locked: "no",
    "Media Encryption": "yes",
  },
  "SED OPAL V2.0": {
    "Range Crossing": 0,
    "Base Comid": 0x0abc,
    "Number of Comids": 2,
    "Number of Admin Authorities": 4,
    "Number of User Authorities": 18,
    "Init pin": 0,
    "Revert pin": 0,
  },
  "SED TPER": { "Sync Supported": "yes", "Async Supported": "no", "ComID Management Supported": "no" },
  "SED Geometry": {
    "Alignment Required": "yes",
    "Logical Block Size": 4096,
    "Alignment Granularity": hex(16),
    "Lowest Aligned LBA": 0,
  },
  "Single User Mode (SUM)": { "Number of Locking Objects": 17, "Any Locking Objects in SUM?": "no" },
  "Data Store Table": {
    "Number of Tables Supported": 12,
    "Max Size of Tables": 0xc00000,
    "Table Size Alignment": 4096,
  },
  "SED Block SID Authentication": { "SID value equal MSID": "no", "SID auth blocked": "no" },
};

export const SED_DISCOVER = Object.entries(SED_SECTIONS)
  .map(
    ([title, rows]) =>
      `${title}:\n${Object.entries(rows)
        .map(([label, value]) => `\t${label.padEnd(32)}: ${value}\n`)
        .join("")}`,
  )
  .join("\n");

const CONTROLLER = {
  vid: 0x1abc,
  ssvid: 0x1def,
  sn: SERIAL.padEnd(20),
  mn: "Acme Rapid 9 2TB".padEnd(40),
  fr: "AR9 1.02",
  rab: 2,
  ieee: 0x001234,
  mdts: 7,
  oacs: 0x1b,
  tnvmcap: 2_048_408_248_320,
  rpmbs: 0,
  sanicap: 0x40000003,
  nn: 32,
  fna: 4,
  nwpc: 1,
  mnan: 4,
  subnqn: `nqn.2020-01.example.acme:${SERIAL}`,
};
const IN_HEX = ["vid", "ssvid", "oacs", "sanicap", "fna", "nsze", "flbas"];
const asText = (fields) =>
  Object.entries(fields)
    .map(([key, value]) => `${key.padEnd(10)}: ${IN_HEX.includes(key) ? `0x${hex(value)}` : value}\n`)
    .join("");

export const ID_CTRL = `NVME Identify Controller:\n${asText({ ...CONTROLLER, ieee: hex(CONTROLLER.ieee, 6) })}`;
export const ID_CTRL_JSON = `${JSON.stringify(CONTROLLER, undefined, 2)}\n`;

const NAMESPACE = { nsze: 500_099_670, flbas: 1, nguid: "5e".repeat(16), eui64: "0012340badc0ffee" };
export const ID_NS = `NVME Identify Namespace 1:\n${asText(NAMESPACE)}lbaf  0 : ms:0   lbads:9  rp:0x2
lbaf  1 : ms:0   lbads:12 rp:0 (in use)
`;
const lbafs = [9, 12].map((ds) => ({ ms: 0, ds, rp: 0 }));
export const ID_NS_JSON = `${JSON.stringify({ ...NAMESPACE, lbafs }, undefined, 2)}\n`;

function dump(bytes, row) {
  const text = (part) => part.toString("latin1").replace(/[^ -~]/g, ".");
  const groups = (part, size) => chunks(part.toString("hex"), 2 * size).join(" ");
  return chunks(bytes, 16).map((part, index) => row(16 * index, (size) => groups(part, size), text(part)));
}

/** With the rows that repeat the one above left out. */
function hexdump(bytes) {
  const rows = dump(bytes, (at, groups, text) => [
    hex(at, 8),
    `${groups(1)
      .replace(/^.{23}/, "$& ")
      .padEnd(49)} |${text}|`,
  ]);
  const lines = rows.map(([at, row], index) => (row === rows[index - 1]?.[1] ? "*" : `${at}  ${row}`));
  return [...lines.filter((line, index) => line !== lines[index - 1]), hex(bytes.length, 8)];
}

export const DUMPS = {
  "plain hex": (bytes) => [bytes.toString("hex")],
  "xxd -p": (bytes) => chunks(bytes.toString("hex"), 60),
  "bytes in capitals": (bytes) => dump(bytes, (_, groups) => groups(1).toUpperCase()),
  "words with no offsets": (bytes) => dump(bytes, (_, groups) => groups(2)),
  xxd: (bytes) => dump(bytes, (at, groups, text) => `${hex(at, 8)}: ${groups(2).padEnd(39)}  ${text}`),
  "xxd -i": (bytes) => chunks([...bytes], 12).map((row) => row.map((byte) => `0x${hex(byte, 2)},`).join(" ")),
  "hexdump -C": hexdump,
  "sedutil's dump": (bytes) => dump(bytes, (at, groups, text) => `${hex(at, 4)} ${groups(4)}  ${text} `),
  "nvme security-recv": (bytes) => [
    "NVME Security Receive Command Success",
    "       0  1  2  3  4  5  6  7  8  9  a  b  c  d  e  f",
    ...dump(bytes, (at, groups, text) => `${hex(at, 4)}: ${groups(1)} "${text}"`),
  ],
  "a table with offsets in 0x": (bytes) =>
    dump(bytes, (at, groups, text) => ` 0x${hex(at, 3)}  ${groups(1).replaceAll(" ", "  ")}   ${text}`),
  "a list in Go": (bytes) => [`level 0: [${[...bytes].join(" ")}]`],
};

export const dumpOf = (form, bytes) => `${DUMPS[form](bytes).join("\n")}\n`;

export const imitationOf = (...parts) => imitate(readReport(Buffer.concat(parts.map((part) => Buffer.from(part)))));

export async function level0OfProfile(profile) {
  const drive = await createDrive({ profile: { ...profile, opal: { ...profile.opal, pinCost: 1 } } });
  const bytes = await new NvmeClient(drive.connect()).securityReceive({ protocol: 1, comId: 1 }, 2048);
  await drive.close();
  return bytes.subarray(0, 4 + bytes.readUInt32BE());
}
