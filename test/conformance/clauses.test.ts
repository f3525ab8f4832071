// docs/clauses.md is the inventory of the requirements. These tests hold it against the cases.
import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { ALL_CASES } from "../../src/conformance/cases/all.js";

/** How often each text says "shall" of a drive. CNL's introduction, which only defines the word, is left out. */
const SHALLS = { CNL: 100, TP4005: 31 };

const fromRoot = (path) => new URL(`../../${path}`, import.meta.url);
const tableRows = readFileSync(fromRoot("docs/clauses.md"), "utf8")
  .split("\n")
  .filter((line) => line.startsWith("| "))
  .map((line) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );

const requirements = tableRows
  .filter((cells) => cells.length === 4 && /^\d+$/.test(cells[1]))
  .map(([clause, shalls, words, tests]) => ({
    clause,
    words,
    shalls: Number(shalls),
    ids: [...tests.matchAll(/`([a-z\d/-]+)`/g)].map(([, id]) => id),
    others: [...tests.matchAll(/`(test\/\S+\.ts)`, "([^"]+)"/g)].map(([, file, title]) => ({ file, title })),
  }));

const documentOf = (clause) => clause.split(" ")[0];

test.each(Object.entries(SHALLS))("the inventory accounts for every shall of %s", (document, total) => {
  const rows = requirements.filter(({ clause }) => documentOf(clause) === document);
  expect(rows.reduce((sum, { shalls }) => sum + shalls, 0)).toBe(total);
});

test("each requirement has a test, and each of its cases names its clause", () => {
  const names = (id, clause) => ALL_CASES.find((one) => one.id === id)?.clauses.includes(clause);
  const exists = ({ file, title }) =>
    existsSync(fromRoot(file)) && readFileSync(fromRoot(file), "utf8").includes(title);
  const wrong = requirements.flatMap(({ clause, words, ids, others }) => [
    ...(ids.length + others.length === 0 ? [`${clause} has no test for: ${words}`] : []),
    ...ids.filter((id) => !names(id, clause)).map((id) => `${id} does not name ${clause}`),
    ...others.filter((other) => !exists(other)).map(({ file, title }) => `${file} has no test "${title}"`),
  ]);
  expect(wrong).toEqual([]);
});

test("each case of those two texts is in the inventory, under every clause that it names", () => {
  const isListed = (id, clause) => requirements.some((row) => row.clause === clause && row.ids.includes(id));
  const missing = ALL_CASES.flatMap(({ id, clauses }) =>
    clauses
      .filter((clause) => documentOf(clause) in SHALLS && !isListed(id, clause))
      .map((clause) => `${clause}: ${id}`),
  );
  expect(missing).toEqual([]);
});

test("every example of the application note is a case", () => {
  // Each chapter's first section is an overview.
  const lastSections = { 2: 24, 3: 9, 4: 4, 5: 11 };
  const examples = Object.entries(lastSections).flatMap(([chapter, last]) =>
    Array.from({ length: last - 1 }, (_, index) => `Note ${chapter}.${index + 2}`),
  );
  const cited = ALL_CASES.filter(({ id }) => id.startsWith("cnl/note/")).map(({ clauses }) => clauses[0]);
  expect(cited).toEqual(examples);
});

test("no two cases share an id", () => {
  const ids = ALL_CASES.map(({ id }) => id);
  expect(ids.filter((id, index) => ids.indexOf(id) !== index)).toEqual([]);
});
