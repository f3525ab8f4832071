// When q35 wakes from S3, SeaBIOS 1.17 leaves the chipset's power management registers unmapped, so that the guest can
// neither sleep again nor power off. This ACPI table puts them back, under any kernel. It is this ASL, assembled:
//
//   Scope (\_SB.PCI0.SF8) { OperationRegion (LPCR, PCI_Config, 0x40, 8)  Field (LPCR, DWordAcc) { PMBA, 32, ACTL, 32 } }
//   OperationRegion (GPER, SystemIO, 0x628, 1)  Field (GPER, ByteAcc) { GPEN, 8 }
//   Name (SAV0, 0) ...
//   Method (_PTS, 1) { SAV0 = \_SB.PCI0.SF8.PMBA ... }
//   Method (_WAK, 1) { \_SB.PCI0.SF8.PMBA = SAV0 ...  Return (Package () { 0, 0 }) }

type Aml = readonly number[];

/** ACPI 6.5, 20.3. */
const Op = {
  Zero: 0x00,
  Name: 0x08,
  Word: 0x0b,
  Scope: 0x10,
  Package: 0x12,
  Method: 0x14,
  MultiName: 0x2f,
  Extended: 0x5b,
  Root: 0x5c,
  Store: 0x70,
  Region: 0x80,
  Field: 0x81,
  Return: 0xa4,
} as const;
const SYSTEM_IO = 1;
const PCI_CONFIG = 2;
const HEADER_SIZE = 36;

/** QEMU's name for the ICH9's LPC bridge, 00:1f.0. Its PMBASE and ACPI_CNTL registers lie at 40h and 44h. */
const LPC = ["_SB_", "PCI0", "SF8_"];
const PMBASE = 0x40;
/** The enable bits of the general purpose events, such as PCI hot-plug, which Linux sets before _WAK has mapped them. */
const GPE0_EN = 0x628;

const name = (segment: string): Aml => [...Buffer.from(segment)];
const path = (...segments: string[]): Aml => [Op.Root, Op.MultiName, segments.length, ...segments.flatMap(name)];
const word = (value: number): Aml => [Op.Word, value & 0xff, value >> 8];

/** Prefixes a body with its length, in the form of two bytes (20.2.4). */
function sized(...body: Aml[]): Aml {
  const length = body.flat().length + 2;
  return [0x40 | (length & 0xf), length >> 4, ...body.flat()];
}

function registers(region: string, space: number, offset: number, bytes: 1 | 4, fields: readonly string[]): Aml {
  const access = bytes === 1 ? 1 : 3;
  return [
    ...[Op.Extended, Op.Region, ...name(region), space, ...word(offset), ...word(bytes * fields.length)],
    ...[Op.Extended, Op.Field, ...sized(name(region), [access], ...fields.map((field) => [...name(field), bytes * 8]))],
  ];
}

function method(methodName: string, ...statements: Aml[]): Aml {
  const argumentCount = 1;
  return [Op.Method, ...sized(name(methodName), [argumentCount], ...statements)];
}

/** An SSDT, for QEMU's `-acpitable`, which fills the checksum in. */
export function wakeTable(): Buffer {
  const kept = [path(...LPC, "PMBA"), path(...LPC, "ACTL"), name("GPEN")];
  const copies = kept.map((register, index) => ({ register, copy: name(`SAV${index}`) }));
  const success = [Op.Return, Op.Package, ...sized([2, Op.Zero, Op.Zero])];
  const body = [
    ...[Op.Scope, ...sized(path(...LPC), registers("LPCR", PCI_CONFIG, PMBASE, 4, ["PMBA", "ACTL"]))],
    ...registers("GPER", SYSTEM_IO, GPE0_EN, 1, ["GPEN"]),
    ...copies.flatMap(({ copy }) => [Op.Name, ...copy, Op.Zero]),
    ...method("_PTS", ...copies.map(({ register, copy }) => [Op.Store, ...register, ...copy])),
    ...method("_WAK", ...copies.map(({ register, copy }) => [Op.Store, ...copy, ...register]), success),
  ];
  const header = Buffer.alloc(HEADER_SIZE);
  header.write("SSDT");
  header.writeUInt32LE(HEADER_SIZE + body.length, 4);
  header.writeUInt8(1, 8);
  header.write("OPALDRWAKE    ", 10);
  return Buffer.concat([header, Buffer.from(body)]);
}
