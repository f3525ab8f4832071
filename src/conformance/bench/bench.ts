import type { NvmeClient } from "../../host/nvme/client.js";
import type { Channel } from "../../host/tcg/channel.js";
import { readLevel0 } from "../../host/tcg/discovery.js";
import { errorMessage } from "../../support/errors.js";
import { MiB } from "../../support/size.js";
import type { Features } from "../../tcg/spec/level0.js";
import type { Encodable } from "../../tcg/spec/tokens.js";
import type { Uid } from "../../tcg/spec/uid.js";
import { Authority, credentialOf, Method, Sp } from "../../tcg/spec/uids.js";
import { Actor, type Line } from "./actor.js";
import { type Capabilities, type Need, type Subject, unmet } from "./capabilities.js";
import { Disk } from "./disk.js";
import type { Transcript } from "./transcript.js";
import { Skip, Stop } from "./verdict.js";

/** The only PIN that a case gives the SID. It is public, so that a run that was killed locks nobody out. */
export const SUITE_PIN: Buffer = Buffer.from("opaldrive-conformance");
export const WRONG_PIN: Buffer = Buffer.from("not the right PIN");
export const EMPTY_PIN: Buffer = Buffer.alloc(0);

const SCRATCH_SIZE = 16 * MiB;

interface BenchParts {
  readonly subject: Subject;
  readonly capabilities: Capabilities;
  readonly transcript: Transcript;
  readonly line: Line;
  /** The SID's PIN in the factory state: nearly always the MSID. */
  readonly factoryPin: Buffer;
  readonly disk: Disk;
}

/** What a case works with: a drive in its factory state, with one namespace. */
export class Bench {
  readonly subject: Subject;
  readonly can: Capabilities;
  readonly line: Line;
  readonly channel: Channel;
  readonly nvme: NvmeClient;
  readonly factoryPin: Buffer;
  readonly disk: Disk;
  readonly sid: Actor;
  /** Anybody in the Admin SP, and in the Locking SP. */
  readonly visitor: Actor;
  readonly anybody: Actor;
  readonly #transcript: Transcript;

  constructor({ subject, capabilities, transcript, line, factoryPin, disk }: BenchParts) {
    this.subject = subject;
    this.can = capabilities;
    this.line = line;
    this.channel = line.channel;
    this.nvme = line.channel.nvme;
    this.factoryPin = factoryPin;
    this.disk = disk;
    this.sid = this.inAdminSp(Authority.SID, factoryPin);
    this.visitor = new Actor(line, { sp: Sp.Admin });
    this.anybody = new Actor(line, { sp: Sp.Locking });
    this.#transcript = transcript;
  }

  has(...needs: Need[]): boolean {
    return unmet(needs, this.can, this.subject) === undefined;
  }

  /** Skips the case unless the drive has all of these. */
  need(...needs: Need[]): void {
    const reason = unmet(needs, this.can, this.subject);
    if (reason !== undefined) throw new Skip(reason);
  }

  inAdminSp(authority: Uid, pin: Buffer): Actor {
    return new Actor(this.line, { sp: Sp.Admin, authority, pin });
  }

  inLockingSp(authority: Uid, pin: Buffer): Actor {
    return new Actor(this.line, { sp: Sp.Locking, authority, pin });
  }

  /** Admin1 of an SP that was activated with the factory's PIN, in a session yet to be opened. */
  admin(): Actor {
    return this.inLockingSp(Authority.admin(1), this.factoryPin);
  }

  async activate(parameters: readonly Encodable[] = []): Promise<Actor> {
    await this.sid.call(Sp.Locking, Method.Activate, parameters);
    return this.admin();
  }

  /** Enables an authority of the Locking SP, under `SUITE_PIN`. */
  async enable(admin: Actor, authority: Uid): Promise<Actor> {
    await admin.set(authority, { Enabled: true });
    await admin.set(credentialOf(authority), { PIN: SUITE_PIN });
    return this.inLockingSp(authority, SUITE_PIN);
  }

  async level0(): Promise<Features> {
    return (await readLevel0(this.nvme)).features;
  }

  /** A small namespace, not attached. */
  createNamespace(): Promise<number> {
    const { blockSize } = this.disk;
    return this.nvme.createNamespace({ blockSize, blocks: SCRATCH_SIZE / blockSize });
  }

  /** A small namespace, attached. */
  async addDisk(): Promise<Disk> {
    const nsid = await this.createNamespace();
    await this.nvme.attachNamespace(nsid);
    return new Disk(this.nvme, await this.nvme.namespace(nsid), this.can.features.geometry);
  }

  async powerCycle(): Promise<void> {
    this.need("powerCycle");
    this.#transcript.note("power cycle");
    this.line.forget();
    await this.subject.powerCycle?.().catch((error: unknown) => {
      throw new Stop(errorMessage(error));
    });
  }

  resetController(): Promise<void> {
    return this.#transcript.resetController();
  }
}
