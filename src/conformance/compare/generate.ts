import { createHash } from "node:crypto";
import type { Need } from "../fixture/capabilities.js";
import type { Fixture } from "../fixture/fixture.js";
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
      ...Array(8).fill("deassign"),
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

/** Of the steps that look bound to fail, so many are drawn again. */
const REDRAW_PERCENT = 85;

/** A rough idea of what the steps so far have made. It only steers the draws, so it need not be right. */
class Guess {
  readonly #namespaces = new Set([0]);
  /** The namespace of each handle, in the order of their Assigns. */
  readonly #assigned = new Map<number | string, number>();

  suits(step: Step): boolean {
    if (step.do === "create") return !this.#namespaces.has(step.namespace);
    if ("namespace" in step && !this.#namespaces.has(step.namespace)) return false;
    if (step.do === "assign") {
      const isFirst = ![...this.#assigned.values()].includes(step.namespace);
      return !this.#assigned.has(step.object) && isFirst === (step.zone + step.zones === 0);
    }
    if (step.do === "deassign") return [...this.#assigned.keys()].at(-1) === step.object;
    return !("object" in step) || typeof step.object === "number" || this.#assigned.has(step.object);
  }

  follow(step: Step): void {
    if (!this.suits(step)) return;
    if (step.do === "create") this.#namespaces.add(step.namespace);
    if (step.do === "delete" && ![...this.#assigned.values()].includes(step.namespace))
      this.#namespaces.delete(step.namespace);
    if (step.do === "assign") this.#assigned.set(step.object, step.namespace);
    if (step.do === "deassign") this.#assigned.delete(step.object);
    if (step.do === "revert") this.#assigned.clear();
  }
}

export function needsOf(actions: readonly Action[]): Need[] {
  return actions.map((action) => ACTION_NEEDS[action]).filter((need) => need !== undefined);
}

/** The sequence of that number, of the steps that the drive offers. */
export function generate(t: Fixture, seed: number, number: number, length: number): Step[] {
  const dice = new Dice(`${seed}/${number}`);
  const themes = THEMES.filter(({ needs }) => t.has(...needs));
  const theme = themes[(number - 1) % themes.length] as Theme;
  const actions = theme.actions.filter((action) => t.has(...needsOf([action])));
  const guess = new Guess();
  return Array.from({ length }, () => {
    let step = draw(dice, theme, dice.pick(actions));
    while (!guess.suits(step) && dice.chance(REDRAW_PERCENT)) step = draw(dice, theme, dice.pick(actions));
    guess.follow(step);
    return step;
  });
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
