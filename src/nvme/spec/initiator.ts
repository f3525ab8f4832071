/** One NVMe command, as a host gives it. Fields left out are zero. */
export interface NvmeCommand {
  readonly opcode: number;
  readonly nsid?: number;
  readonly cdw3?: number;
  readonly cdw10?: number;
  readonly cdw11?: number;
  readonly cdw12?: number;
  readonly cdw13?: number;
  readonly cdw14?: number;
  readonly cdw15?: number;
  /** Data for the drive. */
  readonly data?: Uint8Array;
  /** Bytes expected from the drive. */
  readonly receive?: number;
  /** The same two for the buffer of separate metadata, which NVMe/TCP lacks. */
  readonly metadata?: Uint8Array;
  readonly receiveMetadata?: number;
}

export interface NvmeCompletion {
  /** Status code type in bits 10:8 and status code in bits 7:0; 0 is success. */
  readonly status: number;
  /** Completion dword 0. */
  readonly result: number;
  /** `receive` bytes. */
  readonly data: Buffer;
  /** `receiveMetadata` bytes, if any were asked for. */
  readonly metadata?: Buffer;
}

/** A host's connection to one controller. A failed command resolves with its status; only a broken link rejects. */
export interface Initiator {
  admin(command: NvmeCommand): Promise<NvmeCompletion>;
  io(command: NvmeCommand): Promise<NvmeCompletion>;
  /** A Controller Level Reset, after which the connection is usable again. */
  resetController(): Promise<void>;
  /** The most bytes that this connection can move in one command, where that may be less than the controller's limit. */
  maxTransfer?(): Promise<number>;
  close(): Promise<void>;
}
