import { NvmeClient } from "../../host/nvme/client.js";
import { Channel } from "../../host/tcg/channel.js";
import { readLevel0 } from "../../host/tcg/discovery.js";
import { exchangeProperties } from "../../host/tcg/session-manager.js";
import { asBytes, asInteger } from "../../host/tcg/values.js";
import { ALL_NAMESPACES } from "../../nvme/spec/opcodes.js";
import { UserError } from "../../support/errors.js";
import { MiB } from "../../support/size.js";
import { MINIMUM_PROPERTIES } from "../../tcg/spec/parameters.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import { descriptorOf, type Uid } from "../../tcg/spec/uid.js";
import { Authority, CPin, Method, OnlyRow, Sp, Table } from "../../tcg/spec/uids.js";
import { Actor, Line } from "./actor.js";
import { Bench, EMPTY_PIN, SUITE_PIN } from "./bench.js";
import type { Capabilities, Subject } from "./capabilities.js";
import { Disk } from "./disk.js";
import { awaitSanitize, type NamespaceShape, readShapes, reshape } from "./namespaces.js";
import { Transcript } from "./transcript.js";

const LEAST = { ranges: 8, tryLimit: 0, mbrSize: 128 * MiB };
/** Reaches beyond the shadow MBR. */
const WORKING_SIZE = 512 * MiB;
const LEAST_NAMESPACE_SIZE = 16 * MiB;

const OWNED =
  "the drive has an owner, or its SID is blocked; to revert it, give its PSID with --psid-file or the SID's password with --password-file";

type Controller = Capabilities["controller"];

/** Holds a drive for the length of a run: it puts it into its factory state before each case, and at the end. */
export class Custody {
  readonly #line: Line;
  readonly #nvme: NvmeClient;
  #factoryPin = EMPTY_PIN;
  #capabilities: Capabilities | undefined;
  #original: NamespaceShape[] = [];
  #working: NamespaceShape[] = [];
  /** The namespaces that a case has protected for ever. */
  #permanent: number[] = [];

  private constructor(
    private readonly subject: Subject,
    readonly transcript: Transcript,
    channel: Channel,
    readonly controller: Controller,
  ) {
    this.#line = new Line(channel);
    this.#nvme = channel.nvme;
  }

  /** Reverts the drive. One that is refused has lost nothing. */
  static async take(subject: Subject): Promise<Custody> {
    const transcript = new Transcript(subject.initiator);
    for (const secret of [subject.password, subject.psid, subject.labelPsid]) transcript.keepSecret(secret);
    const nvme = new NvmeClient(transcript);
    const custody = new Custody(subject, transcript, await Channel.open(nvme), await nvme.identifyController());
    await custody.#takeOver().catch(async (error: unknown) => {
      await custody.#line.hangUp().catch(() => undefined);
      throw error;
    });
    return custody;
  }

  /** Undoes all that the last case did. */
  async freshBench(): Promise<Bench> {
    await this.#restore();
    if (this.controller.namespaceManagement) this.#working = await reshape(this.#nvme, this.#working, this.#permanent);
    const capabilities = this.#capabilities ?? (await this.#survey());
    this.#capabilities = capabilities;
    const namespace = await this.#nvme.namespace(this.#working[0]?.nsid ?? 1);
    const disk = new Disk(this.#nvme, namespace, capabilities.features.geometry);
    const { subject, transcript } = this;
    transcript.clear();
    return new Bench({ subject, capabilities, transcript, line: this.#line, factoryPin: this.#factoryPin, disk });
  }

  /** Leaves the drive reverted, with namespaces like those that it came with. */
  async release(): Promise<void> {
    await this.#restore();
    if (this.controller.namespaceManagement) await reshape(this.#nvme, this.#original, this.#permanent);
  }

  async #takeOver(): Promise<void> {
    const { password, psid } = this.subject;
    this.#original = await readShapes(this.#nvme, this.controller.namespaceManagement);
    this.#working = await this.#planNamespace();
    await this.#refuseLastingProtection();
    await this.#quiet();
    const msid = asBytes((await new Actor(this.#line, { sp: Sp.Admin }).get(CPin.MSID)).PIN, "MSID");
    this.transcript.keepSecret(msid);
    if (psid && !(await this.#signIn([], psid))) throw new UserError("the drive refused the PSID");
    // Each wrong PIN costs the owner one of few tries, so none is tried that Level 0 rules out.
    const { blockSid } = (await readLevel0(this.#nvme)).features;
    const owner = await this.#signIn([...(blockSid?.sidChanged ? [] : [msid]), ...(password ? [password] : [])], psid);
    if (!owner) throw new UserError(password ? "the drive refused the SID's password" : OWNED);
    await this.#liftProtection();
    await this.#revert(owner);
    const { opal2 } = (await readLevel0(this.#nvme)).features;
    // Opal 5.1.2.2.1
    const vendorPin = opal2?.initialSidPin !== 0 && opal2?.revertedSidPin !== 0;
    if (vendorPin && !password)
      throw new UserError("the SID's factory PIN is not the MSID; give it with --password-file");
    this.#factoryPin = vendorPin && password ? password : msid;
  }

  /** One attached namespace, with room for more. The drive's own is used if it can be. */
  async #planNamespace(): Promise<NamespaceShape[]> {
    const { namespaceManagement, unallocatedCapacity, totalCapacity } = this.controller;
    const [first, second] = this.#original;
    const isLarge = first !== undefined && first.fields.size * first.blockSize >= LEAST_NAMESPACE_SIZE;
    if (!namespaceManagement && (second || !isLarge)) {
      throw new UserError("without Namespace Management, the cases need a drive of one namespace, of 16 MiB or more");
    }
    if (isLarge && !second && (!namespaceManagement || unallocatedCapacity >= totalCapacity / 2)) {
      return [{ ...first, attached: true }];
    }
    const formatIndex = first?.fields.formatIndex ?? 0;
    const { formats } = await this.#nvme.identifyNamespace(ALL_NAMESPACES);
    const blockSize = 2 ** (formats[formatIndex]?.blockSizeLog2 ?? 0);
    const size = Math.floor(Math.min(WORKING_SIZE, totalCapacity / 2) / blockSize);
    const fields = { size, capacity: size, formatIndex, formatIndexHigh: 0, protectionType: 0, shared: false };
    return [{ nsid: 0, attached: true, blockSize, fields }];
  }

  async #refuseLastingProtection(): Promise<void> {
    for (const { nsid, attached } of this.controller.writeProtect ? this.#original : []) {
      const state = attached ? await this.#nvme.writeProtection(nsid) : "none";
      if (state === "permanent")
        throw new UserError(`namespace ${nsid} is write protected for ever; use another drive`);
      if (state === "until-power-cycle" && !this.subject.powerCycle) {
        throw new UserError(`namespace ${nsid} is write protected until a power cycle; cycle the power first`);
      }
    }
  }

  async #survey(): Promise<Capabilities> {
    const { features } = await readLevel0(this.#nvme);
    const { opal2 } = features;
    if (!opal2) throw new UserError("the drive no longer reports Opal 2 in Level 0 Discovery");
    // A drive that fails here is taken to have Opal's least, and the cases tell what is wrong with it.
    const properties = await exchangeProperties(this.#line.channel).then(
      ({ tper }) => tper,
      () => MINIMUM_PROPERTIES,
    );
    const tables = await this.#surveyLockingSp().catch(() => LEAST);
    await this.#restore();
    return { controller: this.controller, features: { ...features, opal2 }, properties, ...tables };
  }

  async #surveyLockingSp(): Promise<typeof LEAST> {
    const pin = this.#factoryPin;
    await new Actor(this.#line, { sp: Sp.Admin, authority: Authority.SID, pin }).call(Sp.Locking, Method.Activate);
    const admin = new Actor(this.#line, { sp: Sp.Locking, authority: Authority.admin(1), pin });
    return {
      ranges: asInteger((await admin.get(OnlyRow.LockingInfo)).MaxRanges, "MaxRanges"),
      tryLimit: asInteger((await admin.get(CPin.user(1))).TryLimit, "TryLimit"),
      mbrSize: asInteger((await admin.get(descriptorOf(Table.MBR))).Rows, "Rows"),
    };
  }

  async #restore(): Promise<void> {
    await this.#quiet();
    await this.#liftProtection();
    if ((await readLevel0(this.#nvme)).features.blockSid?.blocked) await this.#powerCycle();
    if (!this.#line.signedIn) return;
    const owner = await this.#signIn([this.#factoryPin, SUITE_PIN], this.subject.psid ?? this.subject.labelPsid);
    if (!owner) throw new UserError("the drive accepts none of the PINs that the SID was given");
    await this.#revert(owner);
  }

  async #revert(owner: Actor): Promise<void> {
    await owner.call(Sp.Admin, Method.Revert);
    await this.#line.hangUp();
    this.#line.signedIn = false;
  }

  /** Ends whatever is under way. Each way may be the very thing that is broken, so all are tried. */
  async #quiet(): Promise<void> {
    const { channel } = this.#line;
    const { sanitizeCryptoErase, sanitizeBlockErase } = this.controller;
    if (sanitizeCryptoErase || sanitizeBlockErase) await awaitSanitize(this.#nvme);
    for (const step of [() => channel.receive(), () => this.#line.hangUp(), () => channel.resetStack()]) {
      await step().catch(() => undefined);
    }
  }

  async #signIn(sidPins: readonly Buffer[], psid: Buffer | undefined): Promise<Actor | undefined> {
    const logins: [Uid, Buffer][] = sidPins.map((pin) => [Authority.SID, pin]);
    if (psid) logins.push([Authority.PSID, psid]);
    for (const [authority, pin] of logins) {
      const actor = new Actor(this.#line, { sp: Sp.Admin, authority, pin });
      if ((await actor.trySignIn()) === MethodStatus.SUCCESS) return actor;
    }
    return undefined;
  }

  async #liftProtection(): Promise<void> {
    if (!this.controller.writeProtect) return;
    for (const { nsid, attached } of await readShapes(this.#nvme, this.controller.namespaceManagement)) {
      // A namespace that is detached shows no state, and could not be deleted if it were protected.
      if (!attached) await this.#nvme.attachNamespace(nsid);
      const state = await this.#nvme.writeProtection(nsid);
      if (state === "protected") await this.#nvme.setWriteProtection(nsid, "none");
      if (state === "until-power-cycle") await this.#powerCycle();
      if (state === "permanent") this.#permanent.push(nsid);
    }
  }

  async #powerCycle(): Promise<void> {
    this.#line.forget();
    await this.subject.powerCycle?.();
  }
}
