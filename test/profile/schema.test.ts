import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { profileJsonSchema } from "../../src/profile/schema.js";

test("profile.schema.json is up to date (npm run schema)", () => {
  expect(JSON.parse(readFileSync("profile.schema.json", "utf8"))).toEqual(profileJsonSchema());
});

test("an editor learns a number's bounds and its default", () => {
  expect(profileJsonSchema().properties.nvme.properties).toMatchObject({
    ioQueues: { default: 16, anyOf: [{ type: "integer", minimum: 2, maximum: 64 }, { type: "string" }] },
    queueEntries: { default: 1024 },
  });
});

test("docs/profiles.md lists every key, and no other", () => {
  const { identity, namespaces, nvme, opal } = profileJsonSchema().properties;
  const keys = Object.entries({ identity, "namespaces[]": namespaces.items, nvme, opal }).flatMap(([name, section]) =>
    Object.keys(section.properties).map((key) => `${name}.${key}`),
  );
  const documented = [...readFileSync("docs/profiles.md", "utf8").matchAll(/^\| `([\w[\]]+\.[a-z]\w+)`/gm)];
  expect(documented.map(([, key]) => key)).toEqual(keys);
});

test("docs/profiles.md gives a source for every quirk", () => {
  const section = readFileSync("docs/profiles.md", "utf8").split("## Quirks")[1];
  const documented = [...section.matchAll(/^\| `([\w-]+)` +\|.*\| \S.*\|$/gm)].map(([, name]) => name);
  expect(documented).toEqual(profileJsonSchema().properties.quirks.items.enum);
});
