// The RPMB's targets, and the frames that they answer (NVMe Base 2.2, 8.1.21).
import { createHmac, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { type DataBuffer, gather } from "../../../media/data-buffer.js";
import type { Profile } from "../../../profile/schema.js";
import { type Change, type Store, StoreError } from "../../../store/store.js";
import type { Decoded } from "../../../support/layout.js";
import { NvmeError } from "../../error.js";
import { dword, type SavedField, savedField } from "../../saved/field.js";
import type { SavedState } from "../../saved/saved-state.js";
import {
  RPMB_COUNTER_EXPIRED,
  RPMB_MAC_START,
  RPMB_SECTOR_SIZE,
  RpmbRequest,
  RpmbResult,
  rpmbConfiguration,
  rpmbFrame,
  WriteProtectionPermit,
} from "../../spec/rpmb.js";

/** With at most 7 sectors a frame fits one page, so it can be fetched before its length is known. */
export const RPMB_ACCESS_SECTORS = 7;
const LAST_COUNT = 0xffffffff;
const NO_DATA = Buffer.alloc(0);
const ALL_PERMITS = WriteProtectionPermit.UntilPowerCycle | WriteProtectionPermit.Permanent;

const OFFERED_PERMITS = {
  none: 0,
  basic: 0,
  "until-power-cycle": WriteProtectionPermit.UntilPowerCycle,
  permanent: WriteProtectionPermit.Permanent,
  all: ALL_PERMITS,
} as const;

const stateSchema = z.strictObject({
  targets: z.array(z.strictObject({ key: z.hex().length(64).nullable(), counter: dword })).max(7),
  configurationCounter: dword,
});

type State = z.output<typeof stateSchema>;

export const RPMB_STATE: SavedField<State> = savedField<State>({
  key: "rpmb",
  onEveryDrive: true,
  schema: ({ nvme }) =>
    stateSchema.refine(({ targets }) => targets.length === nvme.rpmbTargets, "RPMB targets do not fit the profile"),
  initial: ({ nvme }) => ({
    targets: Array.from({ length: nvme.rpmbTargets }, () => ({ key: null, counter: 0 })),
    configurationCounter: 0,
  }),
});

type Header = Decoded<typeof rpmbFrame>;
type Target = State["targets"][number];

/** A request, with the bytes that its MAC covers. */
interface Frame extends Header {
  readonly signed: Buffer;
  readonly data: Buffer;
}

function mac(key: string, signed: Buffer): Buffer {
  return createHmac("sha256", Buffer.from(key, "hex")).update(signed).digest();
}

function fitsOneAccess(sectors: number): boolean {
  return sectors >= 1 && sectors <= RPMB_ACCESS_SECTORS;
}

/** nvme-cli gives a transfer length of 0, so then the frame alone says how long it is. */
function fetchFrame(source: DataBuffer, transferLength: number): Frame {
  const fetch = (length: number): Buffer => {
    if (transferLength === 0 || transferLength >= length) return gather(source, length);
    throw new NvmeError("InvalidField", `the RPMB frame needs ${length} bytes and the transfer has ${transferLength}`);
  };
  const head = fetch(rpmbFrame.size);
  const header = rpmbFrame.decode(head);
  const writes = header.type === RpmbRequest.WriteData || header.type === RpmbRequest.WriteConfiguration;
  const length = writes && fitsOneAccess(header.sectors) ? header.sectors * RPMB_SECTOR_SIZE : 0;
  const data = fetch(rpmbFrame.size + length).subarray(rpmbFrame.size);
  return { ...header, data, signed: Buffer.concat([head.subarray(RPMB_MAC_START), data]) };
}

export class RpmbTargets {
  /** Byte 2 of the Device Configuration Block. A Controller Level Reset clears it. */
  permits = 0;
  /** By target: what Security Receive returns, and what a Result Read request brings back. */
  readonly #responses = new Map<number, Buffer>();
  readonly #writeResults = new Map<number, Buffer>();

  constructor(
    private readonly store: Store,
    private readonly saved: SavedState,
    private readonly profile: Profile,
  ) {}

  async send(target: number, source: DataBuffer, transferLength: number): Promise<void> {
    this.#target(target);
    const request = fetchFrame(source, transferLength);
    if (request.target !== target)
      throw new NvmeError("InvalidField", "the RPMB frame and NSSF name different targets");
    this.#responses.set(target, await this.#answer(request));
  }

  response(target: number): Buffer {
    this.#target(target);
    return this.#responses.get(target) ?? rpmbFrame.encode({ target, result: RpmbResult.GeneralFailure });
  }

  get #state(): State {
    return this.saved.get(RPMB_STATE);
  }

  #target(index: number): Target {
    const target = this.#state.targets[index];
    if (!target) throw new NvmeError("InvalidField", `there is no RPMB target ${index}`);
    return target;
  }

  async #answer(request: Frame): Promise<Buffer> {
    const { target, nonce, address } = request;
    const unanswerable = rpmbFrame.encode({ target, result: RpmbResult.GeneralFailure });
    switch (request.type) {
      case RpmbRequest.ProgramKey: {
        const result = await this.#commit((change) => this.#programKey(change, request));
        return this.#remember(target, rpmbFrame.encode({ target, result, type: request.type << 8 }));
      }
      case RpmbRequest.WriteData: {
        const result = await this.#commit((change) => this.#writeData(change, request));
        return this.#remember(target, this.#respond(request, { result, address, counter: this.#counter(request) }));
      }
      case RpmbRequest.WriteConfiguration: {
        const result = await this.#commit((change) => this.#writeConfiguration(change, request));
        return this.#remember(target, this.#respond(request, { result, counter: this.#counter(request) }));
      }
      case RpmbRequest.ReadCounter:
        return this.#respond(request, { result: this.#keyResult(request), nonce, counter: this.#counter(request) });
      case RpmbRequest.ReadData:
        return this.#readData(request);
      case RpmbRequest.ReadConfiguration: {
        const result = this.#configurationResult(request);
        const block = rpmbConfiguration.encode({ permits: result === RpmbResult.Success ? this.permits : 0 });
        return this.#respond(request, { result, nonce, counter: this.#counter(request), sectors: 1 }, block);
      }
      case RpmbRequest.ReadResult:
        return this.#writeResults.get(target) ?? unanswerable;
      default:
        return unanswerable;
    }
  }

  #remember(target: number, response: Buffer): Buffer {
    this.#writeResults.set(target, response);
    return response;
  }

  /** The Device Configuration Block has a write counter of its own. */
  #counter({ type, target }: Frame): number {
    const configures = type === RpmbRequest.WriteConfiguration || type === RpmbRequest.ReadConfiguration;
    return configures ? this.#state.configurationCounter : this.#target(target).counter;
  }

  #respond(request: Frame, fields: Partial<Header> & Pick<Header, "result">, data: Buffer = NO_DATA): Buffer {
    const { target, type } = request;
    const result = fields.result | (this.#counter(request) === LAST_COUNT ? RPMB_COUNTER_EXPIRED : 0);
    const header = { ...fields, target, result, type: type << 8 };
    const { key } = this.#target(target);
    const signed = Buffer.concat([rpmbFrame.encode(header).subarray(RPMB_MAC_START), data]);
    return Buffer.concat([rpmbFrame.encode({ ...header, mac: key === null ? undefined : mac(key, signed) }), data]);
  }

  /** Checks and commit share one update, so two copies of a request cannot both pass the counter. */
  #commit(work: (change: Change) => number): Promise<number> {
    return this.store.update(work).catch((error: unknown) => {
      if (error instanceof StoreError) return RpmbResult.WriteFailure;
      throw error;
    });
  }

  #putTarget(change: Change, index: number, edit: Partial<Target>): void {
    const targets = this.#state.targets.with(index, { ...this.#target(index), ...edit });
    this.saved.put(change, RPMB_STATE.set({ ...this.#state, targets }));
  }

  #programKey(change: Change, request: Frame): number {
    if (this.#target(request.target).key !== null) return RpmbResult.WriteFailure;
    this.#putTarget(change, request.target, { key: request.mac.toString("hex") });
    return RpmbResult.Success;
  }

  #writeData(change: Change, request: Frame): number {
    const result =
      this.#keyResult(request) ||
      this.#expiryResult(request) ||
      this.#addressResult(request) ||
      this.#authenticationResult(request);
    if (result !== RpmbResult.Success) return result;
    change.writeBytes(`rpmb-${request.target}`, request.address * RPMB_SECTOR_SIZE, request.data);
    this.#putTarget(change, request.target, { counter: request.counter + 1 });
    return result;
  }

  #writeConfiguration(change: Change, request: Frame): number {
    const result =
      this.#configurationResult(request) ||
      this.#expiryResult(request) ||
      (request.sectors === 1 ? this.#authenticationResult(request) : RpmbResult.GeneralFailure);
    if (result !== RpmbResult.Success) return result;
    const { bootProtection, bootLocks, permits } = rpmbConfiguration.decode(request.data);
    // There are no boot partitions to protect.
    if (bootProtection & 0x1 || bootLocks & 0x3) return RpmbResult.WriteFailure;
    if (permits & ALL_PERMITS & ~OFFERED_PERMITS[this.profile.nvme.writeProtection])
      return RpmbResult.InvalidConfiguration;
    this.saved.put(change, RPMB_STATE.set({ ...this.#state, configurationCounter: request.counter + 1 }));
    change.onCommit(() => {
      this.permits = permits & ALL_PERMITS;
    });
    return result;
  }

  async #readData(request: Frame): Promise<Buffer> {
    const { target, nonce, address } = request;
    const sectors = fitsOneAccess(request.sectors) ? request.sectors : 0;
    const length = sectors * RPMB_SECTOR_SIZE;
    const respond = (result: number, data: Buffer = Buffer.alloc(length)): Buffer =>
      this.#respond(request, { result, nonce, address, sectors }, data);
    const result = this.#keyResult(request) || this.#addressResult(request);
    if (result !== RpmbResult.Success) return respond(result);
    return this.store.readBytes(`rpmb-${target}`, address * RPMB_SECTOR_SIZE, length).then(
      (data) => respond(result, data),
      () => respond(RpmbResult.ReadFailure),
    );
  }

  #keyResult({ target }: Frame): number {
    return this.#target(target).key === null ? RpmbResult.NoKey : RpmbResult.Success;
  }

  #configurationResult(request: Frame): number {
    return request.target === 0 ? this.#keyResult(request) : RpmbResult.InvalidConfiguration;
  }

  #expiryResult(request: Frame): number {
    return this.#counter(request) === LAST_COUNT ? RpmbResult.WriteFailure : RpmbResult.Success;
  }

  #addressResult({ address, sectors }: Frame): number {
    if ((address + sectors) * RPMB_SECTOR_SIZE > this.profile.nvme.rpmbSize) return RpmbResult.AddressFailure;
    return fitsOneAccess(sectors) ? RpmbResult.Success : RpmbResult.GeneralFailure;
  }

  #authenticationResult(request: Frame): number {
    const { key } = this.#target(request.target);
    if (key === null || !timingSafeEqual(mac(key, request.signed), request.mac))
      return RpmbResult.AuthenticationFailure;
    return request.counter === this.#counter(request) ? RpmbResult.Success : RpmbResult.CounterFailure;
  }
}
