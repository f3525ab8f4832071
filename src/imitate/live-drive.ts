// Asks a drive what it is. Nothing is changed, and no authority but Anybody is named, so no try is spent.
import { ProtocolError } from "../host/errors.js";
import { NvmeClient } from "../host/nvme/client.js";
import { NvmeStatusError } from "../host/nvme/error.js";
import { Channel } from "../host/tcg/channel.js";
import { readNamespaceLevel0 } from "../host/tcg/discovery.js";
import { TcgStatusError } from "../host/tcg/error.js";
import type { Session } from "../host/tcg/session.js";
import { exchangeProperties, withSession } from "../host/tcg/session-manager.js";
import { Cns, identifyController, identifyNamespace } from "../nvme/spec/identify.js";
import type { Initiator } from "../nvme/spec/initiator.js";
import { namespaceMetadata } from "../nvme/spec/metadata.js";
import { ALL_NAMESPACES } from "../nvme/spec/opcodes.js";
import { Column } from "../tcg/spec/columns.js";
import { type FeatureValues, SSC_FEATURES } from "../tcg/spec/level0.js";
import { ComId, Protocol } from "../tcg/spec/protocols.js";
import { MethodStatus } from "../tcg/spec/status.js";
import { descriptorOf, type Uid } from "../tcg/spec/uid.js";
import { Authority, OnlyRow, Sp, Table } from "../tcg/spec/uids.js";
import { type ByteTable, type Evidence, FEATURE_NAMES, type NamespaceEvidence, type Tables } from "./evidence.js";
import { registersOf } from "./registers.js";
import { findLevel0, level0Evidence } from "./wire.js";

/** What Linux asks for, so that every drive is known to accept it. */
const LEVEL0_TRANSFER = 2048;
/** None of these calls does any work. */
const TPER_TIMEOUT_MS = 10_000;

/** Runs one part of the reading. A drive that refuses it still gives the others. */
type Attempt = <T>(what: string, read: () => Promise<T>) => Promise<T | undefined>;

export async function readDrive(initiator: Initiator): Promise<Evidence> {
  const nvme = new NvmeClient(initiator);
  const guesses: string[] = [];
  const attempt: Attempt = (what, read) =>
    read().catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
      guesses.push(`${what} could not be read (${error.message})`);
      return undefined;
    });
  const identify = await nvme.identify(Cns.Controller);
  const { model, firmware, security, namespaceManagement } = identifyController.decode(identify);
  const namespaces = (await attempt("the namespaces", () => readNamespaces(nvme, namespaceManagement))) ?? [];
  const tcg = security ? await readTcg(nvme, namespaces, attempt) : undefined;
  return {
    ...(model && { model }),
    ...(firmware && { firmware }),
    registers: registersOf(identify),
    namespaces,
    ...(tcg ?? { absent: FEATURE_NAMES }),
    guesses: [...guesses, ...(tcg?.guesses ?? [])],
  };
}

function isRefusal(error: unknown): error is Error {
  return error instanceof NvmeStatusError || error instanceof TcgStatusError || error instanceof ProtocolError;
}

/** Takes the drive's refusal for an answer. */
function unlessRefused<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error: unknown) => {
    if (error instanceof NvmeStatusError || error instanceof TcgStatusError) return undefined;
    throw error;
  });
}

async function readNamespaces(nvme: NvmeClient, managed: boolean): Promise<NamespaceEvidence[]> {
  const attached = await nvme.namespaceIds("attached");
  const namespaces: NamespaceEvidence[] = [];
  // A drive with no namespace still tells its formats.
  for (const nsid of attached.length === 0 && managed ? [ALL_NAMESPACES] : attached) {
    const bytes = await nvme.identify(Cns.Namespace, nsid);
    const { size, formats, formatCount0Based, formatIndex, formatIndexHigh, protectionType, eui64 } =
      identifyNamespace.decode(bytes);
    namespaces.push({
      nsid,
      blocks: nsid === ALL_NAMESPACES ? 0 : size,
      formatIndex: formatIndex + 16 * formatIndexHigh,
      formats: formats
        .slice(0, formatCount0Based + 1)
        .map(({ blockSizeLog2, metadataSize }) => ({ blockSize: 2 ** blockSizeLog2, metadataSize })),
      inlineMetadata: namespaceMetadata.decode(bytes).inline,
      protectionType,
      hasEui64: eui64.some(Boolean),
    });
  }
  return namespaces;
}

async function readTcg(
  nvme: NvmeClient,
  namespaces: readonly NamespaceEvidence[],
  attempt: Attempt,
): Promise<Evidence | undefined> {
  // A drive may have Security Receive for RPMB or ATA security alone.
  const bytes = await unlessRefused(
    nvme.securityReceive({ protocol: Protocol.Tcg, comId: ComId.Level0 }, LEVEL0_TRANSFER),
  );
  const level0 = bytes && findLevel0(bytes)?.level0;
  if (!level0) return undefined;
  const discovered = level0Evidence(level0);
  const { features = {} } = discovered;
  const comId = SSC_FEATURES.map((name) => features[name]?.baseComId).find((id) => id !== undefined);
  if (comId === undefined) return discovered;
  const channel = new Channel(nvme, comId, { timeoutMs: TPER_TIMEOUT_MS });
  const properties = await attempt("the properties", () => readProperties(channel));
  const tables: Tables = {
    ...(await attempt("the Admin SP", () => asAnybody(channel, Sp.Admin, (session) => readAdminSp(session, features)))),
    ...(features.locking?.enabled &&
      (await attempt("the Locking SP", () => asAnybody(channel, Sp.Locking, readLockingSp)))),
    ...(features.namespaceLocking && { namespaceLevel0: await readNamespaceLevel0s(nvme, namespaces) }),
  };
  return { ...discovered, ...properties, tables };
}

/** An empty list of the host's properties has the TPer name them, and changes none that another host has set. */
async function readProperties(channel: Channel): Promise<Evidence> {
  const { tper, host } = (await unlessRefused(exchangeProperties(channel, {}))) ?? (await exchangeProperties(channel));
  return { properties: tper, ...(Object.keys(host).length > 0 && { hostProperties: Object.keys(host) }) };
}

/** Read-only sessions are optional (Opal 4.1.1.2). */
function asAnybody(channel: Channel, sp: Uid, work: (session: Session) => Promise<Tables>): Promise<Tables> {
  return withSession(channel, { sp, readOnly: true }, work).catch((error: unknown) => {
    const taken = [MethodStatus.SP_BUSY, MethodStatus.NO_SESSIONS_AVAILABLE] as number[];
    if (!(error instanceof TcgStatusError) || taken.includes(error.code)) throw error;
    return withSession(channel, { sp }, work);
  });
}

async function numberIn(session: Session, row: Uid, column: number): Promise<number | undefined> {
  const value = await unlessRefused(session.getCell(row, column));
  return typeof value === "number" ? value : undefined;
}

async function readAdminSp(session: Session, { dataRemoval }: FeatureValues): Promise<Tables> {
  const authorities = await unlessRefused(session.rows(Table.Authority));
  const column = Column.DataRemovalMechanism.ActiveDataRemovalMechanism;
  const activeRemoval = dataRemoval && (await numberIn(session, OnlyRow.DataRemovalMechanism, column));
  return {
    ...(authorities && { psid: authorities.includes(Authority.PSID) }),
    ...(activeRemoval !== undefined && { activeRemoval }),
  };
}

async function readLockingSp(session: Session): Promise<Tables> {
  const shapeOf = async (table: Uid): Promise<ByteTable | null> => {
    const size = await numberIn(session, descriptorOf(table), Column.Table.Rows);
    const granularity = await numberIn(session, descriptorOf(table), Column.Table.MandatoryWriteGranularity);
    return size ? { size, granularity: granularity || 1 } : null;
  };
  const maxRanges = await numberIn(session, OnlyRow.LockingInfo, Column.LockingInfo.MaxRanges);
  const dataStore = await shapeOf(Table.DataStore);
  return {
    ...(maxRanges !== undefined && { maxRanges }),
    // Every SSC has a DataStore, so a drive that hides its row may be hiding the shadow MBR's too.
    ...(dataStore && { dataStore, mbr: await shapeOf(Table.MBR) }),
  };
}

async function readNamespaceLevel0s(
  nvme: NvmeClient,
  namespaces: readonly NamespaceEvidence[],
): Promise<Map<number, FeatureValues | null>> {
  const answers = new Map<number, FeatureValues | null>();
  for (const { nsid = 0, blocks } of namespaces) {
    if (blocks) answers.set(nsid, (await unlessRefused(readNamespaceLevel0(nvme, nsid)))?.features ?? null);
  }
  return answers;
}
