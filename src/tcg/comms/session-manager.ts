import { asBoolean, asBytes, asInteger, asUid, given, readArguments } from "../engine/arguments.js";
import { checkParameter, MethodError } from "../error.js";
import { EMPTY_PIN } from "../opal/authorities.js";
import { type Call, encodeMessages, type Message } from "../spec/messages.js";
import { nameOf } from "../spec/names.js";
import type { SessionId } from "../spec/packets.js";
import { MINIMUM_PROPERTIES, Parameter } from "../spec/parameters.js";
import { MethodStatus } from "../spec/status.js";
import { type Encodable, named } from "../spec/tokens.js";
import type { Uid } from "../spec/uid.js";
import { Method, SESSION_MANAGER } from "../spec/uids.js";
import type { Vault } from "../vault.js";
import { type Exchange, type Outcome, parsePayload, refusalOf } from "./exchange.js";
import {
  acceptHostProperties,
  checkSessionTimeout,
  encodeHostProperties,
  encodeTperProperties,
  type HostProperties,
  replyRoom,
} from "./properties.js";
import { Session } from "./session.js";
import { MAX_SESSION_NUMBER, type SessionSlot } from "./session-slot.js";

const CONTROL_SESSION: SessionId = { tsn: 0, hsn: 0 };
const COMMITTED = 0;
const ABORTED = 1;

const { HostChallenge, HostSigningAuthority, SessionTimeout } = Parameter.StartSession;
const START_SESSION = {
  required: ["HostSessionID", "SPID", "Write"],
  optional: { HostChallenge, HostSigningAuthority, SessionTimeout },
};

export interface Reply extends SessionId {
  readonly tokens: Buffer;
}

type Answer = Message<Encodable>;

function managerCall(method: Uid, values: readonly Encodable[], status: number): Reply {
  return {
    ...CONTROL_SESSION,
    tokens: encodeMessages([{ kind: "call", object: SESSION_MANAGER, method, values, status }]),
  };
}

/** A ComID's control session, and the regular session that it may have started (Core 3.3.7, 5.2). */
export class SessionManager {
  /** Since the last reset. */
  hasStartedSession = false;
  #host: HostProperties = MINIMUM_PROPERTIES;

  constructor(
    private readonly vault: Vault,
    private readonly slot: SessionSlot,
    private readonly comId: number,
  ) {}

  get session(): Session | undefined {
    return this.slot.sessionOn(this.comId);
  }

  /** Aborts the session, and forgets the host's properties (Core 5.2.2.4.4). */
  reset(cause: string): void {
    if (this.session) this.slot.abandon(cause);
    this.hasStartedSession = false;
    this.#host = MINIMUM_PROPERTIES;
  }

  async receive(id: SessionId, tokens: Buffer, exchange: Exchange): Promise<Reply | undefined> {
    if (id.tsn === 0 && id.hsn === 0) return this.#control(tokens, exchange);
    const session = this.#find(id);
    if (session) return this.#regular(session, tokens, exchange);
    this.mistake(`a packet for session ${id.tsn}, which is not open, was dropped (Core 3.3.10.7)`);
    return undefined;
  }

  /** A malformed packet aborts its session, if it names one (Opal 3.3.4.1.3). */
  violated(id: SessionId | undefined, violation: string): Reply | undefined {
    const session = id && this.#find(id);
    this.mistake(`${violation}; ${session ? `session ${id.tsn} is aborted` : "the packet was dropped"}`);
    if (!session) return undefined;
    this.slot.vacate();
    return managerCall(Method.CloseSession, [id.hsn, id.tsn], MethodStatus.SUCCESS);
  }

  mistake(text: string): void {
    this.vault.parts.hooks.trace?.({ kind: "host-mistake", text });
  }

  notice(text: string): void {
    this.vault.parts.hooks.trace?.({ kind: "notice", text });
  }

  #find({ tsn, hsn }: SessionId): Session | undefined {
    const { session } = this;
    return session?.terms.tsn === tsn && session.terms.hsn === hsn ? session : undefined;
  }

  #parse(tokens: Buffer): ReturnType<typeof parsePayload> {
    return parsePayload(tokens, this.vault.parts.profile.opal.maxIndTokenSize);
  }

  /** All but its own two methods is ignored (Core 3.3.7.1.3). */
  async #control(tokens: Buffer, exchange: Exchange): Promise<Reply | undefined> {
    const { messages, violation, isExtraCall } = this.#parse(tokens);
    if (isExtraCall) this.mistake(`${violation}; only the first call is answered`);
    else if (violation) return this.violated(undefined, violation);
    const call = messages.find((message) => message.kind === "call");
    if (!call) return undefined;
    const [hsn] = call.values;
    if (call.object === SESSION_MANAGER && call.method === Method.Properties) {
      const { values, status } = await exchange.perform(call, 0, async () => this.#properties(call));
      return managerCall(Method.Properties, values, status);
    }
    if (call.object === SESSION_MANAGER && call.method === Method.StartSession && typeof hsn === "number") {
      const { values, status } = await exchange.perform(call, 0, () => this.#start(call));
      return managerCall(Method.SyncSession, values.length > 0 ? values : [hsn, 0], status);
    }
    this.mistake(`the Session Manager ignored ${nameOf(call.object)}.${nameOf(call.method)} (Core 3.3.7.1.3)`);
    return undefined;
  }

  #properties(call: Call): Outcome {
    const { profile } = this.vault.parts;
    const offered = readArguments(call.values, { optional: Parameter.Properties }).HostProperties;
    const values: Encodable[] = [encodeTperProperties(profile)];
    if (offered !== undefined) {
      this.#host = acceptHostProperties(this.#host, offered, profile);
      values.push(named(Parameter.Properties.HostProperties, encodeHostProperties(this.#host, profile)));
    }
    return { status: MethodStatus.SUCCESS, values };
  }

  async #start(call: Call): Promise<Outcome> {
    const { model, state } = this.vault;
    const args = readArguments(call.values, START_SESSION);
    const hsn = asInteger(args.HostSessionID, "HostSessionID", MAX_SESSION_NUMBER);
    const sp = model.sp(asUid(args.SPID, "SPID"), state);
    const write = asBoolean(args.Write, "Write");
    const proof = given(args, "HostChallenge", asBytes);
    const authority = given(args, "HostSigningAuthority", asUid);
    const timeout = this.#timeoutFor(given(args, "SessionTimeout", asInteger));
    checkParameter(sp !== undefined, "the SP does not exist or is not active (Opal 5.2.2.3.1)");
    checkParameter(!proof || authority !== undefined, "HostChallenge comes without an authority (Core 5.2.3.1.4)");
    if (this.vault.isFrozen(sp.uid)) throw new MethodError("SP_FROZEN", "Block SID has frozen the SP (BlockSID 4.3.1)");
    this.#checkVacant(sp.uid, write);
    const tsn = this.slot.nextTsn;
    const session = new Session({ tsn, hsn, comId: this.comId, sp, write, host: this.#host }, this.vault);
    const refusal = authority && (await session.authenticate(authority, proof ?? EMPTY_PIN));
    if (refusal) throw new MethodError("NOT_AUTHORIZED", refusal);
    this.slot.fill(session, timeout);
    this.hasStartedSession = true;
    return { status: MethodStatus.SUCCESS, values: [hsn, tsn] };
  }

  #timeoutFor(asked: number | undefined): number {
    const { profile } = this.vault.parts;
    if (asked === undefined) return profile.opal.sessionTimeoutMs;
    checkSessionTimeout(asked, profile);
    if (!profile.quirks.includes("session-timeout-refused")) return asked;
    this.vault.noteQuirk("session-timeout-refused");
    throw new MethodError("INVALID_PARAMETER", "this drive takes no SessionTimeout");
  }

  #checkVacant(sp: Uid, write: boolean): void {
    const open = this.slot.session?.terms;
    if (!open) return;
    const reason = `session ${open.tsn} is still open`;
    this.mistake(`${reason}; end it, or send STACK_RESET`);
    if (open.sp.uid === sp && (write || open.write)) throw new MethodError("SP_BUSY", `${reason} (Core 5.1.5.3)`);
    throw new MethodError("NO_SESSIONS_AVAILABLE", `${reason} (Core 5.1.5.7)`);
  }

  async #regular(session: Session, tokens: Buffer, exchange: Exchange): Promise<Reply | undefined> {
    const { tsn, hsn, host } = session.terms;
    let { messages, violation } = this.#parse(tokens);
    // A control token's answer is no longer than its shortest form.
    const controlTokens = messages.flatMap((message) => (message.kind === "call" ? [] : { ...message, status: 0 }));
    const room = replyRoom(host) - encodeMessages(controlTokens).length;
    const answers: Answer[] = [];
    for (const message of messages) {
      const misplaced = misplacement(message, session);
      violation = misplaced ?? violation;
      if (misplaced || session.ended || exchange.fault.powerLoss) break;
      const answer = await this.#answer(session, message, exchange, room);
      answers.push(answer);
      // The rest of the payload goes unread (Opal 3.3.1).
      if (answer.kind === "result" && answer.status === MethodStatus.RESPONSE_OVERFLOW) {
        violation = undefined;
        break;
      }
    }
    if (session.ended) {
      this.slot.vacate();
      this.notice(`session ${tsn} ended`);
    }
    const closed = violation === undefined ? undefined : this.violated(session.terms, violation);
    return answers.length > 0 ? { tsn, hsn, tokens: encodeMessages(answers) } : closed;
  }

  async #answer(session: Session, message: Message, exchange: Exchange, room: number): Promise<Answer> {
    switch (message.kind) {
      case "call": {
        const run = async (): Promise<Outcome> => fitted(await session.invoke(message), room);
        const { values, status } = await exchange.perform(message, session.terms.tsn, run);
        return { kind: "result", values, status };
      }
      case "start-transaction":
        session.startTransaction();
        this.notice("transaction started");
        return { kind: message.kind, status: 0 };
      case "end-transaction":
        return { kind: message.kind, status: await this.#endTransaction(session, message.status === COMMITTED) };
      default:
        if (session.inTransaction) this.mistake("the session was ended with a transaction open, which is aborted");
        session.ended = true;
        return { kind: "end-session" };
    }
  }

  async #endTransaction(session: Session, commit: boolean): Promise<number> {
    const refused = (error: unknown): string | undefined => refusalOf(error).reason;
    const failure = commit ? await session.commitTransaction().catch(refused) : "the host asked for that";
    this.notice(failure ? `transaction aborted: ${failure}` : "transaction committed");
    if (failure) session.abortTransaction();
    return failure ? ABORTED : COMMITTED;
  }
}

function misplacement({ kind }: Message, { inTransaction }: Session): string | undefined {
  if (kind === "start-transaction" && inTransaction) return "transactions do not nest (Core 3.2.2.3.3.4)";
  return kind === "end-transaction" && !inTransaction ? "no transaction is open (Core 3.2.2.3.4)" : undefined;
}

/** Only methods that change nothing have results that could overflow. */
function fitted(outcome: Outcome, room: number): Outcome {
  if (encodeMessages([{ kind: "result", ...outcome }]).length <= room) return outcome;
  throw new MethodError("RESPONSE_OVERFLOW", `the host takes replies of at most ${room} bytes (Opal 3.3.1)`);
}
