import { type NamespaceGeometry, type SecurityAddress, type SecuritySubsystem, SiisError } from "../siis/interface.js";
import type { LockView } from "../siis/lock-view.js";
import type { Change } from "../store/store.js";
import { hex } from "../support/text.js";
import { ComIds } from "./comms/com-ids.js";
import { checkKeyForEach } from "./consistency.js";
import type { Endpoint } from "./engine/feature.js";
import { MethodError } from "./error.js";
import { afterCreate, afterDelete, afterFormat, afterSanitize } from "./locking/namespaces.js";
import { afterReset } from "./locking/ranges.js";
import { reportOf } from "./locking/reporting.js";
import type { LockingReport } from "./report.js";
import { ResetType } from "./spec/columns.js";
import { ComId, Protocol } from "./spec/protocols.js";
import { Authority } from "./spec/uids.js";
import type { Reset, TcgState } from "./state.js";
import { type TperParts, Vault } from "./vault.js";

function unsupported({ protocol, comId }: SecurityAddress, verb: string): SiisError {
  return new SiisError(
    "invalid-parameter",
    `protocol ${protocol} cannot ${verb} on ComID ${hex(comId, 4)}h (Opal 3.3.3)`,
  );
}

/** The Trusted Peripheral. All that is volatile lives in its vault and its ComIDs, which a power cycle makes anew. */
export class Tper implements SecuritySubsystem {
  readonly protocols: readonly number[];
  #vault: Vault;
  #comIds: ComIds;

  constructor(private readonly parts: TperParts) {
    this.protocols = parts.profile.opal.ssc.length > 0 ? [Protocol.Tcg, Protocol.Management] : [];
    this.#vault = new Vault(parts);
    this.#comIds = new ComIds(this.#vault);
    checkKeyForEach(this.#vault.state, parts.device.namespaces());
  }

  /** The power is about to go: ends the work that no command waits for. */
  powerFailing(): Promise<void> {
    return this.#vault.slowRevert.powerOff();
  }

  /** No command may be under way. The store may hold another state than before. */
  powerCycle(): void {
    this.#comIds.powerOff();
    this.#vault = new Vault(this.parts);
    this.#comIds = new ComIds(this.#vault);
  }

  async ifSend(address: SecurityAddress, payload: Buffer): Promise<void> {
    const { protocol, comId } = address;
    const isManagement = protocol === Protocol.Management;
    const comIds = this.#comIds;
    if (comIds.covers(comId)) return isManagement ? comIds.sendManagement(comId, payload) : comIds.send(comId, payload);
    // What is sent to Level 0 is discarded (Core 3.3.6).
    if (!isManagement && comId === ComId.Level0) return;
    if (isManagement && comId === ComId.TperReset) return this.#programmaticReset(payload);
    const endpoint = this.#endpointAt(address);
    if (!endpoint) throw unsupported(address, "send");
    endpoint.send(this.#vault.scene(), payload);
  }

  async ifRecv(address: SecurityAddress, length: number): Promise<Buffer> {
    return this.#receive(address, length).subarray(0, length);
  }

  hardwareReset(): Promise<void> {
    for (const feature of this.#vault.model.features) feature.after?.("hardware-reset");
    return this.#reset("a hardware reset", ResetType.Hardware);
  }

  lockView(namespace: NamespaceGeometry): LockView {
    return this.#vault.lockView(namespace);
  }

  createNamespace(change: Change, { nsid }: NamespaceGeometry): void {
    this.#join(change, afterCreate(this.#vault.state, nsid, this.parts.profile, this.parts.random));
  }

  deleteNamespaces(change: Change, nsids: readonly number[]): void {
    this.#join(change, afterDelete(this.#vault.state, nsids));
  }

  formatNamespaces(change: Change, formatted: readonly NamespaceGeometry[], cryptoErase: boolean): void {
    if (this.parts.profile.quirks.includes("format-refused-while-sid-blocked") && this.#vault.blockOn(Authority.SID)) {
      this.#vault.noteQuirk("format-refused-while-sid-blocked");
      throw new SiisError("invalid-security-state", "the SID is blocked");
    }
    const nsids = formatted.map(({ nsid }) => nsid);
    this.#join(change, afterFormat(this.#vault.state, nsids, cryptoErase, this.parts.random));
  }

  sanitize(change: Change, cryptoErase: boolean): void {
    this.#join(change, afterSanitize(this.#vault.state, cryptoErase, this.parts.random));
  }

  report(): LockingReport {
    return reportOf(this.#vault.state, this.parts.profile);
  }

  #receive(address: SecurityAddress, length: number): Buffer {
    const { protocol, comId, nsid } = address;
    const isManagement = protocol === Protocol.Management;
    const comIds = this.#comIds;
    if (comIds.covers(comId))
      return isManagement ? comIds.receiveManagement(comId, length) : comIds.receive(comId, length);
    if (!isManagement && comId === ComId.Level0) return this.#vault.model.level0(this.#vault.scene());
    if (isManagement && comId === ComId.GetComId) return comIds.issue();
    const bytes = this.#endpointAt(address)?.receive?.(this.#vault.scene(), nsid);
    if (!bytes) throw unsupported(address, "receive");
    return bytes;
  }

  #endpointAt({ protocol, comId }: SecurityAddress): Endpoint | undefined {
    const endpoints = this.#vault.model.features.map(({ endpoint }) => endpoint);
    return endpoints.find((endpoint) => endpoint?.protocol === protocol && endpoint.comId === comId);
  }

  #programmaticReset(payload: Buffer): Promise<void> {
    if (!this.#vault.state.programmaticReset) {
      throw new SiisError("invalid-parameter", "ProgrammaticResetEnable is False (Opal 3.2.3)");
    }
    if (payload.length === 0) throw new SiisError("invalid-parameter", "the transfer length is 0 (Opal 3.2.3)");
    return this.#reset("TPER_RESET", ResetType.Programmatic);
  }

  #reset(cause: string, type: Reset): Promise<void> {
    const vault = this.#vault;
    return this.#comIds.reset(cause, () =>
      vault.impose((state) => afterReset(state, type, this.parts.profile), { durable: true }),
    );
  }

  #join(change: Change, next: TcgState): void {
    try {
      this.#vault.join(change, next);
    } catch (error) {
      throw error instanceof MethodError ? new SiisError("operation-denied", error.message) : error;
    }
  }
}
