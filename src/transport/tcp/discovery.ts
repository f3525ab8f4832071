import { isIPv6 } from "node:net";
import { scatter } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import type { Controller, Request } from "../../nvme/ports.js";
import { FeatureId } from "../../nvme/spec/features.js";
import { Cns, ControllerType, identifyController, SglSupport } from "../../nvme/spec/identify.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import {
  Configuration,
  ControllerStatus,
  capabilities,
  NVME_VERSION,
  PAGE_SIZE,
  Register,
} from "../../nvme/spec/registers.js";
import { Status } from "../../nvme/spec/status.js";
import type { Profile } from "../../profile/schema.js";
import type { Clock } from "../../support/clock.js";
import {
  AddressFamily,
  DISCOVERY_LOG,
  DISCOVERY_NQN,
  DYNAMIC_CONTROLLER,
  discoveryEntry,
  discoveryHeader,
  SUBSYSTEM_TYPE_NVM,
  TRANSPORT_TCP,
} from "./spec/fabrics.js";

/** How long a host that asked for no keep-alive may stay silent (NVMe over Fabrics 1.1, 5). */
const IDLE_TIMEOUT_MS = 120_000;
const KEEP_ALIVE_GRANULARITY = 10;
/** Discovery controllers share nothing, and no command names one. */
const CONTROLLER_ID = 1;

/** What an association needs of its controller. */
export type FabricsController = Pick<
  Controller,
  "id" | "ioQueueCount" | "submit" | "readRegister" | "writeRegister" | "setKeepAliveTimeout" | "queueDropped" | "close"
>;

export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

/** Tells a host where the drive is. Its log has a record for each port, and never changes. */
export class DiscoveryController implements FabricsController {
  readonly id = CONTROLLER_ID;
  readonly ioQueueCount = 0;
  readonly #profile: Profile;
  readonly #findEndpoints: () => Promise<Endpoint[]>;
  readonly #clock: Clock;
  readonly #expired: () => void;
  #endpoints: Promise<Endpoint[]> | undefined;
  #configuration = 0;
  #keepAliveMs = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(profile: Profile, findEndpoints: () => Promise<Endpoint[]>, clock: Clock, expired: () => void) {
    this.#profile = profile;
    this.#findEndpoints = findEndpoints;
    this.#clock = clock;
    this.#expired = expired;
  }

  readRegister(offset: number): number {
    if (offset === Register.Capabilities || offset === Register.CapabilitiesHigh) {
      const maxQueueEntries0Based = this.#profile.nvme.queueEntries - 1;
      const fields = { maxQueueEntries0Based, contiguousQueuesRequired: true, timeout: 1, nvmCommandSet: true };
      return capabilities.encode(fields).readUInt32LE(offset);
    }
    if (offset === Register.Version) return NVME_VERSION;
    if (offset === Register.Configuration) return this.#configuration;
    if (offset !== Register.Status) return 0;
    const ready = this.#configuration & Configuration.Enable ? ControllerStatus.Ready : 0;
    return ready | (this.#configuration & Configuration.Shutdown ? ControllerStatus.ShutdownComplete : 0);
  }

  writeRegister(offset: number, value: number): void {
    if (offset === Register.Configuration) this.#configuration = value;
  }

  setKeepAliveTimeout(milliseconds: number): void {
    this.#keepAliveMs = milliseconds;
    this.#restartTimer();
  }

  submit(request: Request): void {
    this.#restartTimer();
    if (request.command.opcode === AdminOpcode.AsyncEventRequest) return;
    this.#run(request).then(
      (result) => request.complete(Status.Success, result),
      (error) => request.complete(error instanceof NvmeError ? error.statusField : Status.InternalError, 0),
    );
  }

  /** It has no I/O queue to drop. */
  queueDropped(): void {}

  close(): void {
    this.#cancelTimer?.();
  }

  #restartTimer(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = this.#clock.after(this.#keepAliveMs || IDLE_TIMEOUT_MS, this.#expired);
  }

  async #run(request: Request): Promise<number> {
    const { opcode, cdw10, cdw11 } = request.command;
    const selected = cdw10 & 0xff;
    switch (opcode) {
      case AdminOpcode.KeepAlive:
        return 0;
      case AdminOpcode.Identify:
        if (selected !== Cns.Controller) throw new NvmeError("InvalidField", "discovery has no namespaces");
        scatter(request.data, this.#identify());
        return 0;
      case AdminOpcode.GetLogPage:
        if (selected !== DISCOVERY_LOG) throw new NvmeError("InvalidLogPage", "discovery has one log");
        await this.#sendLog(request);
        return 0;
      case AdminOpcode.SetFeatures:
      case AdminOpcode.GetFeatures:
        if (selected !== FeatureId.KeepAliveTimer) throw new NvmeError("InvalidField", "discovery has one feature");
        if (opcode === AdminOpcode.GetFeatures) return this.#keepAliveMs;
        this.setKeepAliveTimeout(cdw11);
        return 0;
      default:
        throw new NvmeError("InvalidOpcode", "a discovery controller has no such command");
    }
  }

  #identify(): Buffer {
    const { identity, nvme } = this.#profile;
    return identifyController.encode({
      serial: identity.serial,
      model: identity.model,
      firmware: identity.firmware,
      maxTransfer: Math.log2(nvme.maxTransferSize / PAGE_SIZE),
      controllerId: this.id,
      version: NVME_VERSION,
      trafficKeepsAlive: true,
      controllerType: ControllerType.Discovery,
      logOffsets: true,
      keepAliveGranularity: KEEP_ALIVE_GRANULARITY,
      maxCommands: nvme.queueEntries,
      sgls: SglSupport.ByteAligned | SglSupport.LongerThanData | SglSupport.Offsets | SglSupport.Transport,
      nqn: DISCOVERY_NQN,
    });
  }

  async #sendLog({ command, data }: Request): Promise<void> {
    this.#endpoints ??= this.#findEndpoints();
    const entries = (await this.#endpoints).map(({ address, port }, index) =>
      discoveryEntry.encode({
        transport: TRANSPORT_TCP,
        addressFamily: isIPv6(address) ? AddressFamily.Ipv6 : AddressFamily.Ipv4,
        subsystemType: SUBSYSTEM_TYPE_NVM,
        portId: index + 1,
        controllerId: DYNAMIC_CONTROLLER,
        maxAdminEntries: this.#profile.nvme.queueEntries,
        service: String(port),
        nqn: this.#profile.identity.nqn,
        address,
      }),
    );
    const log = Buffer.concat([discoveryHeader.encode({ generation: 1, records: entries.length }), ...entries]);
    const offset = command.cdw12 + command.cdw13 * 2 ** 32;
    if (offset % 4 !== 0 || offset > log.length) throw new NvmeError("InvalidField", "the offset is not in the log");
    const length = 4 * ((command.cdw10 >>> 16) + (command.cdw11 & 0xffff) * 2 ** 16 + 1);
    // Mapping comes first, so that an absurd length is refused before it is allocated.
    data.map(length, "to-host");
    scatter(data, Buffer.concat([log.subarray(offset)], length));
  }
}
