// A fault as people give it, by flags or to the library, and as they are shown it.
import { opcodeName } from "../../nvme/spec/opcodes.js";
import { statusName } from "../../nvme/spec/status.js";
import { UserError } from "../../support/errors.js";
import { hex, printable } from "../../support/text.js";
import { methodStatusName } from "../../tcg/spec/status.js";
import type { Fault, FaultAction, FaultInput, FaultStatus } from "./fault.js";
import * as names from "./names.js";

/** The flags of `opaldrive fault add`, with their meanings. Give exactly one action. */
export interface FaultOptions {
  // What it matches.
  readonly opcode?: string;
  readonly nsid?: number;
  /** A block, or "LBA+BLOCKS". */
  readonly lba?: number | string;
  readonly log?: number | string;
  readonly feature?: number | string;
  readonly cns?: number | string;
  readonly protocol?: number;
  readonly comId?: number;
  readonly method?: string;
  readonly object?: string;

  // When it strikes.
  readonly nth?: number;
  readonly times?: number;
  readonly until?: names.FaultEnding;

  // What it does. Times are in milliseconds.
  readonly status?: number | string;
  readonly retry?: boolean;
  readonly retryDelay?: number;
  readonly more?: boolean;
  readonly tcgStatus?: number | string;
  readonly delay?: number;
  readonly loseCompletion?: boolean;
  readonly corrupt?: boolean;
  readonly spoil?: "guard" | "application-tag" | "reference-tag";
  /** "OFFSET:HEX", or several with commas between. */
  readonly replace?: string;
  readonly overrun?: number;
  readonly slowTper?: number;
  readonly truncate?: number;
  readonly fatal?: boolean;
  readonly smartWarning?: string;
  readonly powerLoss?: "before" | "after";
  readonly remove?: boolean;
  readonly slowSanitize?: number;
  readonly stuckSanitize?: boolean;
  readonly failedSanitize?: boolean;
  readonly slowReady?: number;
  readonly neverReady?: boolean;
}

/** What `opaldrive fault list --json` gives for each fault. `match` and `action` are for people. */
export interface FaultReport {
  readonly id: number;
  readonly match: string;
  readonly action: string;
  readonly nth: number;
  /** Null for every time. */
  readonly times: number | null;
  readonly until?: names.FaultEnding;
  readonly matched: number;
  readonly struck: number;
}

/** Undefined if the option was left out. */
function read<T>(value: number | string | undefined, parse: (text: string) => T): T | undefined {
  try {
    return value === undefined ? undefined : parse(String(value));
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw new UserError(`a fault cannot take "${printable(String(value))}". ${error.message}`);
  }
}

/** @internal */
export function toFault(options: FaultOptions): FaultInput {
  const { opcode, nsid, lba, log, feature, cns, protocol, comId, method, object, nth, times, until, ...rest } = options;
  const match = {
    ...read(opcode, names.parseOpcode),
    nsid,
    range: read(lba, names.parseRange),
    log: read(log, names.parseLog),
    feature: read(feature, names.parseFeature),
    cns: read(cns, names.parseCns),
    protocol,
    comId,
    method: read(method, names.parseMethod),
    object: read(object, names.parseObject),
  };
  return { match, action: actionOf(rest), nth, times: times ?? (nth === undefined ? null : 1), until };
}

type ActionKey = Exclude<keyof FaultOptions, keyof Fault["match"] | "lba" | "nth" | "times" | "until" | StatusBit>;
type StatusBit = "retry" | "retryDelay" | "more";

const ACTIONS: { readonly [Key in ActionKey]: (value: NonNullable<FaultOptions[Key]>) => FaultAction } = {
  status: (name) => ({ kind: "status", status: read(name, names.parseStatus) as number, retry: false, more: false }),
  tcgStatus: (name) => ({ kind: "tcg-status", status: read(name, names.parseTcgStatus) as number }),
  delay: (milliseconds) => ({ kind: "delay", milliseconds }),
  loseCompletion: () => ({ kind: "lose-completion" }),
  corrupt: () => ({ kind: "corrupt" }),
  spoil: (field) => ({ kind: "spoil", field }),
  replace: (text) => ({ kind: "replace", patches: read(text, names.parsePatches) ?? [] }),
  overrun: (bytes) => ({ kind: "overrun", bytes }),
  slowTper: (polls) => ({ kind: "slow-tper", polls }),
  truncate: (bytes) => ({ kind: "truncate", bytes }),
  fatal: () => ({ kind: "fatal" }),
  smartWarning: (text) => ({ kind: "smart-warning", bits: read(text, names.parseWarnings) as number }),
  powerLoss: (when) => ({ kind: "power-loss", when }),
  remove: () => ({ kind: "remove" }),
  slowSanitize: (milliseconds) => ({ kind: "slow-sanitize", milliseconds }),
  stuckSanitize: () => ({ kind: "stuck-sanitize" }),
  failedSanitize: () => ({ kind: "failed-sanitize" }),
  slowReady: (milliseconds) => ({ kind: "slow-ready", milliseconds }),
  neverReady: () => ({ kind: "never-ready" }),
};

function actionOf({ retry = false, retryDelay, more = false, ...options }: FaultOptions): FaultAction {
  const unknown = Object.keys(options).find((key) => !Object.hasOwn(ACTIONS, key));
  if (unknown !== undefined) throw new UserError(`a fault has no option "${printable(unknown)}"`);
  const [given, ...others] = Object.entries(options).filter(([, value]) => value !== undefined && value !== false);
  if (!given || others.length > 0) throw new UserError("a fault does exactly one thing, such as --status or --delay");
  const action = ACTIONS[given[0] as ActionKey](given[1] as never);
  if (action.kind === "status") return { ...action, retry: retry || retryDelay !== undefined, retryDelay, more };
  const stray = (retry && "--retry") || (more && "--more") || (retryDelay !== undefined && "--retry-delay");
  if (stray) throw new UserError(`${stray} needs --status`);
  return action;
}

/** @internal What scripts may rely on, which is less than the control socket carries. */
export function reportOn(fault: FaultStatus): FaultReport {
  const { id, action, nth, times, until, matched, struck } = fault;
  return {
    id,
    match: describeMatch(fault),
    action: describeAction(action),
    nth,
    times,
    ...(until && { until }),
    matched,
    struck,
  };
}

function describeMatch({ match, action }: Fault): string {
  const { queue, opcode, nsid, range, log, feature, cns, protocol, comId, method, object } = match;
  const code = (words: string, value: number | undefined, digits = 2): string | false =>
    value !== undefined && `${words} ${hex(value, digits)}h`;
  const parts = [
    queue && opcode !== undefined && opcodeName(queue, opcode),
    nsid !== undefined && `ns ${nsid}`,
    range && `${range.lba}+${range.blocks}`,
    code("log", log),
    code("feature", feature),
    code("CNS", cns),
    code("protocol", protocol),
    code("ComID", comId, 4),
    object ? `${object}.${method ?? "any"}` : method && `method ${method}`,
  ];
  const implied = action.kind.endsWith("-sanitize") ? "Sanitize" : action.kind.endsWith("-ready") && "CC.EN";
  return parts.filter(Boolean).join(", ") || implied || "anything";
}

function describeAction(action: FaultAction): string {
  switch (action.kind) {
    case "status": {
      const after = action.retryDelay === undefined ? "" : ` after ${action.retryDelay} ms`;
      return `${statusName(action.status)}${action.retry ? `, may be retried${after}` : ""}${action.more ? ", More" : ""}`;
    }
    case "tcg-status":
      return methodStatusName(action.status);
    case "delay":
    case "slow-sanitize":
    case "slow-ready":
      return `${action.kind} ${action.milliseconds} ms`;
    case "spoil":
      return `spoils the ${action.field.replace("-", " ")}`;
    case "replace":
      return `reply changed at ${action.patches.map(({ offset, hex }) => `${offset}+${hex.length / 2}`).join(", ")}`;
    case "overrun":
      return `up to ${action.bytes} bytes too many`;
    case "slow-tper":
      return `still working for ${action.polls} polls`;
    case "truncate":
      return `reply cut to ${action.bytes} bytes`;
    case "smart-warning":
      return `SMART warning: ${names.WARNINGS.flatMap(([name, bit]) => (action.bits & bit ? [name] : [])).join(", ")}`;
    case "power-loss":
      return `power loss ${action.when}`;
    default:
      return action.kind;
  }
}
