// Plays the application note's examples on a drive, and keeps the table that the note prints beside each.
import { asUid } from "../../../../host/tcg/values.js";
import { SecureErase } from "../../../../nvme/spec/admin.js";
import { Status } from "../../../../nvme/spec/status.js";
import { nsidBytes, RangePolicy } from "../../../../tcg/spec/columns.js";
import { nameOf } from "../../../../tcg/spec/names.js";
import type { Uid } from "../../../../tcg/spec/uid.js";
import { GLOBAL_RANGE, Method, OnlyRow, Table } from "../../../../tcg/spec/uids.js";
import type { Actor } from "../../../fixture/actor.js";
import type { Bounds, Disk } from "../../../fixture/disk.js";
import type { Fixture } from "../../../fixture/fixture.js";
import { type AllowedTcg, expectEqual, expectNvme, nvmeStatusOf } from "../../../fixture/verdict.js";
import { formatWithErase } from "../../io-steps.js";
import { genKey, NO_LOCKS, READ_LOCKED, reactivate, singleUser } from "../../steps.js";
import { assignParameters, deassignParameters, descriptor, UNASSIGNED } from "../steps.js";

/** The note's LBAs are multiples of five, up to 39. Each five become a zone, which suits any alignment. */
const LBAS_PER_ZONE = 5;
const ZONES = [0, 1, 2, 3, 4, 5, 6, 7];

/** The note's LBAs: the first, and how many. */
export type Lbas = readonly [start: number, length: number];

interface Namespace {
  readonly disk: Disk;
  key: symbol;
}

interface LockingObject {
  readonly uid: Uid;
  readonly namespace: Namespace;
  /** A namespace's own object has neither, and controls the namespace's key. */
  lbas?: Lbas | undefined;
  key?: symbol | undefined;
}

/** Namespaces and Locking objects go by the note's numbers, whichever the drive picks. A symbol stands for a key. */
export class Example {
  readonly #namespaces = new Map<number, Namespace>();
  readonly #objects = new Map<number, LockingObject>();
  readonly #freed = new Set<Uid>();
  #singleUser: Uid[] | undefined;

  private constructor(
    readonly t: Fixture,
    public admin: Actor,
  ) {}

  /** For a Locking SP that is active, with nothing assigned and one namespace. */
  static on(t: Fixture, admin: Actor): Example {
    const example = new Example(t, admin);
    example.#namespaces.set(1, { disk: t.disk, key: Symbol() });
    return example;
  }

  static async start(t: Fixture, namespaces: number): Promise<Example> {
    const example = Example.on(t, await t.activate());
    for (let number = 2; number <= namespaces; number++) await example.create(number);
    return example;
  }

  /** Object 0 is the Global Range. */
  uid(object: number): Uid {
    return object === 0 ? GLOBAL_RANGE : this.#object(object).uid;
  }

  async create(number: number): Promise<void> {
    this.#namespaces.set(number, { disk: await this.t.addDisk(), key: Symbol() });
  }

  async delete(number: number, allowed: "Success" | "OperationDenied" = "Success"): Promise<void> {
    await expectNvme("Delete", this.t.nvme.deleteNamespace(this.#namespace(number).disk.nsid), allowed);
    if (allowed === "Success") this.#namespaces.delete(number);
  }

  async assign(object: number, number: number, lbas: Lbas = [0, 0], actor = this.admin): Promise<void> {
    const namespace = this.#namespace(number);
    const isWhole = !this.#objectsOf(namespace).length;
    const [uid, kind] = await actor.call(Table.Locking, Method.Assign, this.#assignParameters(number, lbas));
    expectEqual("NamespaceGlobalRange, as Assign returns it", kind, Number(isWhole));
    const assigned = { uid: asUid(uid, "result of Assign"), namespace };
    this.#objects.set(object, isWhole ? assigned : { ...assigned, lbas, key: Symbol() });
    this.#freed.delete(assigned.uid);
  }

  async refuseAssign(number: number, lbas: Lbas, status: AllowedTcg): Promise<void> {
    await this.admin.call(Table.Locking, Method.Assign, this.#assignParameters(number, lbas), status);
  }

  async deassign(object: number, keep: boolean, status: AllowedTcg = "SUCCESS"): Promise<void> {
    const { uid, namespace, lbas } = this.#object(object);
    await this.admin.call(Table.Locking, Method.Deassign, deassignParameters(uid, keep), status);
    if (status !== "SUCCESS") return;
    if (!lbas && !keep) namespace.key = Symbol();
    this.#objects.delete(object);
    this.#freed.add(uid);
  }

  async move(object: number, lbas: Lbas, actor = this.admin): Promise<void> {
    const moved = this.#object(object);
    await actor.set(moved.uid, boundsOf(moved.namespace.disk, lbas));
    moved.lbas = lbas;
  }

  /** On a range, or on the Global Range. */
  async genKey(object: number): Promise<void> {
    await genKey(this.admin, this.uid(object));
    if (object > 0) this.#object(object).key = Symbol();
    else for (const namespace of this.#unassigned()) namespace.key = Symbol();
  }

  async format(number: number): Promise<void> {
    const namespace = this.#namespace(number);
    await expectNvme("Format NVM", formatWithErase(this.t, namespace.disk.nsid, SecureErase.Crypto), "Success");
    namespace.key = Symbol();
    for (const object of this.#objectsOf(namespace)) object.key &&= Symbol();
  }

  /** `method` reverts the Locking SP, which is then activated again so that its tables can be read. */
  async revert(keepsGlobal: boolean, method: () => Promise<unknown>): Promise<void> {
    const kept = keepsGlobal ? this.#unassigned() : [];
    await method();
    for (const namespace of this.#namespaces.values()) if (!kept.includes(namespace)) namespace.key = Symbol();
    for (const { uid } of this.#objects.values()) this.#freed.add(uid);
    this.#objects.clear();
    await this.#expectKeyCount();
    await this.t.sessions.close();
    this.admin = await this.t.activate();
  }

  /** Under policy 0. */
  async reactivate(...objects: number[]): Promise<void> {
    this.#singleUser = objects.map((object) => this.uid(object));
    const parameters = objects.length > 0 ? singleUser(this.#singleUser, RangePolicy.User) : [];
    this.admin = await reactivate(this.t, this.admin, parameters);
  }

  /** Does `step`, and then holds the drive to the note's table: the rows, the key count, the data and the locks. */
  async check(step: () => Promise<unknown>): Promise<void> {
    const before = this.#places().map((place) => ({ ...place, key: this.#keyAt(place.namespace, place.zone) }));
    for (const { namespace, zone } of before) await namespace.disk.write(namespace.disk.lbaOf(zone));
    await step();
    await this.#expectRows();
    await this.#expectKeyCount();
    const live = [...this.#namespaces.values(), ...this.#objects.values()].map(({ key }) => key);
    for (const { namespace, zone, key } of before) {
      if (![...this.#namespaces.values()].includes(namespace)) continue;
      const { disk } = namespace;
      // Blocks that only pass to another object may keep their data or lose it (Core 5.7.3.5).
      if (key === this.#keyAt(namespace, zone)) await disk.expectBlock(disk.lbaOf(zone), "intact");
      else if (!live.includes(key)) await disk.expectBlock(disk.lbaOf(zone), "erased");
    }
    if (!this.#singleUser?.length) await this.#expectControl();
  }

  async #expectRows(): Promise<void> {
    for (const { uid, namespace, lbas } of this.#objects.values()) {
      const columns = { NamespaceID: nsidBytes(namespace.disk.nsid), NamespaceGlobalRange: !lbas };
      await this.admin.expect(uid, { ...columns, ...boundsOf(namespace.disk, lbas ?? [0, 0]) });
    }
    for (const uid of this.#freed) await this.admin.expect(uid, UNASSIGNED);
    if (!this.#singleUser) return;
    const { SingleUserModeRanges: listed = [] } = await this.admin.get(OnlyRow.LockingInfo);
    const names = [listed].flat().map((uid) => nameOf(asUid(uid, "SingleUserModeRanges")));
    expectEqual("the ranges in Single User Mode", names.sort(), this.#singleUser.map(nameOf).sort());
  }

  async #expectKeyCount(): Promise<void> {
    const { maxKeys, unusedKeys } = await descriptor(this.t);
    const ranges = [...this.#objects.values()].filter(({ lbas }) => lbas).length;
    expectEqual("the Unused Key Count", unusedKeys, maxKeys - this.#namespaces.size - ranges);
  }

  /** Locks the objects by the bits of their places in a list, so that a few rounds tell which controls each zone. */
  async #expectControl(): Promise<void> {
    const uids = [GLOBAL_RANGE, ...[...this.#objects.values()].map(({ uid }) => uid)];
    for (let bit = 1; bit <= uids.length; bit *= 2) {
      const locked = uids.filter((_, index) => (index + 1) & bit);
      for (const uid of locked) await this.admin.set(uid, READ_LOCKED);
      for (const { namespace, zone } of this.#places()) {
        const { disk } = namespace;
        const isRefused = (await nvmeStatusOf(disk.read(disk.lbaOf(zone)))) !== Status.Success;
        const step = `with ${locked.map(nameOf).join(", ")} locked, LBA ${disk.lbaOf(zone)} of namespace ${disk.nsid} is refused`;
        expectEqual(step, isRefused, locked.includes(this.#objectAt(namespace, zone)?.uid ?? GLOBAL_RANGE));
      }
      for (const uid of locked) await this.admin.set(uid, NO_LOCKS);
    }
  }

  /** Every zone of a namespace that has an object, and the first of any other. */
  #places(): { namespace: Namespace; zone: number }[] {
    return [...this.#namespaces.values()].flatMap((namespace) =>
      (this.#objectsOf(namespace).length > 0 ? ZONES : [0]).map((zone) => ({ namespace, zone })),
    );
  }

  #objectAt(namespace: Namespace, zone: number): LockingObject | undefined {
    const lba = zone * LBAS_PER_ZONE;
    const objects = this.#objectsOf(namespace);
    return (
      objects.find(({ lbas }) => lbas && lba >= lbas[0] && lba < lbas[0] + lbas[1]) ?? objects.find(({ lbas }) => !lbas)
    );
  }

  #keyAt(namespace: Namespace, zone: number): symbol {
    return this.#objectAt(namespace, zone)?.key ?? namespace.key;
  }

  #objectsOf(namespace: Namespace): LockingObject[] {
    return [...this.#objects.values()].filter((object) => object.namespace === namespace);
  }

  #unassigned(): Namespace[] {
    return [...this.#namespaces.values()].filter((namespace) => this.#objectsOf(namespace).length === 0);
  }

  #assignParameters(number: number, lbas: Lbas): ReturnType<typeof assignParameters> {
    const { disk } = this.#namespace(number);
    return assignParameters(disk.nsid, boundsOf(disk, lbas));
  }

  #namespace(number: number): Namespace {
    return this.#namespaces.get(number) as Namespace;
  }

  #object(number: number): LockingObject {
    return this.#objects.get(number) as LockingObject;
  }
}

function boundsOf(disk: Disk, [start, length]: Lbas): Bounds {
  return start + length === 0
    ? { RangeStart: 0, RangeLength: 0 }
    : disk.zones(start / LBAS_PER_ZONE, length / LBAS_PER_ZONE);
}
