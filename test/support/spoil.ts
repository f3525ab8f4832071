import fc from "fast-check";

const EDGES = [
  -1,
  0,
  1,
  2,
  0.5,
  511,
  512,
  4096,
  2 ** 31,
  2 ** 32,
  2 ** 53,
  1e300,
  "",
  "0",
  "AAAA",
  null,
  true,
  false,
  [],
  {},
];

function placesIn(value, path = []) {
  const inner = typeof value === "object" && value !== null ? Object.keys(value) : [];
  return inner.flatMap((key) => [[...path, key], ...placesIn(value[key], [...path, key])]);
}

/** Copies of a valid JSON value with a few places replaced, removed or repeated, so that they get past the first check. */
export function spoilt(valid) {
  const places = placesIn(valid);
  const at = (value, path) => path.reduce((inner, key) => inner?.[key], value);
  const place = fc.nat(places.length - 1).map((index) => places[index]);
  const replacement = fc.oneof(
    fc.constantFrom(...EDGES, undefined),
    place.map((path) => at(valid, path)),
    fc.jsonValue({ maxDepth: 2 }),
  );
  return fc.array(fc.tuple(place, replacement), { minLength: 1, maxLength: 3 }).map((edits) => {
    const copy = structuredClone(valid);
    for (const [path, value] of edits) {
      const parent = at(copy, path.slice(0, -1));
      if (typeof parent === "object" && parent !== null) Reflect.set(parent, path.at(-1), structuredClone(value));
    }
    return JSON.parse(JSON.stringify(copy));
  });
}
