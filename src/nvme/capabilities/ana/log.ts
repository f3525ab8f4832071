// The ANA log of one controller, which counts its own changes.
import type { Profile } from "../../../profile/schema.js";
import { AnaState, type AnaStateName, anaGroupDescriptor, anaLogHeader } from "../../spec/ana.js";

const NSID_SIZE = 4;

interface Group {
  readonly state: AnaStateName;
  readonly nsids: readonly number[];
  readonly changeCount: number;
}

export class AnaLog {
  /** A state has changed since the host last read the log. */
  isNews = false;
  #changeCount = 0;
  /** One that has lost its namespaces stays here, since a host may still go by the state that it last read. */
  #groups: Map<number, Group> | undefined;

  /** `members` are the NSIDs attached to the controller, by group. */
  update(members: ReadonlyMap<number, readonly number[]>, stateOf: (group: number) => AnaStateName): void {
    const before = this.#groups;
    const groups = new Map(before);
    let changed = false;
    for (const id of new Set([...groups.keys(), ...members.keys()])) {
      const [old, state, nsids] = [groups.get(id), stateOf(id), members.get(id) ?? []];
      if (old?.state === state && old.nsids.join() === nsids.join()) continue;
      groups.set(id, { state, nsids, changeCount: (old?.changeCount ?? 0) + 1 });
      this.isNews ||= old !== undefined && old.state !== state;
      changed = true;
    }
    if (changed && before) this.#changeCount++;
    this.#groups = groups;
  }

  /** As long as Identify lets it be, since hosts read that much. */
  encode({ nvme }: Profile, groupsOnly: boolean): Buffer {
    const groups = [...(this.#groups ?? [])].filter(([, { nsids }]) => nsids.length > 0).sort(([a], [b]) => a - b);
    const descriptors = groups.flatMap(([id, { state, nsids, changeCount }]) => {
      const listed = groupsOnly ? [] : nsids;
      const list = Buffer.alloc(NSID_SIZE * listed.length);
      for (const [index, nsid] of listed.entries()) list.writeUInt32LE(nsid, NSID_SIZE * index);
      return [anaGroupDescriptor.encode({ id, namespaces: listed.length, changeCount, state: AnaState[state] }), list];
    });
    const header = anaLogHeader.encode({ changeCount: this.#changeCount, groups: groups.length });
    const size = anaLogHeader.size + nvme.maxNamespaces * (anaGroupDescriptor.size + NSID_SIZE);
    return Buffer.concat([header, ...descriptors], size);
  }
}
