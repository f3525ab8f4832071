import { randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { Initiator } from "../../nvme/spec/initiator.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { UserError } from "../../support/errors.js";
import type { Decoded } from "../../support/layout.js";
import { printable } from "../../support/text.js";
import {
  DISCOVERY_LOG,
  DISCOVERY_NQN,
  DYNAMIC_CONTROLLER,
  discoveryEntry,
  discoveryHeader,
  SUBSYSTEM_TYPE_NVM,
  TRANSPORT_TCP,
} from "../../transport/tcp/spec/fabrics.js";
import { CannotCarryError } from "../errors.js";
import { type AssociationOptions, TcpAssociation } from "./tcp-association.js";

/** As long as Linux gives an admin command. */
const DEFAULT_TIMEOUT_MS = 60_000;
const DEFAULT_KEEP_ALIVE_MS = 120_000;
/** Node runs a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_DISCOVERY_RECORDS = 1024;

type DiscoveryRecord = Decoded<typeof discoveryEntry>;

export interface TcpOptions {
  readonly host: string;
  readonly port: number;
  /** Found by discovery if left out, as long as the target has just one subsystem. */
  readonly nqn?: string | undefined;
  /** The name to connect under. If left out, that in /etc/nvme/hostnqn, as for nvme-cli, or else a new one. */
  readonly hostNqn?: string | undefined;
  /** Header and data digests. */
  readonly digests?: boolean | undefined;
  /** How long to wait for any answer before the link counts as broken. */
  readonly timeoutMs?: number | undefined;
  /** The Keep Alive Timeout to ask for; 0 for none. */
  readonly keepAliveMs?: number | undefined;
}

/** Connects to any NVMe/TCP target that wants neither TLS nor authentication. */
export async function connectTcp(given: TcpOptions): Promise<Initiator> {
  const { host, port, digests = false, timeoutMs = DEFAULT_TIMEOUT_MS, keepAliveMs = DEFAULT_KEEP_ALIVE_MS } = given;
  if (!isPort(port)) throw new UserError(`${port} is not a port; give one from 1 to 65535`);
  if (!(timeoutMs > 0 && timeoutMs <= MAX_TIMER_MS && keepAliveMs >= 0 && keepAliveMs <= MAX_TIMER_MS)) {
    throw new UserError(`give a timeoutMs above 0 and a keepAliveMs from 0 on, each of at most ${MAX_TIMER_MS}`);
  }
  const identity = await hostIdentity(given.hostNqn);
  let options = { host, port, digests, timeoutMs, keepAliveMs, ...identity, controllerId: DYNAMIC_CONTROLLER };
  const records = given.nqn === undefined ? await findSubsystem(options) : [];
  const record = records.find(({ service }) => Number(service) === port) ?? records[0];
  const nqn = record?.nqn ?? given.nqn ?? "";
  if (record) options = { ...options, controllerId: record.controllerId };

  // The log's address and port may be those behind a forwarder, so what the user gave is tried first.
  let current = TcpAssociation.open(options, nqn).catch((error: unknown) => {
    const listed = Number(record?.service);
    if (!isPort(listed) || listed === port) throw error;
    options = { ...options, port: listed };
    return TcpAssociation.open(options, nqn);
  });
  await current;

  let closed = false;
  async function reconnect(previous: Promise<TcpAssociation>): Promise<TcpAssociation> {
    const old = await previous.catch(() => undefined);
    // Losing the connection resets a controller too, so a link that is already broken is no failure.
    await old?.disable().catch(() => undefined);
    await old?.close();
    return TcpAssociation.open(options, nqn);
  }
  return {
    admin: (command) => current.then(({ admin }) => admin.run(command)),
    async io(command) {
      if (command.metadata?.length || command.receiveMetadata) {
        throw new CannotCarryError("NVMe/TCP has no buffer for separate metadata; put it after each block");
      }
      return (await current).io.run(command);
    },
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

function isPort(port: number): boolean {
  return port > 0 && (port & 0xffff) === port;
}

/** A target may insist that one name always comes with one identifier, so the name's own UUID is used if it has one. */
async function hostIdentity(given: string | undefined): Promise<{ hostNqn: string; hostId: Buffer }> {
  const hostNqn = given || (await defaultHostNqn());
  const uuid = /:uuid:([\da-f-]{36})$/i.exec(hostNqn)?.[1] ?? randomUUID();
  return { hostNqn, hostId: Buffer.from(uuid.replaceAll("-", ""), "hex") };
}

/** @internal nvme-cli's, or else a new one. */
export async function defaultHostNqn(): Promise<string> {
  const named = (await readFile("/etc/nvme/hostnqn", "utf8").catch(() => "")).trim();
  return named || `nqn.2014-08.org.nvmexpress:uuid:${randomUUID()}`;
}

/** The records of the target's one subsystem. */
async function findSubsystem(options: AssociationOptions): Promise<DiscoveryRecord[]> {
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
  return entries;
}

async function readDiscoveryLog(options: AssociationOptions): Promise<DiscoveryRecord[]> {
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
