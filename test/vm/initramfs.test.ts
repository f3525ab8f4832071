import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { packCpio } from "../../src/vm/cpio.js";
import { findModules, loadOrder } from "../../src/vm/modules.js";
import { packageFiles } from "../../src/vm/own-package.js";
import { scratchFolder } from "../support/scratch.js";

function tree(files) {
  const root = scratchFolder();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
  return root;
}

test("an archive has each folder before its files, and pads to four bytes", () => {
  const header = (mode, size, nameSize) =>
    `070701${[0, mode, 0, 0, 1, 0, size, 0, 0, 0, 0, nameSize, 0].map((n) => n.toString(16).padStart(8, "0")).join("")}`;
  const expected = [
    `${header(0o40755, 0, 4)}bin\0\0\0`,
    `${header(0o100755, 5, 7)}bin/sh\0\0\0\0hello\0\0\0`,
    `${header(0o755, 0, 11)}TRAILER!!!\0\0\0\0`,
  ];
  const packed = packCpio(new Map([["bin/sh", Buffer.from("hello")]]));
  expect(packed.toString().toLowerCase()).toBe(expected.join("").toLowerCase());
});

test("modules are found in a staged tree, unless it holds several kernels", () => {
  const one = tree({ "lib/modules/6.1/modules.dep": "" });
  for (const given of [one, join(one, "lib/modules"), join(one, "lib/modules/6.1")]) {
    expect(findModules(given)).toBe(join(one, "lib/modules/6.1"));
  }
  const two = tree({ "lib/modules/6.1/modules.dep": "", "lib/modules/6.2/modules.dep": "" });
  expect(() => findModules(two)).toThrow("modules of several kernels");
});

test("a module loads once, after those that it needs, and one that is built in not at all", () => {
  const dir = tree({ "modules.dep": "fs/ext4.ko.xz: fs/jbd2.ko.xz lib/crc.ko\nfs/virtio-fs.ko: lib/crc.ko\n" });
  expect(loadOrder(dir, ["ext4", "built_in", "virtio_fs"])).toEqual(
    ["lib/crc.ko", "fs/jbd2.ko.xz", "fs/ext4.ko.xz", "fs/virtio-fs.ko"].map((file) => join(dir, file)),
  );
});

test("the guest gets an installed package's dependencies, wherever they were hoisted to", () => {
  const root = tree({
    "node_modules/self/package.json": '{ "dependencies": { "a": "1" } }',
    "node_modules/self/dist/cli/main.js": "",
    "node_modules/self/dist/index.js": "",
    "node_modules/self/qemu-scripts/init": "",
    "node_modules/a/package.json": '{ "dependencies": { "b": "1" } }',
    "node_modules/a/README.md": "",
    "node_modules/b/package.json": '{ "dependencies": { "a": "1" } }',
    "node_modules/unrelated/package.json": "{}",
  });
  expect([...packageFiles(join(root, "node_modules/self")).keys()].sort()).toEqual([
    "dist/cli/main.js",
    "node_modules/a/node_modules/b/package.json",
    "node_modules/a/package.json",
    "package.json",
    "qemu-scripts/init",
  ]);
});
