/** The name of one of `operations`, drawn by their weights. A weight is a number, or a function of the model. */
export function someOf(operations, model, dice) {
  const weighted = Object.keys(operations).map((name) => [name, weightOf(operations[name], model)]);
  let left = dice.fraction() * weighted.reduce((sum, [, weight]) => sum + weight, 0);
  for (const [name, weight] of weighted) {
    left -= weight;
    if (left < 0) return name;
  }
}

/** Zero for an operation that the drive has no way to be asked for. */
export function weightOf({ weight, inSession }, model) {
  if (inSession && !model.ssc) return 0;
  return typeof weight === "function" ? weight(model) : weight;
}
