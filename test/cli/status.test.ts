import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

async function created(profile) {
  const folder = scratchFolder();
  const [file, dir] = [join(folder, "profile.json"), join(folder, "drive")];
  writeFileSync(file, JSON.stringify(profile));
  await cli("create", dir, "--profile", file);
  return dir;
}

test("status names a drive's SSCs, its quirks and a SID's PIN that is on the label", async () => {
  const opal = { ssc: ["ruby", "opal2"], initialSidPin: "label" };
  const dir = await created({ identity: { sid: "PRINTED" }, opal, quirks: ["stale-geometry"] });
  expect(await cli("status", dir)).toMatch(/^SID +PRINTED\nTCG +ruby, opal2\nQuirk +stale-geometry: Level 0's/m);
  expect(JSON.parse(await cli("status", dir, "--json"))).toMatchObject({
    label: { sid: "PRINTED" },
    sscs: ["ruby", "opal2"],
    quirks: ["stale-geometry"],
  });
});

test.each(["pyrite1", "pyrite2"])("a drive of %s, which does not encrypt, shows no keys", async (ssc) => {
  const dir = await created({ opal: { ssc } });
  const text = await cli("status", dir);
  expect(text).toMatch(/^Keys +none; the drive does not encrypt$/m);
  expect(text).toMatch(/^Global +NS1 +Ignored +All +- +not enabled/m);
  const { locking } = JSON.parse(await cli("status", dir, "--json"));
  expect(locking).toMatchObject({ maxKeys: 0, unusedKeys: 0, ranges: [{ namespaces: [1], keys: [] }] });
});

test("a drive with no TCG shows no locks", async () => {
  const text = await cli("status", await created({ opal: { ssc: [] } }));
  expect(text).toMatch(/^TCG +none$/m);
  expect(text).not.toContain("Locking");
});

test("status shows a namespace's metadata beside its block size", async () => {
  const format = { blockSize: 4096, metadataSize: 16 };
  const namespaces = [{ protectionType: 2 }, { inlineMetadata: true }].map((each) => ({
    size: "1M",
    ...format,
    ...each,
  }));
  const text = await cli("status", await created({ namespaces, nvme: { metadataFormats: [format] } }));
  expect(text).toMatch(/^NS1 +1 MiB +4096\+16, type 2, 16-bit guard +yes.*\nNS2 +1 MiB +4096\+16 inline +yes/m);
});
