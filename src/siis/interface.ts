// The seam between the storage interface and the TPer, after TCG's Storage Interface Interactions Specification.
import type { Change } from "../store/store.js";
import type { LockView } from "./lock-view.js";

export type SiisCondition =
  | "invalid-protocol"
  | "invalid-transfer-length"
  | "invalid-parameter"
  | "protocol-violation"
  | "invalid-security-state"
  | "operation-denied"
  | "data-protection";

/** A refusal by the TPer that fails the interface command. The controller picks the status. */
export class SiisError extends Error {
  constructor(
    readonly condition: SiisCondition,
    reason: string,
  ) {
    super(reason);
  }
}

export interface NamespaceGeometry {
  readonly nsid: number;
  readonly blockSize: number;
  readonly blocks: number;
}

export interface NamespaceFacts extends NamespaceGeometry {
  readonly writeProtected: boolean;
}

export interface SecurityAddress {
  readonly protocol: number;
  readonly comId: number;
  readonly nsid: number;
}

/** The TPer, as the controller sees it. Every refusal is a `SiisError`. */
export interface SecuritySubsystem {
  /** The security protocols that it answers, protocol 0 aside. */
  readonly protocols: readonly number[];
  /** Settles when the payload has been acted on and any change is durable. */
  ifSend(address: SecurityAddress, payload: Buffer): Promise<void>;
  /** At most `length` bytes; the controller pads. */
  ifRecv(address: SecurityAddress, length: number): Promise<Buffer>;
  hardwareReset(): Promise<void>;
  /** The view of an allocated namespace. */
  lockView(namespace: NamespaceGeometry): LockView;

  // Each of these runs inside the controller's `Store.update`, before `StorageDevice.namespaces` shows the change. It
  // refuses, or adds its keys to the change and takes effect in an `onCommit` callback, without `lockViewsChanged`.
  createNamespace(change: Change, namespace: NamespaceGeometry): void;
  deleteNamespaces(change: Change, nsids: readonly number[]): void;
  /** `formatted` holds the new geometries. */
  formatNamespaces(change: Change, formatted: readonly NamespaceGeometry[], cryptoErase: boolean): void;
  sanitize(change: Change, cryptoErase: boolean): void;
}

/** The controller, as the TPer sees it. */
export interface StorageDevice {
  /** Every allocated namespace, attached or not, by rising NSID. */
  namespaces(): readonly NamespaceFacts[];
  /** From this call on I/O uses the new views. Settles when all I/O begun under the old ones has ended. */
  lockViewsChanged(): Promise<void>;
  /** Makes blocks read as zeros, durably, as far as the disk allows. */
  deallocate(nsid: number, lba: number, blocks: number): Promise<void>;
}
