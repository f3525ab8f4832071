import type { Initiator } from "../../nvme/spec/initiator.js";
import { Status } from "../../nvme/spec/status.js";
import { UserError } from "../../support/errors.js";
import { Column } from "../../tcg/spec/columns.js";
import { Authority, CPin, Method, Sp } from "../../tcg/spec/uids.js";
import { choose } from "../choose.js";
import { NvmeClient } from "../nvme/client.js";
import { NvmeStatusError } from "../nvme/error.js";
import { withTimeout } from "../nvme/timeouts.js";
import { Channel, DEFAULT_TIMEOUT_MS } from "./channel.js";
import {
  type Discovery,
  type Geometry,
  readLevel0,
  readNamespaceLevel0,
  toDiscovery,
  toGeometry,
} from "./discovery.js";
import { TcgStatusError } from "./error.js";
import { isOfAdminSp, resolveAuthority } from "./names.js";
import { OpalSession } from "./opal-session.js";
import { pinFor, sedutilPin } from "./pins.js";
import { activationParameters } from "./ranges.js";
import { namedValues, type Session } from "./session.js";
import { negotiate, withSession } from "./session-manager.js";
import type { ActivateOptions, BlockSidOptions, Login, Password } from "./types.js";
import { asBytes } from "./values.js";

const SPS = { admin: Sp.Admin, locking: Sp.Locking };

/** Manages any drive of the Opal family over any connection. It holds nothing open, so there is nothing to close. */
export class OpalClient {
  readonly #channel: Channel;

  private constructor(channel: Channel) {
    this.#channel = channel;
  }

  /**
   * `timeoutMs` is how long to poll a drive that says it is still working; two minutes if left out. One that is removing
   * data also gets the time that it reports for that.
   */
  static async connect(initiator: Initiator, options: { readonly timeoutMs?: number } = {}): Promise<OpalClient> {
    const { timeoutMs } = options;
    const nvme = new NvmeClient(withTimeout(initiator, Math.max(timeoutMs ?? 0, DEFAULT_TIMEOUT_MS)));
    return new OpalClient(await Channel.open(nvme, { timeoutMs }));
  }

  async discover(): Promise<Discovery> {
    return toDiscovery(await readLevel0(this.#channel.nvme));
  }

  /** Namespace Level 0 Discovery. Null if the drive reports no geometry for the namespace. */
  async namespaceGeometry(nsid: number): Promise<Geometry | null> {
    const level0 = await readNamespaceLevel0(this.#channel.nvme, nsid).catch((error: unknown) => {
      // A drive whose Range_C is 0 need not know the command (CNL 4.2.1.4).
      if (error instanceof NvmeStatusError && error.code === Status.InvalidField) return undefined;
      throw error;
    });
    return toGeometry(level0?.features.namespaceGeometry);
  }

  /** Opens a session, runs `work`, and closes the session however that ends. */
  session<T>(login: Login, work: (session: OpalSession) => T | Promise<T>): Promise<T> {
    return this.#signIn(login, (session) => work(new OpalSession(session)));
  }

  /** The SID's factory password, which anybody may read. */
  msid(): Promise<Buffer> {
    return this.#signIn({ sp: "admin" }, async (session) =>
      asBytes(await session.getCell(CPin.MSID, Column.C_PIN.PIN), "MSID"),
    );
  }

  /**
   * Changes the SID's password from the factory's, which is the MSID unless `factoryPassword` is given. Where the Locking
   * SP is active and Admin1 still has the MSID, Admin1 gets the password too, as `activate` would have seen to.
   */
  async takeOwnership(
    password: Password,
    options: { readonly factoryPassword?: Password | undefined } = {},
  ): Promise<void> {
    const msid = await this.msid();
    const claim = (authority: string, present: Password): Promise<void> =>
      this.session({ authority, password: present }, (session) => session.setPassword(authority, password));
    await claim("SID", options.factoryPassword ?? msid);
    if (!(await this.discover()).locking?.active) return;
    await claim("Admin1", msid).catch((error: unknown) => {
      if (!(error instanceof TcgStatusError && error.method === "StartSession")) throw error;
    });
  }

  /** Turns the Locking SP on, with the SID's password as Admin1's. No data is lost. Does nothing if it is on. */
  async activate(sidPassword: Password, options: ActivateOptions = {}): Promise<void> {
    const parameters = namedValues(activationParameters("Activate", options));
    await this.#signIn({ authority: "SID", password: sidPassword }, (session) =>
      session.call(Sp.Locking, Method.Activate, parameters),
    );
  }

  /** Returns the drive to its factory state, as "SID" or "PSID". If the Locking SP was active, all data is erased, but by Pyrite 1. */
  async revert(password: Password, authority = "SID"): Promise<void> {
    await this.#signIn({ authority, password, sp: "admin" }, (session) => session.call(Sp.Admin, Method.Revert));
  }

  /**
   * Keeps the SID from signing in until the next power cycle, as a BIOS does. It does so only while the SID's password is
   * the MSID; `discover` tells what came of it.
   */
  async blockSid({ clearOnHardwareReset, freezeLockingSp }: BlockSidOptions = {}): Promise<void> {
    const { blockSid } = await this.discover();
    if (!blockSid) throw new UserError("this drive lacks Block SID");
    if (freezeLockingSp && !blockSid.freezeSupported) throw new UserError("this drive cannot freeze its Locking SP");
    await this.#channel.blockSid({ clearOnHardwareReset, freezeLockingSp });
  }

  /** Ends a session that some host left open. It locks nothing. */
  resetStack(): Promise<void> {
    return this.#channel.resetStack();
  }

  /** The PIN that sedutil 1.20 makes of a password for this drive. */
  sedutilPin(password: Password): Promise<Buffer> {
    return sedutilPin(this.#channel.nvme, password);
  }

  async #signIn<T>(login: Login, work: (session: Session) => T | Promise<T>): Promise<T> {
    const named = resolveAuthority(login.authority ?? "Anybody");
    const sp = choose("sp", SPS, login.sp ?? (isOfAdminSp(named) ? "admin" : "locking"));
    // Each SP has an Admin1, under a UID of its own.
    const admin = sp === Sp.Admin ? Authority.admin.indexOf(named) : undefined;
    const authority = admin === undefined ? named : Authority.adminSpAdmin(admin);
    const anybody = authority === Authority.Anybody;
    // Either mistake would otherwise pass in silence, or cost one of the authority's few tries.
    if (anybody !== (login.password === undefined)) {
      throw new UserError(anybody ? "a password needs an authority" : `${login.authority} needs a password`);
    }
    const proof = login.password === undefined ? {} : { authority, pin: pinFor(authority, login.password) };
    // A reset, or another host, may have changed the packet sizes since the last session.
    await negotiate(this.#channel);
    const { readOnly, timeoutMs } = login;
    return withSession(this.#channel, { sp, readOnly, timeoutMs, ...proof }, work);
  }
}
