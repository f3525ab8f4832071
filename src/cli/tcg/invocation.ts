import { NvmeClient } from "../../host/nvme/client.js";
import { NvmeStatusError } from "../../host/nvme/error.js";
import { DEFAULT_COMMAND_TIMEOUT_MS, withTimeout } from "../../host/nvme/timeouts.js";
import { OpalClient } from "../../host/tcg/client.js";
import type { Discovery } from "../../host/tcg/discovery.js";
import { TcgStatusError } from "../../host/tcg/error.js";
import { isOfAdminSp, resolveAuthority } from "../../host/tcg/names.js";
import type { OpalSession } from "../../host/tcg/opal-session.js";
import { toPin } from "../../host/tcg/pins.js";
import type { Login } from "../../host/tcg/types.js";
import { UserError } from "../../support/errors.js";
import { STOP_SIGNALS } from "../../support/signals.js";
import { nameOf } from "../../tcg/spec/names.js";
import { UsageError } from "../options.js";
import { print, printJson, remark } from "../output.js";
import { openTarget, type Target } from "../target.js";
import { explain } from "./hints.js";
import { Passwords } from "./passwords.js";
import { confirmLoss, warnAndAsk } from "./prompt.js";

export type RangeArgument = { readonly range: number } | { readonly nsid: number };

export interface CommonFlags {
  readonly json?: boolean;
  readonly yes?: boolean;
  readonly timeout?: number;
  readonly as?: string;
  readonly hash?: "none" | "sedutil" | "hex";
  readonly passwordFile?: string;
  readonly newPasswordFile?: string;
  readonly allowEmpty?: boolean;
}

const FEATURES = {
  namespaceLocking: ["Configurable Namespace Locking", (drive) => drive.namespaceLocking],
  singleUserMode: ["Single User Mode", (drive) => drive.singleUserMode],
  shadowMbr: ["a shadow MBR", (drive) => drive.locking?.mbrSupported],
  encryption: ["encryption, so it has no key to replace", (drive) => drive.locking?.mediaEncryption],
} satisfies Record<string, [name: string, isPresent: (drive: Discovery) => unknown]>;

/** Connects to the target, runs a verb, and explains a refusal. */
export async function invoke(
  targetText: string,
  flags: CommonFlags,
  run: (invocation: Invocation) => Promise<void>,
): Promise<void> {
  let target: Target | undefined;
  try {
    const timeoutMs = flags.timeout && 1000 * flags.timeout;
    target = await openTarget(targetText, undefined, timeoutMs);
    const initiator = withTimeout(target.initiator, timeoutMs ?? DEFAULT_COMMAND_TIMEOUT_MS);
    await run(new Invocation({ ...target, initiator }, await OpalClient.connect(initiator, { timeoutMs }), flags));
  } catch (error) {
    if (!(error instanceof UserError) || error instanceof UsageError) throw error;
    const message = explain(error, target);
    const status = error instanceof TcgStatusError || error instanceof NvmeStatusError ? error.status : null;
    if (flags.json) printJson({ error: { status, message } });
    throw new UserError(message);
  } finally {
    await target?.close();
  }
}

/** One run of a verb. Whatever it asks the user, it asks before a session opens, since an open one blocks the drive. */
export class Invocation {
  readonly nvme: NvmeClient;
  readonly #flags: CommonFlags;
  readonly #passwords = new Passwords();
  #interrupted = false;

  constructor(
    readonly target: Target,
    readonly opal: OpalClient,
    flags: CommonFlags,
  ) {
    this.nvme = new NvmeClient(target.initiator);
    this.#flags = flags;
  }

  report(json: object, text: string): void {
    if (this.#flags.json) printJson(json);
    else print(text);
  }

  confirm(loss: string): Promise<void> {
    return confirmLoss(loss, this.#flags.yes);
  }

  /** Unlike `confirm`, it goes on where there is no terminal. */
  warn(risk: string): Promise<void> {
    return warnAndAsk(risk, this.#flags.yes);
  }

  /** For a change that power loss undoes. */
  noteIfSwitchedOff(consequence: string): void {
    if (this.target.kind === "folder")
      remark(`This drive is not being served, so the next power-on will ${consequence}.`);
  }

  /** The name as the specifications spell it. */
  authority(name: string): string {
    return nameOf(resolveAuthority(name));
  }

  /** Who manages an authority unless --as says otherwise. */
  managerOf(authority: string): string {
    return isOfAdminSp(resolveAuthority(authority)) ? "SID" : "Admin1";
  }

  /** Gets the password of --as, or else of `usual`. */
  async login(usual = "Admin1", sp?: Login["sp"]): Promise<Login & { authority: string }> {
    const authority = this.authority(this.#flags.as ?? usual);
    const ofAdminSp = sp ? sp === "admin" : isOfAdminSp(resolveAuthority(authority));
    const { locking, blockSid } = await this.opal.discover();
    if (!ofAdminSp && !locking?.active) {
      throw new UserError('the Locking SP is not active; use the verbs "take-ownership" and "activate" first');
    }
    if (!ofAdminSp && blockSid?.frozen)
      throw new UserError("Block SID has frozen the Locking SP until the next power cycle");
    if (authority === "SID" && blockSid?.blocked)
      throw new UserError("Block SID bars the SID until the next power cycle");
    // Until the drive has an owner, the SID's password is public.
    if (authority === "SID" && blockSid?.owned === false && this.#flags.passwordFile === undefined) {
      return { authority, sp, password: await this.opal.msid() };
    }
    return { authority, sp, password: authority === "Anybody" ? undefined : await this.password(authority) };
  }

  async password(authority: string): Promise<Buffer> {
    const source = { file: this.#flags.passwordFile, flag: "--password-file" };
    if (authority !== "PSID") {
      const what = `${authority}'s password`;
      return this.#pinOf(await this.#passwords.read({ ...source, what, variable: "OPALDRIVE_PASSWORD" }));
    }
    // The PSID is never hashed, and whoever has a drive's folder can read its label.
    const label = source.file === undefined && !process.env.OPALDRIVE_PSID && this.target.label?.psid;
    if (label) return Buffer.from(label);
    return this.#passwords.read({ ...source, what: "the PSID on the drive's label", variable: "OPALDRIVE_PSID" });
  }

  /** For a drive whose SID does not start with the MSID. Like the PSID it is never hashed, but may be given in hex. */
  async factoryPassword(): Promise<Buffer> {
    const file = this.#flags.passwordFile;
    const label = file === undefined && this.target.label?.sid;
    if (label) return Buffer.from(label);
    const what = "the SID's factory password, which on this drive is not the MSID";
    const typed = await this.#passwords.read({ what, file, flag: "--password-file", variable: "OPALDRIVE_PASSWORD" });
    return this.#flags.hash === "hex" ? this.#pinOf(typed) : typed;
  }

  async newPassword(authority: string): Promise<Buffer> {
    const password = await this.#passwords.read({
      what: `${authority}'s new password`,
      file: this.#flags.newPasswordFile,
      flag: "--new-password-file",
      variable: "OPALDRIVE_NEW_PASSWORD",
      confirm: true,
    });
    if (password.length === 0 && !this.#flags.allowEmpty) {
      throw new UserError("the new password is empty; add --allow-empty if you mean that");
    }
    return this.#pinOf(password);
  }

  /** Signs in as `login` does, unless given one. */
  async session<T>(work: (session: OpalSession) => Promise<T>, login?: Login): Promise<T> {
    const given = login ?? (await this.login());
    return this.uninterrupted(() => this.opal.session(given, work));
  }

  /** Holds the first Ctrl-C back, so that no session is left open. */
  async uninterrupted<T>(work: () => Promise<T>): Promise<T> {
    const release = (): void => {
      for (const signal of STOP_SIGNALS) process.off(signal, interrupt);
    };
    const interrupt = (): void => {
      this.#interrupted = true;
      release();
      remark("\nEnding the session; interrupt again to leave it open.");
    };
    for (const signal of STOP_SIGNALS) process.on(signal, interrupt);
    return work().finally(release);
  }

  throwIfInterrupted(): void {
    if (this.#interrupted) throw new UserError("interrupted before all was written");
  }

  /** Opens a session, and finds the range in it. */
  onRange<T>(given: RangeArgument, work: (session: OpalSession, range: number) => Promise<T>): Promise<T> {
    return this.session(async (session) => {
      if ("range" in given)
        return work(session, given.range).catch((error) => blameNumber(error, session, given.range));
      const found = (await session.ranges()).find((range) => range.namespaceId === given.nsid && range.namespaceGlobal);
      if (!found) throw new UserError(`namespace ${given.nsid} has no range of its own that this authority may see`);
      return work(session, found.range);
    });
  }

  async require(feature: keyof typeof FEATURES): Promise<void> {
    const [name, isPresent] = FEATURES[feature];
    if (!isPresent(await this.opal.discover())) throw new UserError(`this drive lacks ${name}`);
  }

  /** Null if the authority lacks the right. */
  async ifAllowed<T>(request: Promise<T>): Promise<T | null> {
    return request.catch((error: unknown) => {
      if (error instanceof TcgStatusError && error.status === "NOT_AUTHORIZED") return null;
      throw error;
    });
  }

  async #pinOf(password: Buffer): Promise<Buffer> {
    if (this.#flags.hash === "sedutil") return this.opal.sedutilPin(password);
    if (this.#flags.hash !== "hex") return toPin(password);
    if (!/^([\da-f]{2})*$/i.test(password.toString())) throw new UserError("--hash hex needs pairs of hex digits");
    return toPin(Buffer.from(password.toString(), "hex"));
  }
}

/** A drive refuses a range that it lacks as it does one that is forbidden, and the family's members differ in how many. */
async function blameNumber(error: unknown, session: OpalSession, range: number): Promise<never> {
  if (error instanceof TcgStatusError && range > 0) {
    const { MaxRanges: last } = await session.get("LockingInfoObj").catch(() => ({ MaxRanges: undefined }));
    if (last === 0) error.message += "; this drive has only the Global Range";
    else if (typeof last === "number" && range > last) error.message += `; this drive's last range is ${last}`;
  }
  throw error;
}
