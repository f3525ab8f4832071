// Where a trace watches the TPer and injected faults meddle with it. All text is free of PINs and keys.

export type TcgEvent =
  | {
      readonly kind: "method";
      /** By name where one is known, such as "Locking" and "Assign". */
      readonly object: string;
      readonly method: string;
      /** The arguments for people, such as "ns 1, 15+10". */
      readonly arguments: string;
      /** The status by name, such as "INVALID_PARAMETER". */
      readonly status: string;
      /** Why it was refused, with the clause. */
      readonly reason?: string;
      /** The TPer's session number; 0 for the Session Manager. */
      readonly session: number;
    }
  /** A session's or a transaction's end, a reset. */
  | { readonly kind: "notice"; readonly text: string }
  /** Something that the host should not have done: a send while a reply is unread, a session left open. */
  | { readonly kind: "host-mistake"; readonly text: string };

export interface MethodFault {
  /** Answer with this status instead of running the method. */
  readonly status?: number;
  /** Answer this many IF-RECVs with "still working" first. */
  readonly polls?: number;
  /** Answer "still working" until this much time has passed. */
  readonly delayMs?: number;
  /** Cut the reply's tokens short after this many bytes. */
  readonly truncateTo?: number;
  /** Lose power just before the method would commit, or just after; either way it is never answered. */
  readonly powerLoss?: "before" | "after";
}

/** The TPer looks at these fields at each use, and does no work for one that is undefined. */
export interface TperHooks {
  trace?: ((event: TcgEvent) => void) | undefined;
  faultFor?: ((call: { readonly object: string; readonly method: string }) => MethodFault | undefined) | undefined;
  /** Starts a power cycle, and returns at once. */
  losePower(): void;
}
