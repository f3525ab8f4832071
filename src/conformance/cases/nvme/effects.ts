// Identify, the Commands Supported and Effects log and the commands themselves tell one story.
import { Cns } from "../../../nvme/spec/identify.js";
import type { NvmeCommand } from "../../../nvme/spec/initiator.js";
import { Effect } from "../../../nvme/spec/logs.js";
import { AdminOpcode, type CommandSet, IoOpcode, opcodeName } from "../../../nvme/spec/opcodes.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { blockCommands } from "../io-steps.js";
import { isSince, isSupported, readEffects } from "./steps.js";

export const effectsCases = group("nvme/effects");
const { check } = effectsCases;

const LOG = "NVMe Commands Supported and Effects";
const BOTH = `${LOG}, NVMe Identify Controller`;
/** Assigned in neither set, and it moves no data. */
const RESERVED_OPCODE = 0x70;

/** A field of Identify Controller, and by mask the opcodes that it announces. */
interface Announcer {
  readonly name: string;
  readonly offset: number;
  readonly opcodes: Readonly<Record<number, readonly number[]>>;
}

const OACS: Announcer = {
  name: "OACS",
  offset: 256,
  opcodes: {
    1: [AdminOpcode.SecuritySend, AdminOpcode.SecurityReceive],
    2: [AdminOpcode.FormatNvm],
    4: [AdminOpcode.FirmwareCommit, AdminOpcode.FirmwareImageDownload],
    8: [AdminOpcode.NamespaceManagement, AdminOpcode.NamespaceAttachment],
    16: [AdminOpcode.DeviceSelfTest],
    256: [AdminOpcode.DoorbellBufferConfig],
    512: [AdminOpcode.GetLbaStatus],
  },
};
const SANICAP: Announcer = { name: "SANICAP", offset: 328, opcodes: { 7: [AdminOpcode.Sanitize] } };
const ONCS: Announcer = {
  name: "ONCS",
  offset: 520,
  opcodes: {
    1: [IoOpcode.Compare],
    2: [IoOpcode.WriteUncorrectable],
    4: [IoOpcode.DatasetManagement],
    8: [IoOpcode.WriteZeroes],
    // The four commands of reservations.
    32: [0x0d, 0x0e, 0x11, 0x15],
    128: [IoOpcode.Verify],
    256: [IoOpcode.Copy],
  },
};

/** `mayHaveMore` says which opcodes may be in the log without their bit. */
async function expectAgreement(
  t: Fixture,
  set: CommandSet,
  { name, offset, opcodes }: Announcer,
  mayHaveMore: (opcode: number) => boolean = () => false,
): Promise<void> {
  const effects = (await readEffects(t))[set];
  const field = (await t.nvme.identify(Cns.Controller)).readUInt16LE(offset);
  for (const [mask, announced] of Object.entries(opcodes)) {
    const isAnnounced = (field & Number(mask)) !== 0;
    for (const opcode of announced.filter((one) => isAnnounced || !mayHaveMore(one))) {
      const step = `CSUPP of ${opcodeName(set, opcode)}, which ${name} ${isAnnounced ? "announces" : "leaves out"}`;
      expectEqual(step, isSupported(effects[opcode]), isAnnounced);
    }
  }
}

check("mandatory", LOG, "the log lists the commands that every host needs", async (t) => {
  const effects = await readEffects(t);
  const { GetLogPage, Identify, Abort, SetFeatures, GetFeatures, AsyncEventRequest } = AdminOpcode;
  const needed: [CommandSet, number[]][] = [
    ["admin", [GetLogPage, Identify, Abort, SetFeatures, GetFeatures, AsyncEventRequest]],
    ["io", [IoOpcode.Flush, IoOpcode.Write, IoOpcode.Read]],
  ];
  for (const [set, opcodes] of needed) {
    for (const opcode of opcodes)
      expectEqual(`CSUPP of ${opcodeName(set, opcode)}`, isSupported(effects[set][opcode]), true);
  }
});

check("admin", BOTH, "OACS and SANICAP agree with the log", async (t) => {
  // A drive may attach namespaces that it cannot create.
  await expectAgreement(t, "admin", OACS, (opcode) => opcode === AdminOpcode.NamespaceAttachment);
  await expectAgreement(t, "admin", SANICAP);
});

check("io", BOTH, "ONCS agrees with the log", async (t) => {
  // From 2.0 on, a size limit in CNS 06h can announce a command too.
  await expectAgreement(t, "io", ONCS, () => isSince(t.can, 2, 0));
});

check(
  "changes",
  LOG,
  "the commands that change blocks or the set of namespaces say so, and Read does not",
  async (t) => {
    const effects = await readEffects(t);
    const wanted: [CommandSet, number, string, number][] = [
      ["io", IoOpcode.Write, "LBCC", Effect.BlockContent],
      ["io", IoOpcode.WriteZeroes, "LBCC", Effect.BlockContent],
      ["io", IoOpcode.Copy, "LBCC", Effect.BlockContent],
      ["admin", AdminOpcode.FormatNvm, "LBCC", Effect.BlockContent],
      ["admin", AdminOpcode.Sanitize, "LBCC", Effect.BlockContent],
      ["admin", AdminOpcode.NamespaceAttachment, "NIC", Effect.NamespaceInventory],
    ];
    for (const [set, opcode, name, bit] of wanted) {
      const entry = effects[set][opcode] ?? 0;
      if (isSupported(entry)) expectEqual(`${name} of ${opcodeName(set, opcode)}`, (entry & bit) !== 0, true);
    }
    expectEqual("LBCC of Read", ((effects.io[IoOpcode.Read] ?? 0) & Effect.BlockContent) !== 0, false);
  },
);

check("announced", "NVMe Identify Controller", "each I/O command that ONCS announces works", async (t) => {
  await t.disk.fill(0);
  t.afterwards(() => t.disk.fill(0));
  await t.disk.write(t.disk.lbaOf(0) + 1);
  for (const { name, run } of await blockCommands(t, t.disk, 0)) await expectNvme(name, run(), "Success");
});

check("unlisted", LOG, "an optional command that the log leaves out is Invalid Command Opcode", async (t) => {
  const effects = await readEffects(t);
  const { nsid } = t.disk;
  // The admin commands have reserved values, so that a drive that does know them does nothing.
  const probes: [CommandSet, NvmeCommand][] = [
    ["admin", { opcode: AdminOpcode.FormatNvm, nsid, cdw10: 0xe00 }],
    ["admin", { opcode: AdminOpcode.Sanitize }],
    ["admin", { opcode: AdminOpcode.DeviceSelfTest }],
    ["admin", { opcode: AdminOpcode.NamespaceManagement, cdw10: 0xf }],
    ["admin", { opcode: AdminOpcode.GetLbaStatus, nsid, cdw12: 1, receive: 8 }],
    ["io", { opcode: IoOpcode.Verify, nsid }],
    ["io", { opcode: IoOpcode.WriteZeroes, nsid }],
  ];
  const unlisted = probes.filter(([set, { opcode }]) => !isSupported(effects[set][opcode]));
  if (unlisted.length === 0) throw new Skip("the drive has all the optional commands that are tried");
  for (const [set, command] of unlisted)
    await expectNvme(opcodeName(set, command.opcode), t.nvme[set](command), "InvalidOpcode");
});

check("reserved-opcode", "NVMe Status codes", "a reserved opcode is Invalid Command Opcode", async (t) => {
  await expectNvme("admin opcode 70h", t.nvme.admin({ opcode: RESERVED_OPCODE }), "InvalidOpcode");
  await expectNvme("I/O opcode 70h", t.nvme.io({ opcode: RESERVED_OPCODE, nsid: t.disk.nsid }), "InvalidOpcode");
});
