import { createHash } from "node:crypto";
import type { Bench } from "../bench/bench.js";
import type { Need } from "../bench/capabilities.js";
import { HANDLES, NAMESPACES, type Step, ZONES } from "./sequence.js";

/** The same seed gives the same draws on every machine. */
class Dice {
  #draws = 0;

  constructor(private readonly seed: string) {}

  below(limit: number): number {
    return (
      createHash("sha256")
        .update(`${this.seed}/${this.#draws++}`)
        .digest()
        .readUInt32BE() % limit
    );
  }

  chance(percent: number): boolean {
    return this.below(100) < percent;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)] as T;
  }
}

type Action = Step["do"];

interface Theme {
  readonly needs: readonly Need[];
  readonly objects: readonly (number | (typeof HANDLES)[number])[];
  /** A step that is listed twice is drawn twice as often. */
  readonly actions: readonly Action[];
}

const LOCKING: Action[] = ["write", "enable-locks", "enable-locks", "lock", "lock", "genkey", "power-cycle"];

/** Features are not mixed where the specifications leave their interplay open. */
const THEMES: readonly Theme[] = [
  { needs: [], objects: [0, 1, 2], actions: [...LOCKING, "bounds", "bounds", "mbr", "revert"] },
  {
    needs: ["cnl"],
    objects: [0, ...HANDLES],
    actions: [
      ...LOCKING,
      ...Array(6).fill("assign"),
      "deassign",
      "deassign",
      "create",
      "create",
      "delete",
      "format",
      "revert",
    ],
  },
  { needs: ["sum"], objects: [0, 1, 2], actions: [...LOCKING, "bounds", "reactivate", "reactivate", "erase"] },
  {
    needs: ["protection"],
    objects: [],
    actions: ["write", "protect", "protect", "create", "delete", "format", "power-cycle"],
  },
];

const ACTION_NEEDS: Partial<Record<Action, Need>> = {
  "power-cycle": "powerCycle",
  create: "namespaces",
  delete: "namespaces",
  format: "formatOne",
};

export function canPlay(t: Bench, action: Action): boolean {
  const need = ACTION_NEEDS[action];
  return need === undefined || t.has(need);
}

/** The sequence of that number, of the steps that the drive offers. */
export function generate(t: Bench, seed: number, number: number, length: number): Step[] {
  const dice = new Dice(`${seed}/${number}`);
  const themes = THEMES.filter(({ needs }) => t.has(...needs));
  const theme = themes[(number - 1) % themes.length] as Theme;
  const actions = theme.actions.filter((action) => canPlay(t, action));
  return Array.from({ length }, () => draw(dice, theme, dice.pick(actions)));
}

function draw(dice: Dice, theme: Theme, action: Action): Step {
  const object = dice.pick(theme.objects);
  const namespace = dice.chance(50) ? 0 : dice.below(NAMESPACES);
  const zone = dice.below(ZONES);
  const zones = dice.below(3);
  const asOwner = theme.needs.includes("sum") && dice.chance(60);
  switch (action) {
    case "write":
      return { do: action, namespace, zone };
    case "bounds":
      return { do: action, object: object || 1, zone, zones, asOwner };
    case "enable-locks":
    case "lock":
      return { do: action, object, read: dice.chance(55), write: dice.chance(55), asOwner };
    case "genkey":
      return { do: action, object, asOwner };
    case "mbr":
      return { do: action, enable: dice.chance(40), done: dice.chance(60) };
    case "revert":
      return { do: action, keep: dice.chance(50) };
    case "power-cycle":
      return { do: action };
    case "reactivate":
      return { do: action, ranges: [0, 1, 2].filter(() => dice.chance(60)), policy: dice.pick([0, 1]) };
    case "erase":
      return { do: action, object };
    case "assign":
      return {
        do: action,
        namespace,
        object: dice.pick(HANDLES),
        ...(dice.chance(50) ? { zone: 0, zones: 0 } : { zone, zones }),
      };
    case "deassign":
      return { do: action, object: dice.pick(HANDLES), keep: dice.chance(40) };
    case "create":
    case "delete":
      return { do: action, namespace: 1 + dice.below(NAMESPACES - 1) };
    case "format":
      return { do: action, namespace };
    case "protect":
      return { do: action, namespace, on: dice.chance(60) };
  }
}
