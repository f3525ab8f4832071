// The control socket carries one JSON value per line: a request, then its reply. It is private to one release.
import { z } from "zod";
import { MAX_PCIE_FUNCTIONS } from "../../nvme/limits.js";
import { ANA_STATE_NAMES } from "../../nvme/spec/ana.js";
import { MiB } from "../../support/size.js";
import { faultSchema } from "../faults/fault.js";
import type { TraceEvent } from "../trace/event.js";
import type { Recorded } from "../trace/recording.js";

const MAX_TRANSFER = 4 * MiB;

const dword = z.int().min(0).max(0xffffffff).optional();

const command = z.strictObject({
  opcode: z.int().min(0).max(0xff),
  nsid: dword,
  cdw3: dword,
  cdw10: dword,
  cdw11: dword,
  cdw12: dword,
  cdw13: dword,
  cdw14: dword,
  cdw15: dword,
  data: z.string().optional(),
  receive: z.int().min(0).max(MAX_TRANSFER).optional(),
  metadata: z.string().optional(),
  receiveMetadata: z.int().min(0).max(MAX_TRANSFER).optional(),
});

export const requestSchema = z.discriminatedUnion("op", [
  z.strictObject({ op: z.literal("doors") }),
  z.strictObject({ op: z.literal("status") }),
  z.strictObject({ op: z.literal("written"), nsid: z.int() }),
  z.strictObject({ op: z.literal("power-cycle"), cold: z.boolean() }),
  /** Before any command: which controller the connection is. */
  z.strictObject({ op: z.literal("connect"), controller: z.int().min(1).max(MAX_PCIE_FUNCTIONS) }),
  z.strictObject({ op: z.literal("nvme"), queue: z.enum(["admin", "io"]), command }),
  z.strictObject({ op: z.literal("reset-controller") }),
  z.strictObject({
    op: z.literal("set-path"),
    order: z.strictObject({
      kind: z.enum(["controller", "tcp"]),
      number: z.int(),
      nsid: z.int().optional(),
      state: z.enum(ANA_STATE_NAMES),
    }),
  }),
  z.strictObject({ op: z.literal("add-fault"), fault: faultSchema }),
  z.strictObject({ op: z.literal("list-faults") }),
  z.strictObject({ op: z.literal("clear-faults"), id: z.int().optional() }),
  z.strictObject({
    op: z.literal("snapshot"),
    order: z.strictObject({ verb: z.enum(["save", "restore", "delete"]), name: z.string(), replace: z.boolean() }),
  }),
  /** After its reply, every further line is an event. */
  z.strictObject({ op: z.literal("trace"), io: z.boolean(), recording: z.boolean().optional() }),
]);

export type ControlRequest = z.input<typeof requestSchema>;

/** A line that follows a "trace" request. */
export type TraceLine = TraceEvent & { readonly recorded?: Recorded };

export type Reply = { readonly result: unknown } | { readonly error: string };

export interface TcpAddress {
  readonly host: string;
  readonly port: number;
  readonly advertise?: string;
}

/** The doors of a served drive. Socket paths are absolute. */
export interface Doors {
  /** The first. */
  readonly vfioUser?: string;
  /** All, where there are several. */
  readonly vfioUserSockets?: readonly string[];
  readonly vhostUser: readonly { readonly socket: string; readonly nsid: number }[];
  /** Likewise. */
  readonly tcp?: TcpAddress;
  readonly tcpPorts?: readonly TcpAddress[];
}
