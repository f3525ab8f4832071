// The methods that are invoked outside a session (Core 5.2).
import { randomInt } from "node:crypto";
import { KiB } from "../../support/size.js";
import { encodeCall } from "../../tcg/spec/messages.js";
import { nameOf } from "../../tcg/spec/names.js";
import { comPacketHeader, FRAMING_SIZE } from "../../tcg/spec/packets.js";
import { MINIMUM_PROPERTIES, Parameter } from "../../tcg/spec/parameters.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import { type Encodable, isNamed, named, type Value } from "../../tcg/spec/tokens.js";
import type { Uid } from "../../tcg/spec/uid.js";
import { Authority, Method, SESSION_MANAGER } from "../../tcg/spec/uids.js";
import { ProtocolError } from "../errors.js";
import {
  type Channel,
  CURES,
  messagesOf,
  PROMPT_TIMEOUT_MS,
  SESSION_MANAGER_ID,
  type TokenLimits,
  TRANSFER_UNIT,
} from "./channel.js";
import { TcgStatusError } from "./error.js";
import { type Result, Session } from "./session.js";
import { asInteger, asList, byNumber } from "./values.js";

const LARGEST_COM_PACKET = 64 * KiB;
const SESSION_NUMBERS = 2 ** 32;

export type Properties = Readonly<Record<string, number>>;

export interface SessionRequest {
  readonly sp: Uid;
  /** Anybody if left out. */
  readonly authority?: Uid | undefined;
  readonly pin?: Buffer | undefined;
  readonly readOnly?: boolean | undefined;
  /** The SessionTimeout parameter. */
  readonly timeoutMs?: number | undefined;
}

export async function callSessionManager(channel: Channel, method: Uid, values: readonly Encodable[]): Promise<Result> {
  const timeoutMs = method === Method.Properties ? PROMPT_TIMEOUT_MS : undefined;
  const frame = await channel.exchange(SESSION_MANAGER_ID, encodeCall(SESSION_MANAGER, method, values), timeoutMs);
  const reply = frame && messagesOf(frame)[0];
  const answer = method === Method.StartSession ? Method.SyncSession : method;
  if (reply?.kind === "call" && reply.method === answer) return reply;
  // Some drives refuse with a bare status, or under the name of the method that was called.
  if ((reply?.kind === "call" || reply?.kind === "result") && reply.status !== MethodStatus.SUCCESS) return reply;
  throw new ProtocolError(`the drive did not answer ${nameOf(method)}; ${CURES}`);
}

/** Returns the TPer's properties, and those of the host's that it accepted. */
export async function exchangeProperties(
  channel: Channel,
  offered?: Properties,
): Promise<{ tper: Properties; host: Properties }> {
  const pairs = Object.entries(offered ?? {}).map(([name, value]) => named(Buffer.from(name), value));
  const parameters = offered ? [named(Parameter.Properties.HostProperties, pairs)] : [];
  const { status, values } = await callSessionManager(channel, Method.Properties, parameters);
  if (status !== MethodStatus.SUCCESS) throw new TcgStatusError("SessionManager", "Properties", status);
  const accepted = byNumber(values).get(Parameter.Properties.HostProperties);
  return { tper: toProperties(values[0]), host: toProperties(accepted ?? []) };
}

/** Lets the channel carry packets as large as both ends and the controller allow. */
export async function negotiate(channel: Channel): Promise<void> {
  const size = Math.min(LARGEST_COM_PACKET, await channel.nvme.maxTransfer());
  const { tper, host } = await exchangeProperties(channel, {
    ...MINIMUM_PROPERTIES,
    MaxComPacketSize: size,
    MaxPacketSize: size - comPacketHeader.size,
    MaxIndTokenSize: size - FRAMING_SIZE,
  });
  const replySize = Math.min(size, tper.MaxResponseComPacketSize || size);
  channel.limits = { send: tokenLimits(tper, size), receive: tokenLimits(host, replySize) };
}

export async function startSession(channel: Channel, request: SessionRequest): Promise<Session> {
  const { sp, authority, pin, readOnly, timeoutMs } = request;
  const { HostChallenge, HostSigningAuthority, SessionTimeout } = Parameter.StartSession;
  const hsn = randomInt(1, SESSION_NUMBERS / 2);
  const parameters: Encodable[] = [hsn, sp, !readOnly];
  if (pin !== undefined) parameters.push(named(HostChallenge, pin));
  if (authority !== undefined) parameters.push(named(HostSigningAuthority, authority));
  if (timeoutMs !== undefined) parameters.push(named(SessionTimeout, timeoutMs));

  const { status, values } = await callSessionManager(channel, Method.StartSession, parameters);
  if (status !== MethodStatus.SUCCESS) {
    throw new TcgStatusError(nameOf(authority ?? Authority.Anybody), "StartSession", status);
  }
  const tsn = asInteger(values[1], "SPSessionID");
  if (values[0] !== hsn || tsn >= SESSION_NUMBERS) throw new ProtocolError("the drive's SyncSession has wrong numbers");
  return new Session(channel, { tsn, hsn });
}

/** Closes the session however `work` ends. */
export async function withSession<T>(
  channel: Channel,
  request: SessionRequest,
  work: (session: Session) => T | Promise<T>,
): Promise<T> {
  const session = await startSession(channel, request);
  let result: T;
  try {
    result = await work(session);
  } catch (error) {
    // The first failure is the one that explains.
    await session.close().catch(() => undefined);
    throw error;
  }
  await session.close();
  return result;
}

function toProperties(list: Value | undefined): Properties {
  const pairs = asList(list, "list of properties").filter(isNamed);
  return Object.fromEntries(
    pairs.flatMap(({ name, value }) => (typeof value === "number" ? [[name.toString(), value]] : [])),
  );
}

function tokenLimits(properties: Properties, largestComPacket: number): TokenLimits {
  const limit = (name: keyof typeof MINIMUM_PROPERTIES): number => {
    // Zero stands for no limit (Core 5.2.2.4.1).
    const stated = properties[name] === 0 ? largestComPacket : Math.min(largestComPacket, properties[name] ?? 0);
    return Math.max(MINIMUM_PROPERTIES[name], stated);
  };
  const comPacket = Math.min(limit("MaxComPacketSize"), limit("MaxPacketSize") + comPacketHeader.size);
  return { total: comPacket - (comPacket % TRANSFER_UNIT) - FRAMING_SIZE, single: limit("MaxIndTokenSize") };
}
