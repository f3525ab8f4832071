// The benchmark of docs/performance.md. Words on the command line choose rows: a row runs if it has them all.
import { cpus, release } from "node:os";
import { cipher } from "./cipher.js";
import { doorbells } from "./doorbells.js";
import { withoutGuest } from "./doors.js";
import { footprint, largeNamespace } from "./footprint.js";
import { inGuest } from "./guest.js";
import { besideNvmet } from "./nvmet.js";
import { manyRanges } from "./ranges.js";
import { scoped } from "./scope.js";
import { stalls } from "./stalls.js";
import { vhostUser } from "./vhost-user.js";

const SECTIONS = [
  vhostUser,
  inGuest,
  besideNvmet,
  cipher,
  withoutGuest,
  manyRanges,
  largeNamespace,
  footprint,
  stalls,
  doorbells,
];

const words = process.argv.slice(2);
const known = new Set();
const line = (cells) => `| ${cells.join(" | ")} |`;
let rows = 0;

console.log(`Machine: ${cpus().length} cores of ${cpus()[0].model}, Linux ${release()}, Node ${process.version}.`);
for (const { name, title, columns, run } of SECTIONS) {
  let head = `\n### ${title}\n\n${line(columns)}\n${line(columns.map(() => "---"))}\n`;
  const report = {
    wants(...own) {
      const tags = [name, ...own.map(String)];
      for (const tag of tags) known.add(tag);
      return words.every((word) => tags.includes(word));
    },
    row(...cells) {
      console.log(head + line(cells));
      head = "";
      rows++;
    },
  };
  await scoped((scope) => run(report, scope));
}
if (rows === 0) {
  console.error(`no row has all of those words; choose from: ${[...known].join(" ")}`);
  process.exitCode = 2;
}
