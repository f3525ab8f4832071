import { FIRST_TSN } from "../spec/packets.js";
import type { Vault } from "../vault.js";
import type { Session } from "./session.js";

export const MAX_SESSION_NUMBER = 0xffffffff;

/** The one regular session that the TPer holds, on whichever ComID it was started (MaxSessions is 1). */
export class SessionSlot {
  #open: { readonly session: Session; readonly deadline: number } | undefined;
  #nextTsn = FIRST_TSN;

  constructor(private readonly vault: Vault) {}

  /** A timeout (Core 3.3.7.1.6) or a freeze (BlockSID 4.3.2.1) ends it here, since only the next packet could tell. */
  get session(): Session | undefined {
    if (this.#open && this.vault.parts.clock.now() > this.#open.deadline) this.abandon("it timed out");
    if (this.#open && this.vault.isFrozen(this.#open.session.terms.sp.uid)) this.abandon("its SP was frozen");
    return this.#open?.session;
  }

  get nextTsn(): number {
    return this.#nextTsn;
  }

  sessionOn(comId: number): Session | undefined {
    const { session } = this;
    return session?.terms.comId === comId ? session : undefined;
  }

  /** A timeout of 0 is none. */
  fill(session: Session, timeoutMs: number): void {
    const { tsn } = session.terms;
    this.#nextTsn = tsn === MAX_SESSION_NUMBER ? FIRST_TSN : tsn + 1;
    const deadline = timeoutMs === 0 ? Number.POSITIVE_INFINITY : this.vault.parts.clock.now() + timeoutMs;
    this.#open = { session, deadline };
  }

  vacate(): void {
    this.#open = undefined;
  }

  /** Aborts a session that its host should have ended. */
  abandon(until: string): void {
    const text = `session ${this.#open?.session.terms.tsn} was left open until ${until}`;
    this.vault.parts.hooks.trace?.({ kind: "host-mistake", text });
    this.vacate();
  }
}
