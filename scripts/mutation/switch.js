// What instrumented code calls. At most one mutant is on. The others note whether they would have made a difference.

/** A mutant that is reached this often in one run has made a loop endless. */
const MOST_HITS = 1_000_000;

const OPERATORS = {
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
};

export class MutantSwitch {
  #on = -1;
  #hits = 0;
  #reached;

  constructor(count) {
    this.#reached = new Uint32Array(count);
  }

  /** -1 for none. */
  turnOn(mutant) {
    this.#on = mutant;
    this.#hits = 0;
  }

  /** By mutant, how often it would have made a difference since the last call. */
  takeHits() {
    const reached = this.#reached.slice();
    this.#reached.fill(0);
    return reached;
  }

  /** The first mutant makes it true, and the next one false. */
  condition(first, value) {
    return this.#strikes(value ? first + 1 : first) ? !value : value;
  }

  value(mutant, original, other) {
    return this.#strikes(mutant) ? other : original;
  }

  runs(mutant) {
    return !this.#strikes(mutant);
  }

  present(mutant, value) {
    return value !== undefined && value !== null && this.#strikes(mutant) ? undefined : value;
  }

  operator(mutant, original, other, left, right) {
    const [result, mutated] = [OPERATORS[original](left, right), OPERATORS[other](left, right)];
    return result !== mutated && this.#strikes(mutant) ? mutated : result;
  }

  #strikes(mutant) {
    this.#reached[mutant]++;
    if (mutant !== this.#on) return false;
    if (++this.#hits > MOST_HITS) throw new Error("the mutant loops for ever");
    return true;
  }
}
