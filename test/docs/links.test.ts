import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/examples.js";

const docs = readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`);
const prose = (page) => readFileSync(join(ROOT, page), "utf8").replace(/^```.*?^```$/gms, "");

function anchorsOf(page) {
  const headings = [...prose(page).matchAll(/^#+ (.*)$/gm)];
  return headings.map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test.each(["README.md", ...docs])("every link in %s leads somewhere", (page) => {
  const links = [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const target = path === "" ? page : join(dirname(page), path);
    return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the README lists every page", () => {
  expect(docs.filter((page) => !prose("README.md").includes(`](${page})`))).toEqual([]);
});
