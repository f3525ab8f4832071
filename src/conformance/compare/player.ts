import { NvmeStatusError } from "../../host/nvme/error.js";
import { TcgStatusError } from "../../host/tcg/error.js";
import { asUid } from "../../host/tcg/values.js";
import { Status, statusName } from "../../nvme/spec/status.js";
import { Parameter } from "../../tcg/spec/parameters.js";
import { MethodStatus, methodStatusName } from "../../tcg/spec/status.js";
import { type Encodable, named } from "../../tcg/spec/tokens.js";
import type { Uid } from "../../tcg/spec/uid.js";
import { GLOBAL_RANGE, lockingRange, Method, OnlyRow, Table, THIS_SP } from "../../tcg/spec/uids.js";
import { assignParameters, deassignParameters } from "../cases/cnl/steps.js";
import { formatWithErase } from "../cases/io-steps.js";
import { asOwner, singleUser } from "../cases/steps.js";
import { type Actor, type Cells, setParameters } from "../fixture/actor.js";
import { type Disk, WRITTEN } from "../fixture/disk.js";
import type { Fixture } from "../fixture/fixture.js";
import { type Step, ZONES } from "./sequence.js";

const NOT_APPLICABLE = "not applicable";
const ALL_ZONES = Array.from({ length: ZONES }, (_, zone) => zone);
const RANGE_COLUMNS = [
  "RangeStart",
  "RangeLength",
  "ReadLockEnabled",
  "WriteLockEnabled",
  "NamespaceGlobalRange",
] as const;

type ObjectName = number | string;

/** Something to look at, which two drives that agree tell in the same words. */
interface Probe {
  readonly name: string;
  look(): Promise<string>;
}

/** Plays steps on one drive. A step that names a handle or a namespace that is not there does nothing. */
export class Player {
  readonly #disks = new Map<number, Disk>();
  readonly #handles = new Map<ObjectName, Uid>();
  /** The ranges that a step has named by number. */
  readonly #numbered = new Set([0]);
  readonly #lost = new Set<string>();
  /** As the last look at Level 0 found it. */
  #isShadowed = false;

  private constructor(
    private readonly t: Fixture,
    private admin: Actor,
  ) {
    this.#disks.set(0, t.disk);
  }

  /** A sequence starts with an active Locking SP, and data in every zone. */
  static async start(t: Fixture): Promise<Player> {
    await t.disk.fill(...ALL_ZONES);
    return new Player(t, await t.activate());
  }

  /** Returns the step's status. */
  async play(step: Step): Promise<string> {
    try {
      return (await this.#run(step)) ?? NOT_APPLICABLE;
    } catch (error) {
      if (error instanceof TcgStatusError || error instanceof NvmeStatusError) return error.status;
      throw error;
    }
  }

  probes(): Probe[] {
    const objects = [...this.#numbered, ...this.#handles.keys()];
    return [
      { name: "Level 0", look: () => this.#level0() },
      ...objects.map((object) => ({ name: `the row of object ${object}`, look: () => this.#row(object) })),
      ...[...this.#disks].flatMap(([namespace, disk]) =>
        ALL_ZONES.map((zone) => ({
          name: `a read of zone ${zone} in namespace ${namespace}`,
          look: () => this.#content(`${namespace}/${zone}`, disk, zone),
        })),
      ),
    ];
  }

  async #run(step: Step): Promise<string | undefined> {
    const { t } = this;
    switch (step.do) {
      case "mbr":
        return this.#set(this.admin, OnlyRow.MBRControl, { Enable: step.enable, Done: step.done });
      case "revert":
        return this.#revert(step.keep);
      case "power-cycle":
        await t.powerCycle();
        return "done";
      case "reactivate": {
        const parameters = singleUser(step.ranges.map(lockingRange), step.policy);
        return this.#call(this.admin, THIS_SP, Method.Reactivate, parameters).finally(() => t.sessions.close());
      }
      case "create":
        return this.#disks.has(step.namespace) ? undefined : this.#create(step.namespace);
      case "write":
      case "delete":
      case "format":
      case "protect":
      case "assign": {
        const disk = this.#disks.get(step.namespace);
        return disk && this.#onNamespace(step, disk);
      }
      default: {
        const object = this.#uidOf(step.object);
        return object && this.#onObject(step, object);
      }
    }
  }

  async #onNamespace(
    step: Exclude<Extract<Step, { namespace: number }>, { do: "create" }>,
    disk: Disk,
  ): Promise<string | undefined> {
    const { nvme } = this.t;
    if (step.do === "assign") return this.#handles.has(step.object) ? undefined : this.#assign(step, disk);
    if (step.do === "format") await formatWithErase(this.t, disk.nsid);
    if (step.do === "protect") await nvme.setWriteProtection(disk.nsid, step.on ? "protected" : "none");
    if (step.do === "write") {
      await disk.fill(step.zone);
      this.#lost.delete(`${step.namespace}/${step.zone}`);
    }
    if (step.do === "delete") {
      if (step.namespace === 0) return undefined;
      await nvme.deleteNamespace(disk.nsid);
      this.#disks.delete(step.namespace);
    }
    return statusName(Status.Success);
  }

  async #onObject(
    step: Exclude<Extract<Step, { object: ObjectName }>, { do: "assign" }>,
    object: Uid,
  ): Promise<string> {
    const actor = "asOwner" in step && step.asOwner ? asOwner(this.t, object) : this.admin;
    switch (step.do) {
      case "bounds":
        // Core 5.7.3.3 names no status for an overlap.
        return (await this.#set(actor, object, this.t.disk.zones(step.zone, step.zones))) === "SUCCESS"
          ? "SUCCESS"
          : "a failure";
      case "enable-locks":
        return this.#set(actor, object, { ReadLockEnabled: step.read, WriteLockEnabled: step.write });
      case "lock":
        return this.#set(actor, object, { ReadLocked: step.read, WriteLocked: step.write });
      case "genkey":
        return this.#call(actor, await this.admin.keyOf(object), Method.GenKey);
      case "erase":
        return this.#call(actor, object, Method.Erase);
      case "deassign": {
        const status = await this.#call(actor, Table.Locking, Method.Deassign, deassignParameters(object, step.keep));
        if (status === "SUCCESS") this.#handles.delete(step.object);
        return status;
      }
    }
  }

  async #assign({ object, zone, zones }: Extract<Step, { do: "assign" }>, disk: Disk): Promise<string> {
    const bounds = zone === 0 && zones === 0 ? {} : disk.zones(zone, zones);
    const { status, values } = await this.admin.try(Table.Locking, Method.Assign, assignParameters(disk.nsid, bounds));
    if (status === MethodStatus.SUCCESS) this.#handles.set(object, asUid(values[0], "result of Assign"));
    return methodStatusName(status);
  }

  async #create(namespace: number): Promise<string> {
    const disk = await this.t.addDisk();
    this.#disks.set(namespace, disk);
    for (const zone of ALL_ZONES) this.#lost.delete(`${namespace}/${zone}`);
    await disk.fill(...ALL_ZONES);
    return statusName(Status.Success);
  }

  async #revert(keep: boolean): Promise<string> {
    const parameters = [named(Parameter.RevertSP.KeepGlobalRangeKey, keep)];
    const status = await this.#call(this.admin, THIS_SP, Method.RevertSP, parameters);
    if (status !== "SUCCESS") return status;
    this.#handles.clear();
    this.admin = await this.t.activate();
    return status;
  }

  #set(actor: Actor, object: Uid, cells: Cells): Promise<string> {
    return this.#call(actor, object, Method.Set, setParameters(object, cells));
  }

  async #call(actor: Actor, object: Uid, method: Uid, values: Encodable[] = []): Promise<string> {
    return methodStatusName((await actor.try(object, method, values)).status);
  }

  #uidOf(object: ObjectName): Uid | undefined {
    if (typeof object === "string") return this.#handles.get(object);
    this.#numbered.add(object);
    return lockingRange(object);
  }

  async #level0(): Promise<string> {
    const { locking, namespaceLocking: cnl, singleUserMode: sum } = await this.t.level0();
    this.#isShadowed = locking?.mbrEnabled === true && !locking.mbrDone;
    return listed({
      Locked: locking?.locked,
      MBREnabled: locking?.mbrEnabled,
      MBRDone: locking?.mbrDone,
      Range_P: cnl?.rangePresent,
      KeysInUse: cnl && cnl.maxKeys - cnl.unusedKeys,
      AnySingleUser: sum?.any,
    });
  }

  async #row(object: ObjectName): Promise<string> {
    const row = await this.admin.get(this.#uidOf(object) ?? GLOBAL_RANGE);
    const cells = Object.fromEntries(RANGE_COLUMNS.map((name) => [name, row[name]]));
    // Core 5.7.3.1 lets a reset leave a lock that is not enabled as it was.
    const locks = {
      ReadLocked: row.ReadLockEnabled && row.ReadLocked,
      WriteLocked: row.WriteLockEnabled && row.WriteLocked,
    };
    return listed({ ...cells, ...locks });
  }

  /** Data that is once lost may come back, when a range returns to its place, and need not (Core 5.7.3.5). */
  async #content(key: string, disk: Disk, zone: number): Promise<string> {
    const content = await disk.contentOf(disk.lbaOf(zone));
    if (content === statusName(Status.AccessDenied)) return content;
    if (content !== WRITTEN && !this.#isShadowed) this.#lost.add(key);
    return content === WRITTEN && !this.#lost.has(key) ? WRITTEN : "other data";
  }
}

function listed(fields: Record<string, unknown>): string {
  const present = Object.entries(fields).filter(([, value]) => value !== undefined);
  return present.map(([name, value]) => `${name}=${Number(value)}`).join(" ");
}
