// Rewrites a source file so that it holds all of its mutants, each behind the switch in switch.js.
import { parseAst } from "vitest/node";

const FUNCTIONS = new Set(["FunctionDeclaration", "FunctionExpression", "ArrowFunctionExpression"]);
const COMPARISONS = new Set(["===", "!==", "<", "<=", ">", ">=", "in", "instanceof"]);
const BOUNDARIES = { "<": "<=", "<=": "<", ">": ">=", ">=": ">" };
const SUMS = { "+": "-", "-": "+" };
/** The first argument of these is a condition. */
const ASSERTION = /^(check(Parameter|Field|Request|Type)|denyIf)$/;
/** What these return is a condition. */
const PREDICATE = /(^|\.|#)((is|has|needs)[A-Z]\w*|has|includes|some|every|covers|activates|freezes)$/;
/** These only feed the trace, which no host sees. */
const TRACING = /(mistake|notice|trace|noteQuirk)$/;
/** By error class, a status to give in place of any other, and one to give in place of that. */
const OTHER_STATUS = {
  MethodError: ["FAIL", "INVALID_PARAMETER"],
  SiisError: ["invalid-parameter", "operation-denied"],
  NvmeError: ["InvalidField", "InternalError"],
};
const SNIPPET_LENGTH = 72;

function childrenOf(node) {
  const values = Object.entries(node).flatMap(([key, value]) => (/^(type|returnType)/.test(key) ? [] : value));
  const nodes = values.filter((value) => typeof value?.type === "string").sort((a, b) => a.start - b.start);
  // A shorthand property's key and value are the same text.
  return nodes.filter((child, index) => child.start !== nodes[index - 1]?.start);
}

/**
 * Returns the new text, and adds to `mutants`: the place of each in that list is its number for the switch. A mutant's
 * name holds no line number, so that it outlives edits around it.
 */
export function instrument(file, source, mutants) {
  const textOf = (node) => source.slice(node.start, node.end);
  const calleeOf = (node) => {
    const inner = node.type === "ChainExpression" ? node.expression : node;
    return inner.type === "CallExpression" ? textOf(inner.callee) : "";
  };
  const isTracing = (node) => node.type === "ExpressionStatement" && TRACING.test(calleeOf(node.expression));
  const isLogical = (node) => node.type === "LogicalExpression" && node.operator !== "??";
  const looksBoolean = (node) =>
    (node.type === "BinaryExpression" && COMPARISONS.has(node.operator)) ||
    (node.type === "UnaryExpression" && node.operator === "!") ||
    (isLogical(node) && looksBoolean(node.right)) ||
    PREDICATE.test(calleeOf(node));
  const seen = new Map();

  function add(node, place, change) {
    const snippet = textOf(node).replace(/\s+/g, " ").slice(0, SNIPPET_LENGTH);
    const name = `${file} ${place}: ${snippet} => ${change}`;
    seen.set(name, (seen.get(name) ?? 0) + 1);
    const line = source.slice(0, node.start).split("\n").length;
    const number = mutants.length;
    mutants.push({ number, name: seen.get(name) > 1 ? `${name} (${seen.get(name)})` : name, file, line });
    return number;
  }

  function isCondition(node, parent, context) {
    if (parent.test === node) return parent.type !== "SwitchCase";
    if (isLogical(parent)) return context.inCondition || parent.left === node;
    return (ASSERTION.test(calleeOf(parent)) && parent.arguments?.[0] === node) || looksBoolean(node);
  }

  function withChildren(node, context) {
    let text = "";
    let position = node.start;
    for (const child of childrenOf(node)) {
      text += source.slice(position, child.start) + rewrite(child, node, context);
      position = child.end;
    }
    return text + source.slice(position, node.end);
  }

  function literal(node, parent, { place }) {
    const { value } = node;
    const [usual, spare] = (parent.type === "NewExpression" && OTHER_STATUS[textOf(parent.callee)]) || [];
    const isStatus = usual && parent.arguments[0] === node;
    const other = {
      boolean: !value,
      number: value + 1,
      string: isStatus ? (value === usual ? spare : usual) : undefined,
    }[typeof value];
    if (other === undefined || parent.key === node) return textOf(node);
    const change = `${JSON.stringify(other)} for ${textOf(node)}`;
    return `MUTANT.value(${add(parent, place, change)}, ${textOf(node)}, ${JSON.stringify(other)})`;
  }

  function mutated(node, parent, context) {
    const { place } = context;
    const side = (which) => rewrite(node[which], node, context);
    if (node.type === "Literal") return literal(node, parent, context);
    if (node.type === "ExpressionStatement" && calleeOf(node.expression) !== "super") {
      // Leaving out an assertion is the same as making it true.
      if (ASSERTION.test(calleeOf(node.expression))) return withChildren(node, context);
      return `{ if (MUTANT.runs(${add(node, place, "nothing")})) ${withChildren(node, context)} }`;
    }
    if (node.type === "LogicalExpression" && node.operator === "??") {
      return `(MUTANT.present(${add(node, place, "the fallback")}, ${side("left")}) ?? (${side("right")}))`;
    }
    const other = node.type === "BinaryExpression" && (BOUNDARIES[node.operator] ?? SUMS[node.operator]);
    if (!other) return withChildren(node, context);
    return `MUTANT.operator(${add(node, place, other)}, "${node.operator}", "${other}", ${side("left")}, ${side("right")})`;
  }

  function rewrite(node, parent, outer) {
    const isOnlyTraced = node.type === "IfStatement" && !node.alternate && isTracing(node.consequent);
    if (node.type === "TemplateLiteral" || isTracing(node) || isOnlyTraced) return textOf(node);
    const own = (node.id ?? node.key)?.name;
    const namesCode = FUNCTIONS.has(node.type) || FUNCTIONS.has((node.value ?? node.init)?.type) || !outer.place;
    const context = {
      place: namesCode && own ? own : outer.place,
      // Code outside any function runs once, before the switch is set.
      isLive: outer.isLive || FUNCTIONS.has(node.type),
      inCondition: isCondition(node, parent, outer),
    };
    if (!outer.isLive) return withChildren(node, context);
    if (!context.inCondition || isLogical(node) || node.type === "Literal") return mutated(node, parent, context);
    if (parent.type === "UnaryExpression" || parent.type === "ChainExpression") return mutated(node, parent, context);
    const first = add(node, context.place, "true");
    add(node, context.place, "false");
    return `MUTANT.condition(${first}, ${mutated(node, parent, context)})`;
  }

  const program = parseAst(source, { lang: "ts" });
  return withChildren({ ...program, start: 0, end: source.length }, {});
}
