import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { namedProfiles } from "../../src/profile/catalog.js";
import { loadProfile } from "../../src/profile/load.js";
import { resolveProfile } from "../../src/profile/resolve.js";
import { GiB, KiB, MiB, TiB } from "../../src/support/size.js";
import { scratchFolder } from "../support/scratch.js";

function profileFile(content) {
  const path = join(scratchFolder(), "profile.json");
  writeFileSync(path, content);
  return path;
}

test("the default drive is the documented one", async () => {
  expect(await loadProfile()).toMatchObject({
    namespaces: [{ size: GiB, blockSize: 512 }],
    nvme: { maxNamespaces: 16, blockSizes: [512, 4096], writeProtection: "all", rpmbTargets: 1, capacity: TiB },
    opal: {
      ranges: 32,
      users: 33,
      admins: 4,
      keys: 48,
      tryLimit: 5,
      mbrSize: 128 * MiB,
      dataStoreSize: 10 * MiB,
      maxComPacketSize: 64 * KiB,
      alignmentRequired: false,
      namespaceLocking: true,
      singleUserMode: true,
    },
  });
});

test.each([...namedProfiles.keys()])("built-in profile %s resolves, and then to itself", async (name) => {
  const profile = await loadProfile(name);
  expect(resolveProfile(JSON.parse(JSON.stringify(profile)))).toEqual(profile);
});

test("each drive draws its own label, of printable characters", async () => {
  const [first, second] = [await loadProfile(), await loadProfile()];
  for (const key of ["serial", "msid", "psid", "nqn"]) {
    expect(first.identity[key]).not.toBe(second.identity[key]);
    expect(first.identity[key]).toMatch(/^[!-~]+$/);
  }
});

test("namespaces given apart replace the profile's, take its first block size and raise its capacity", async () => {
  expect(await loadProfile("datacenter", [{ size: "16T" }])).toMatchObject({
    namespaces: [{ size: 16 * TiB, blockSize: 4096 }],
    nvme: { capacity: 16 * TiB },
  });
});

describe("a file reads the same however it was saved", () => {
  const identity = { serial: "S1", msid: "M", psid: "P", nqn: "nqn.2026-01.test:a" };
  const text = JSON.stringify({ identity, opal: { ranges: 9 } }, undefined, 2);
  const utf16 = (content) => Buffer.from(content, "utf16le");
  test.each([
    ["UTF-8 with a mark", `\ufeff${text}`],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["in a code fence", `\`\`\`json\n${text}\n\`\`\`\n`],
    ["UTF-16LE", utf16(`\ufeff${text}`)],
    ["UTF-16BE", utf16(`\ufeff${text}`).swap16()],
    ["UTF-16LE with no mark", utf16(text)],
    ["UTF-16BE with no mark", utf16(text).swap16()],
  ])("%s", async (_, content) => {
    const profile = await loadProfile(profileFile(content));
    expect(profile).toEqual(await loadProfile(profileFile(text)));
    expect(profile.opal.ranges).toBe(9);
  });
});

test.each([
  ['{"opal": {"tryLimt": 3}}', 'opal.tryLimt: no such key; did you mean "tryLimit"?'],
  [
    '{"namespaces": [{"size": "1G", "blocksize": 512}]}',
    'namespaces[0].blocksize: no such key; did you mean "blockSize"?',
  ],
  ['{"nmve": {}}', 'nmve: no such key; did you mean "nvme"?'],
  ['{"nvme": {"ranges": 9}}', 'nvme.ranges: no such key; did you mean "opal.ranges"?'],
  ['{"namespaces": [{"size": "big"}]}', 'namespaces[0].size: expected a size like 4096, "64M" or "1GiB"'],
  ['{"namespaces": [{"size": 0}]}', "namespaces[0].size: use a size from 512 B to 1 PiB"],
  ['{"namespaces": [{"size": 512, "blockSize": 4096}]}', "namespaces[0].size: use a multiple of the block size, 4096"],
  ['{"opal": {"keys": 8}}', "opal.keys: each namespace needs a key"],
  ['{"opal": {"users": 9}}', "opal.users: in Single User Mode each range needs a user; raise it to 33"],
  ['{"nvme": {"rpmbTargets": 0}}', "nvme.rpmbTargets: all four write-protection states need RPMB"],
  ['{"nvme": {"capacity": "1M"}}', "nvme.capacity: raise it to the 1 GiB"],
  ['{"colour": 1}', 'colour: no such key; "opaldrive profile show default" lists them'],
  ['{"extend": "client"}', 'extend: no such key; did you mean "extends"?'],
  ['{"opal": {"comId": 1}}', 'opal.comId: no such key; did you mean "comIds"?'],
  [
    '{"opal": {"dataRemoval": [{"mechanism": "unmap", "second": 1}]}}',
    'opal.dataRemoval[0].second: no such key; did you mean "seconds"?',
  ],
  ['{"extends": "clinet"}', 'extends: there is no profile "'],
  ['{"extends": ["client"]}', "extends: Invalid input: expected string"],
  ['{"__proto__": {"opal": {}}, "extends": "client"}', "__proto__: no such key"],
  ['{\r\n"opal": {}\r\n"nvme": {}}', "not JSON at line 3, column 1; look for a missing comma"],
  ['{"opal": {', "not JSON at line 1, column 11; it ends before its last bracket is closed"],
  ["TPer function (0x0001)", "not JSON at line 1, column 1; to make a profile of a tool's output, use \"opaldrive"],
  ["\n", "the file is empty"],
  ["[]", "a profile is one JSON object"],
])("%s is refused with the place and the cure", async (content, message) => {
  const path = profileFile(content);
  await expect(loadProfile(path)).rejects.toThrow(`${path}: ${message}`);
});

test("a syntax error does not quote the PSID beside it", async () => {
  const error = await loadProfile(profileFile('{"identity": {"psid": "HUSH", "x": oops}}')).catch((thrown) => thrown);
  expect(error.message).toContain("not JSON");
  expect(error.message).not.toContain("HUSH");
});

test("an unknown name lists the built-in profiles, and an endless file is not read to its end", async () => {
  await expect(loadProfile("constructor")).rejects.toThrow("one of: default, client, datacenter, minimal-cnl");
  await expect(loadProfile("/dev/zero")).rejects.toThrow("larger than 1 MiB");
});

test("a file may have comments, trailing commas and numbers in hex", async () => {
  const text = `// from a bug report
    { "opal": { "baseComId": 0x07FE, /* as a string: */ "users": "0x40", }, "identity": { "model": "a // b" }, }`;
  expect(await loadProfile(profileFile(text))).toMatchObject({
    identity: { model: "a // b" },
    opal: { baseComId: 2046, users: 64 },
  });
});

test("a built-in name is taken in any case, and a near one is suggested", async () => {
  expect((await loadProfile("Minimal-CNL")).identity.model).toBe("opaldrive minimal CNL");
  await expect(loadProfile("datacentre")).rejects.toThrow('no profile "datacentre"; did you mean "datacenter"?');
});

describe("extends", () => {
  /** Writes the files into a new folder, and gives the path of the first. */
  function profileFiles(files) {
    const folder = scratchFolder();
    for (const [name, profile] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), JSON.stringify(profile));
    }
    return join(folder, Object.keys(files)[0]);
  }

  test("changes a built-in profile key by key, and replaces its lists", async () => {
    const profile = await loadProfile({ extends: "Datacenter", nvme: { blockSizes: [512] }, opal: { tryLimit: 3 } });
    expect(profile).toMatchObject({
      identity: { model: "opaldrive datacenter" },
      nvme: { maxNamespaces: 64, blockSizes: [512] },
      opal: { ranges: 128, tryLimit: 3 },
    });
  });

  test("finds each file from the one that names it", async () => {
    const path = profileFiles({
      "top.json": { extends: "lab/middle.json", opal: { tryLimit: 1 } },
      "lab/middle.json": { extends: "base.json", opal: { tryLimit: 2, admins: 6 } },
      "lab/base.json": { extends: "client", opal: { admins: 5, users: 12 } },
    });
    expect((await loadProfile(path)).opal).toMatchObject({ tryLimit: 1, admins: 6, users: 12, ranges: 8 });
  });

  test("takes a base that is whole only with what extends it", async () => {
    const path = profileFiles({
      "a.json": { extends: "b.json", opal: { users: 65 } },
      "b.json": { opal: { ranges: 64 } },
    });
    expect((await loadProfile(path)).opal).toMatchObject({ ranges: 64, users: 65 });
  });

  test("refuses a circle, through a link too", async () => {
    const path = profileFiles({ "a.json": { extends: "b.json" }, "b.json": { extends: "link.json" } });
    symlinkSync(path, join(dirname(path), "link.json"));
    await expect(loadProfile(path)).rejects.toThrow('b.json: extends: "link.json" leads back to this file');
  });

  test("names the file that holds a wrong key", async () => {
    const path = profileFiles({ "a.json": { extends: "b.json" }, "b.json": { opal: { tryLimt: 1 } } });
    await expect(loadProfile(path)).rejects.toThrow("b.json: opal.tryLimt: no such key");
  });
});
