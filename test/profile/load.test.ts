import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { builtInProfiles } from "../../src/profile/built-in.js";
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

test.each(Object.keys(builtInProfiles))("built-in profile %s resolves, and then to itself", async (name) => {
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
  ['{\n"opal": {},\n}', "not JSON at line 3"],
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
