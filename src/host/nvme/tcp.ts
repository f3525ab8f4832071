import { randomUUID } from "node:crypto";
import type { Initiator, NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { UserError } from "../../support/errors.js";
import type { Decoded } from "../../support/layout.js";
import { printable } from "../../support/text.js";
import {
  DISCOVERY_LOG,
  DISCOVERY_NQN,
  discoveryEntry,
  discoveryHeader,
  SUBSYSTEM_TYPE_NVM,
  TRANSPORT_TCP,
} from "../../transport/tcp/spec/fabrics.js";
import { type AssociationOptions, TcpAssociation } from "./tcp-association.js";
import type { TcpQueue } from "./tcp-queue.js";

/** As long as Linux gives an admin command. */
const DEFAULT_TIMEOUT_MS = 60_000;
const DEFAULT_KEEP_ALIVE_MS = 120_000;
const MAX_DISCOVERY_RECORDS = 1024;

export interface TcpOptions {
  readonly host: string;
  readonly port: number;
  /** Found by discovery if left out, as long as the target has just one subsystem. */
  readonly nqn?: string | undefined;
  /** Header and data digests. */
  readonly digests?: boolean | undefined;
  /** How long to wait for any answer before the link counts as broken. */
  readonly timeoutMs?: number | undefined;
  /** The Keep Alive Timeout to ask for; 0 for none. */
  readonly keepAliveMs?: number | undefined;
}

/** Connects to any NVMe/TCP target that wants neither TLS nor authentication. */
export async function connectTcp(given: TcpOptions): Promise<Initiator> {
  const { host, digests = false, timeoutMs = DEFAULT_TIMEOUT_MS, keepAliveMs = DEFAULT_KEEP_ALIVE_MS } = given;
  let options: AssociationOptions = { host, port: given.port, digests, timeoutMs, keepAliveMs, hostUuid: randomUUID() };
  const { nqn, ports } = given.nqn === undefined ? await findSubsystem(options) : { nqn: given.nqn, ports: [] };

  // The log's address and port may be those behind a forwarder, so what the user gave is tried first.
  let current = TcpAssociation.open(options, nqn).catch((error: unknown) => {
    const [port] = ports;
    if (port === undefined || ports.includes(given.port)) throw error;
    options = { ...options, port };
    return TcpAssociation.open(options, nqn);
  });
  await current;

  let closed = false;
  async function run(queue: (association: TcpAssociation) => TcpQueue, command: NvmeCommand): Promise<NvmeCompletion> {
    const { status, result, data } = await queue(await current).run(command);
    return { status, result, data };
  }
  async function reconnect(previous: Promise<TcpAssociation>): Promise<TcpAssociation> {
    const old = await previous.catch(() => undefined);
    // Losing the connection resets a controller too, so a link that is already broken is no failure.
    await old?.disable().catch(() => undefined);
    await old?.close();
    return TcpAssociation.open(options, nqn);
  }
  return {
    admin: (command) => run(({ admin }) => admin, command),
    io: (command) => run(({ io }) => io, command),
    async resetController() {
      if (closed) throw new UserError("the NVMe/TCP connection has been closed");
      current = reconnect(current);
      await current;
    },
    async close() {
      closed = true;
      await (await current.catch(() => undefined))?.close();
    },
  };
}

async function findSubsystem(options: AssociationOptions): Promise<{ nqn: string; ports: number[] }> {
  const entries = (await readDiscoveryLog(options)).filter(
    ({ transport, subsystemType }) => transport === TRANSPORT_TCP && subsystemType === SUBSYSTEM_TYPE_NVM,
  );
  const [nqn, ...others] = new Set(entries.map((entry) => entry.nqn));
  if (nqn === undefined) throw new UserError("the NVMe/TCP target lists no subsystem for this host; give its NQN");
  if (others.length > 0) {
    throw new UserError(
      `the NVMe/TCP target has several subsystems; name one of ${printable([nqn, ...others].join(", "))}`,
    );
  }
  return { nqn, ports: entries.map(({ service }) => Number(service)).filter((port) => (port & 0xffff) === port) };
}

async function readDiscoveryLog(options: AssociationOptions): Promise<Decoded<typeof discoveryEntry>[]> {
  const discovery = await TcpAssociation.open(options, DISCOVERY_NQN);
  const read = async (offset: number, size: number): Promise<Buffer> => {
    const cdw10 = ((size / 4 - 1) << 16) | DISCOVERY_LOG;
    const command = { opcode: AdminOpcode.GetLogPage, cdw10, cdw12: offset, receive: size };
    return (await discovery.require("the Discovery log", command)).data;
  };
  try {
    const { records } = discoveryHeader.decode(await read(0, discoveryHeader.size));
    if (records > MAX_DISCOVERY_RECORDS) throw new UserError("the Discovery log is too long; give the subsystem's NQN");
    const entries = [];
    for (let index = 0; index < records; index++) {
      const offset = discoveryHeader.size + index * discoveryEntry.size;
      entries.push(discoveryEntry.decode(await read(offset, discoveryEntry.size)));
    }
    return entries;
  } finally {
    await discovery.close();
  }
}
