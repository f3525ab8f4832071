import type { Initiator } from "../../nvme/spec/initiator.js";
import { Status } from "../../nvme/spec/status.js";
import { UserError } from "../../support/errors.js";
import { Column } from "../../tcg/spec/columns.js";
import { Authority, CPin, Method, Sp } from "../../tcg/spec/uids.js";
import { choose } from "../choose.js";
import { NvmeClient } from "../nvme/client.js";
import { NvmeStatusError } from "../nvme/error.js";
import { Channel } from "./channel.js";
import {
  type Discovery,
  type Geometry,
  readLevel0,
  readNamespaceLevel0,
  toDiscovery,
  toGeometry,
} from "./discovery.js";
import { isOfAdminSp, resolveAuthority } from "./names.js";
import { OpalSession } from "./opal-session.js";
import { sedutilPin, toPin } from "./pins.js";
import { activationParameters } from "./ranges.js";
import { namedValues, type Session } from "./session.js";
import { negotiate, withSession } from "./session-manager.js";
import type { ActivateOptions, Login, Password } from "./types.js";
import { asBytes } from "./values.js";

const SPS = { admin: Sp.Admin, locking: Sp.Locking };

/** Manages any Opal 2 drive over any connection. It holds nothing open, so there is nothing to close. */
export class OpalClient {
  readonly #channel: Channel;

  private constructor(channel: Channel) {
    this.#channel = channel;
  }

  /** `timeoutMs` is how long to poll a drive that says it is still working; two minutes if left out. */
  static async connect(initiator: Initiator, options: { readonly timeoutMs?: number } = {}): Promise<OpalClient> {
    return new OpalClient(await Channel.open(new NvmeClient(initiator), { timeoutMs: options.timeoutMs }));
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

  /** Changes the SID's password from the MSID. */
  async takeOwnership(password: Password): Promise<void> {
    const login = { authority: "SID", password: await this.msid() };
    await this.session(login, (session) => session.setPassword("SID", password));
  }

  /** Turns the Locking SP on, with the SID's password as Admin1's. No data is lost. Does nothing if it is on. */
  async activate(sidPassword: Password, options: ActivateOptions = {}): Promise<void> {
    const parameters = namedValues(activationParameters("Activate", options));
    await this.#signIn({ authority: "SID", password: sidPassword }, (session) =>
      session.call(Sp.Locking, Method.Activate, parameters),
    );
  }

  /** Returns the drive to its factory state, as "SID" or "PSID". If the Locking SP was active, all data is erased. */
  async revert(password: Password, authority = "SID"): Promise<void> {
    await this.#signIn({ authority, password, sp: "admin" }, (session) => session.call(Sp.Admin, Method.Revert));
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
    const proof = login.password === undefined ? {} : { authority, pin: toPin(login.password) };
    // A reset, or another host, may have changed the packet sizes since the last session.
    await negotiate(this.#channel);
    return withSession(this.#channel, { sp, readOnly: login.readOnly, ...proof }, work);
  }
}
