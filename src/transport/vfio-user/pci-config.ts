import type { Profile } from "../../profile/schema.js";

export const CONFIG_SIZE = 4096;

/** BAR0 holds the registers, the doorbells, the MSI-X table and its pending bits, a page each. */
export const BAR0_SIZE = 0x4000;
export const MSIX_TABLE = 0x2000;
export const MSIX_PENDING = 0x3000;

const COMMAND = 0x04;
const STATUS = 0x06;
const BAR0 = 0x10;
const POWER = 0x40;
const MSIX = 0x50;
const EXPRESS = 0x60;
const POWER_CONTROL = POWER + 4;
const MSIX_CONTROL = MSIX + 2;
const DEVICE_CONTROL = EXPRESS + 8;

const MEMORY_ENABLE = 0x2;
const BUS_MASTER = 0x4;
const INTX_DISABLE = 0x400;
const INTX_STATUS = 0x8;
const MSIX_ENABLE = 0x8000;
const POWER_STATE = 0x3;
const D0 = 0;
const D3_HOT = 3;
const START_FUNCTION_RESET = 0x8000;
/** Link Capabilities: L0s and L1, which it leaves within 1 and 64 microseconds. */
const ASPM = 0x34c00;

type ConfigRegister = readonly [offset: number, size: number, initial: number, writable?: number];

function registers({ identity, nvme }: Profile, vectors: number): ConfigRegister[] {
  return [
    [0x00, 2, identity.pciVendorId],
    [0x02, 2, identity.pciDeviceId],
    [COMMAND, 2, 0, MEMORY_ENABLE | BUS_MASTER | INTX_DISABLE | 0x140], // and parity and SERR# reporting
    [STATUS, 2, 0x10], // has capabilities
    [0x08, 4, 0x01080201], // mass storage, non-volatile memory, NVMe; revision 1
    [0x0c, 1, 0, 0xff], // cache line size
    [BAR0, 4, 0, 2 ** 32 - BAR0_SIZE], // 32 bits wide, since SeaBIOS cannot boot from a BAR above 4 GiB
    [0x2c, 2, identity.pciSubsystemVendorId],
    [0x2e, 2, identity.pciSubsystemId],
    [0x34, 1, POWER],
    [0x3c, 1, 0, 0xff], // interrupt line
    [0x3d, 1, 1], // INTA#

    [POWER, 2, (MSIX << 8) | 0x01],
    [POWER + 2, 2, 3], // version 1.2; neither D1 nor D2
    [POWER_CONTROL, 2, 0x8, POWER_STATE], // No_Soft_Reset: state outlives D3hot

    [MSIX, 2, (EXPRESS << 8) | 0x11],
    [MSIX_CONTROL, 2, vectors - 1, MSIX_ENABLE | 0x4000], // and Function Mask, which the client applies
    [MSIX + 4, 4, MSIX_TABLE],
    [MSIX + 8, 4, MSIX_PENDING],

    [EXPRESS, 2, 0x10],
    [EXPRESS + 0x02, 2, 2], // version 2, an endpoint
    [EXPRESS + 0x04, 4, 0x10008fc1], // function level reset, role-based errors, any exit latency, 256-byte payloads
    [DEVICE_CONTROL, 2, 0x2810, 0x78ff],
    [EXPRESS + 0x0c, 4, 0x400043 | (nvme.aspm ? ASPM : 0)], // the link can do 8 GT/s on four lanes
    [EXPRESS + 0x10, 2, 0, 0xcb], // link control
    [EXPRESS + 0x12, 2, 0x43], // and does
    [EXPRESS + 0x24, 4, 0x10], // completion timeouts can be disabled
    [EXPRESS + 0x28, 2, 0, 0x10],
    [EXPRESS + 0x2c, 4, 0xe], // 2.5, 5 and 8 GT/s
    [EXPRESS + 0x30, 2, 3, 0xf], // target link speed
  ];
}

/** The configuration space of a PCIe function with one BAR, power management and MSI-X. */
export class PciConfig {
  readonly #initial = Buffer.alloc(CONFIG_SIZE);
  readonly #writable = Buffer.alloc(CONFIG_SIZE);
  readonly #bytes = Buffer.alloc(CONFIG_SIZE);
  /** Any of these bits of the Command register makes BAR0 answer. */
  #decodeBits = MEMORY_ENABLE;

  constructor(profile: Profile, vectors: number) {
    for (const [offset, size, initial, writable = 0] of registers(profile, vectors)) {
      this.#initial.writeUIntLE(initial, offset, size);
      this.#writable.writeUIntLE(writable, offset, size);
    }
    this.reset();
  }

  get decodesMemory(): boolean {
    return this.#powerState() === D0 && this.#has(COMMAND, this.#decodeBits);
  }

  /** For a client with no bus of its own, which sets Bus Master Enable and never Memory Space Enable. */
  decodeWhileMastering(): void {
    this.#decodeBits |= BUS_MASTER;
  }

  get hasAddress(): boolean {
    return this.#bytes.readUInt32LE(BAR0) !== 0;
  }

  get mastersBus(): boolean {
    return this.#powerState() === D0 && this.#has(COMMAND, BUS_MASTER);
  }

  get inD3(): boolean {
    return this.#powerState() === D3_HOT;
  }

  get msixEnabled(): boolean {
    return this.#has(MSIX_CONTROL, MSIX_ENABLE);
  }

  get intxEnabled(): boolean {
    return this.#powerState() === D0 && !this.#has(COMMAND, INTX_DISABLE);
  }

  #powerState(): number {
    return this.#bytes.readUInt8(POWER_CONTROL) & POWER_STATE;
  }

  reset(): void {
    this.#initial.copy(this.#bytes);
  }

  read(offset: number, count: number, intxPending: boolean): Buffer {
    this.#bytes.writeUInt8(this.#initial.readUInt8(STATUS) | (intxPending ? INTX_STATUS : 0), STATUS);
    return Buffer.from(this.#bytes.subarray(offset, offset + count));
  }

  /** Returns whether the write asks for a function level reset. */
  write(offset: number, data: Buffer): boolean {
    const powerControl = this.#bytes.readUInt8(POWER_CONTROL);
    for (const [index, byte] of data.entries()) {
      const writable = this.#writable.readUInt8(offset + index);
      this.#bytes.writeUInt8((this.#bytes.readUInt8(offset + index) & ~writable) | (byte & writable), offset + index);
    }
    // A request for an unsupported power state is discarded.
    if (this.#powerState() !== D0 && this.#powerState() !== D3_HOT) this.#bytes.writeUInt8(powerControl, POWER_CONTROL);
    return (((data[DEVICE_CONTROL + 1 - offset] ?? 0) << 8) & START_FUNCTION_RESET) !== 0;
  }

  #has(offset: number, mask: number): boolean {
    return (this.#bytes.readUInt16LE(offset) & mask) !== 0;
  }
}
