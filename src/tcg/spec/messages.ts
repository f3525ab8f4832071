// What a data subpacket carries: calls, results and the tokens that control sessions and transactions (Core 3.2.4).
import { type Encodable, encodeValue, Token, TokenError, TokenReader, type Value } from "./tokens.js";
import { type Uid, uidFrom } from "./uid.js";

export interface Call<T = Value> {
  readonly kind: "call";
  readonly object: Uid;
  readonly method: Uid;
  readonly values: readonly T[];
  /** From a host, anything but 0 withdraws the call. */
  readonly status: number;
}

export type Message<T = Value> =
  | Call<T>
  | { readonly kind: "result"; readonly values: readonly T[]; readonly status: number }
  | { readonly kind: "start-transaction"; readonly status: number }
  /** Status 0 commits; any other aborts. */
  | { readonly kind: "end-transaction"; readonly status: number }
  | { readonly kind: "end-session" };

function encodeBody(values: readonly Encodable[], status: number): Buffer[] {
  return [encodeValue(values), Buffer.of(Token.EndOfData), encodeValue([status, 0, 0])];
}

function encodeParts(message: Message<Encodable>): Buffer[] {
  switch (message.kind) {
    case "call": {
      const header = [Buffer.of(Token.Call), encodeValue(message.object), encodeValue(message.method)];
      return [...header, ...encodeBody(message.values, message.status)];
    }
    case "result":
      return encodeBody(message.values, message.status);
    case "start-transaction":
      return [Buffer.of(Token.StartTransaction), encodeValue(message.status)];
    case "end-transaction":
      return [Buffer.of(Token.EndTransaction), encodeValue(message.status)];
    case "end-session":
      return [Buffer.of(Token.EndOfSession)];
  }
}

export function encodeMessages(messages: readonly Message<Encodable>[]): Buffer {
  return Buffer.concat(messages.flatMap(encodeParts));
}

export function encodeCall(object: Uid, method: Uid, values: readonly Encodable[] = []): Buffer {
  return encodeMessages([{ kind: "call", object, method, values, status: 0 }]);
}

function asStatus(value: Value | undefined): number {
  if (typeof value !== "number") throw new TokenError("a status is not an integer");
  return value;
}

function readUid(reader: TokenReader): Uid {
  const uid = uidFrom(reader.value());
  if (uid === undefined) throw new TokenError("a call does not begin with two UIDs");
  return uid;
}

function readBody(reader: TokenReader): { values: Value[]; status: number } {
  const values = reader.list();
  reader.expect(Token.EndOfData);
  const statusList = reader.list().map(asStatus);
  if (statusList.length !== 3) throw new TokenError("a status list does not hold three integers");
  return { values, status: asStatus(statusList[0]) };
}

function readMessage(reader: TokenReader): Message {
  if (reader.accept(Token.EndOfSession)) return { kind: "end-session" };
  if (reader.accept(Token.StartTransaction)) return { kind: "start-transaction", status: asStatus(reader.value()) };
  if (reader.accept(Token.EndTransaction)) return { kind: "end-transaction", status: asStatus(reader.value()) };
  if (!reader.accept(Token.Call)) return { kind: "result", ...readBody(reader) };
  return { kind: "call", object: readUid(reader), method: readUid(reader), ...readBody(reader) };
}

/** Whatever follows End of Session is ignored (Core 3.3.7.1.5). Throws only `TokenError`. */
export function* readMessages(tokens: Buffer, maxTokenSize?: number): Generator<Message> {
  const reader = new TokenReader(tokens, maxTokenSize);
  while (reader.peek() !== undefined) {
    const message = readMessage(reader);
    yield message;
    if (message.kind === "end-session") return;
  }
}

export function decodeMessages(tokens: Buffer): Message[] {
  return [...readMessages(tokens)];
}
