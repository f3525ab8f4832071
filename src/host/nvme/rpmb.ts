import { createHmac, randomBytes } from "node:crypto";
import { SecurityProtocol } from "../../nvme/spec/admin.js";
import {
  RPMB_COUNTER_EXPIRED,
  RPMB_MAC_START,
  RPMB_SECTOR_SIZE,
  RPMB_SPSP,
  RpmbRequest,
  RpmbResult,
  rpmbConfiguration,
  rpmbFrame,
} from "../../nvme/spec/rpmb.js";
import { UserError } from "../../support/errors.js";
import type { Decoded } from "../../support/layout.js";
import { Secret } from "../../support/secret.js";
import { hex } from "../../support/text.js";
import { ProtocolError } from "../errors.js";
import type { NvmeClient, SecurityAddress } from "./client.js";

const NONCE_SIZE = 16;

type Frame = Decoded<typeof rpmbFrame>;
type Response = Frame & { readonly data: Buffer };

/** The RPMB refused a request in its response frame. */
export class RpmbError extends UserError {
  override readonly name = "RpmbError";

  constructor(readonly result: number) {
    const name = Object.entries(RpmbResult).find(([, code]) => code === (result & ~RPMB_COUNTER_EXPIRED))?.[0];
    super(`the RPMB refused the request: ${name ?? "result"} (${hex(result, 4)}h)`);
  }
}

/** One RPMB target, for a host that knows its key. Every response's type, nonce and MAC are checked. */
export class RpmbClient {
  readonly #nvme: NvmeClient;
  readonly #key: Secret;
  readonly #target: number;
  readonly #address: SecurityAddress;

  constructor(nvme: NvmeClient, key: Uint8Array, target = 0) {
    this.#nvme = nvme;
    this.#key = new Secret(key);
    this.#target = target;
    this.#address = { protocol: SecurityProtocol.Rpmb, comId: RPMB_SPSP, nssf: target };
  }

  /** Can be done once, and never undone. */
  async programKey(): Promise<void> {
    await this.#send({ type: RpmbRequest.ProgramKey, mac: this.#key.reveal() });
    await this.#send({ type: RpmbRequest.ReadResult });
    await this.#receive(RpmbRequest.ProgramKey, 0);
  }

  async readCounter(): Promise<number> {
    return (await this.#ask({ type: RpmbRequest.ReadCounter, sectors: 0 })).counter;
  }

  async read(address: number, sectors: number): Promise<Buffer> {
    return (await this.#ask({ type: RpmbRequest.ReadData, address, sectors })).data;
  }

  /** `wrong` takes the place of the right counter or MAC, to see the request refused. */
  async write(address: number, data: Buffer, wrong: { counter?: number; mac?: Buffer } = {}): Promise<void> {
    await this.#write({ type: RpmbRequest.WriteData, address, counter: await this.readCounter(), ...wrong }, data);
  }

  /** The Device Configuration Block's `WriteProtectionPermit` bits. */
  async permits(): Promise<number> {
    return rpmbConfiguration.decode((await this.#readConfiguration()).data).permits;
  }

  async setPermits(permits: number): Promise<void> {
    const { counter, data } = await this.#readConfiguration();
    const block = rpmbConfiguration.encode({ ...rpmbConfiguration.decode(data), permits });
    await this.#write({ type: RpmbRequest.WriteConfiguration, counter }, block);
  }

  #readConfiguration(): Promise<Response> {
    return this.#ask({ type: RpmbRequest.ReadConfiguration, sectors: 1 });
  }

  async #ask(request: Pick<Frame, "type" | "sectors"> & Partial<Frame>): Promise<Response> {
    const nonce = randomBytes(NONCE_SIZE);
    await this.#send({ ...request, nonce });
    const response = await this.#receive(request.type, request.sectors);
    if (!response.nonce.equals(nonce)) throw new ProtocolError("the RPMB's response has another nonce");
    return response;
  }

  async #write(request: Pick<Frame, "type" | "counter"> & Partial<Frame>, data: Buffer): Promise<void> {
    const header = { ...request, sectors: data.length / RPMB_SECTOR_SIZE };
    await this.#send({ mac: this.#mac(this.#encode(header, data)), ...header }, data);
    await this.#send({ type: RpmbRequest.ReadResult });
    const { counter } = await this.#receive(request.type, 0);
    if (counter !== request.counter + 1) throw new ProtocolError("the RPMB's write counter did not advance by one");
  }

  #send(header: Partial<Frame>, data?: Buffer): Promise<void> {
    return this.#nvme.securitySend(this.#address, this.#encode(header, data));
  }

  async #receive(request: number, sectors: number): Promise<Response> {
    const bytes = await this.#nvme.securityReceive(this.#address, rpmbFrame.size + sectors * RPMB_SECTOR_SIZE);
    const frame = rpmbFrame.decode(bytes);
    if ((frame.result & ~RPMB_COUNTER_EXPIRED) !== RpmbResult.Success) throw new RpmbError(frame.result);
    if (frame.type !== request << 8) throw new ProtocolError(`the RPMB answered with type ${hex(frame.type, 4)}h`);
    // The answer to programming the key is the one response that has no MAC.
    if (request !== RpmbRequest.ProgramKey && !frame.mac.equals(this.#mac(bytes))) {
      throw new ProtocolError("the RPMB's response has a wrong MAC; is the key the right one?");
    }
    return { ...frame, data: bytes.subarray(rpmbFrame.size) };
  }

  #encode(header: Partial<Frame>, data: Buffer = Buffer.alloc(0)): Buffer {
    return Buffer.concat([rpmbFrame.encode({ ...header, target: this.#target }), data]);
  }

  #mac(frame: Buffer): Buffer {
    return createHmac("sha256", this.#key.reveal()).update(frame.subarray(RPMB_MAC_START)).digest();
  }
}
