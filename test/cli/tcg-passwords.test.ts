import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { CLI, runCli } from "../support/cli.js";
import { PASSWORD } from "../support/hosts.js";
import { fileWith, ownedVerbs, servedVerbs } from "./tcg-runner.js";

const signsIn = (opal, authority, password) => opal.session({ authority, password }, () => true);

test.for([
  ["a line", `${PASSWORD}\n`],
  ["no line end", PASSWORD],
  ["CRLF and a byte-order mark", `\ufeff${PASSWORD}\r\n`],
  ["UTF-16", Buffer.from(`\ufeff${PASSWORD}\r\n`, "utf16le")],
  ["big-endian UTF-16", Buffer.from(`\ufeff${PASSWORD}`, "utf16le").swap16()],
])("a password file with %s outranks the environment", async ([, contents]) => {
  const { ok } = await ownedVerbs();
  expect(await ok(`users --password-file ${fileWith(contents)}`, { PASSWORD: "wrong" })).toContain("Admin1");
});

test.for([
  ["users", { PASSWORD: undefined }, "use --password-file or set OPALDRIVE_PASSWORD"],
  ["users --password-file /no/such/file", {}, "cannot read a password from /no/such/file (ENOENT)"],
  ["users --password-file /dev/zero", {}, "too long to be a password"],
  ["users", { PASSWORD: "x".repeat(33) }, "at most 32 bytes unless it is hashed"],
  ["users --hash hex", {}, "needs pairs of hex digits"],
  ["set-password", { NEW_PASSWORD: "" }, "add --allow-empty"],
])("%s with %j costs no try", async ([line, env, message]) => {
  const { refused, opal } = await ownedVerbs({ opal: { tryLimit: 1 } });
  expect(await refused(line, env)).toContain(message);
  await signsIn(opal, "Admin1", PASSWORD);
});

test("users counts wrong tries, and a lockout names its cure", async () => {
  const { ok, refused, json } = await ownedVerbs({ opal: { tryLimit: 2 } });
  await ok("enable-user User1");
  for (const _ of [1, 2]) await refused("ranges --as User1");
  expect(await refused("ranges --as User1", { PASSWORD: "" })).toContain("AUTHORITY_LOCKED_OUT; too many wrong");
  expect(await ok("users")).toMatch(/^User1 +yes +2 of 2$/m);
  expect((await json("users")).users.map(({ name }) => name)).toEqual(["Admin1", "User1"]);
  expect((await json("users --all")).users).toHaveLength(4 + 33);
});

test("set-password finds the SP that the authority is in", async () => {
  const { ok, opal } = await ownedVerbs();
  await ok("set-password SID --hash hex", { PASSWORD: Buffer.from(PASSWORD).toString("hex"), NEW_PASSWORD: "00ff" });
  await signsIn(opal, "SID", Buffer.of(0, 0xff));
  await ok("set-password --allow-empty", { NEW_PASSWORD: "" });
  await signsIn(opal, "Admin1", "");
});

test("--hash sedutil makes the PIN that sedutil 1.20 sends", async () => {
  const { ok, opal } = await servedVerbs({ identity: { serial: "OD0123456789" } });
  await ok("take-ownership", { NEW_PASSWORD: PASSWORD, HASH: "sedutil" });
  await signsIn(opal, "SID", Buffer.from("4b15953ec18dc3a4fd5a88aac7cdaf94867883b2a1d4670300139a93f28c472d", "hex"));
});

test("standard input holds the present password, then the new one", async () => {
  const { dir, opal } = await ownedVerbs();
  const args = ["tcg", dir, "set-password", "--password-file", "-", "--new-password-file", "-"];
  expect(await runCli(args, { input: `${PASSWORD}\n` })).toMatchObject({
    status: 1,
    stderr: "opaldrive: standard input ended before Admin1's new password\n",
  });
  expect(await runCli(args, { input: `${PASSWORD}\nnew\n` })).toMatchObject({ status: 0 });
  await signsIn(opal, "Admin1", "new");
});

/** Runs a verb on a terminal, and types each answer once its question has been asked. */
async function onTerminal(dir, verb, ...answers) {
  const command = `'${process.execPath}' '${CLI}' tcg '${dir}' ${verb}`;
  const child = spawn("script", ["--quiet", "--return", "--command", command, "/dev/null"]);
  const closed = once(child, "close");
  onTestFinished(() => child.kill());
  let screen = "";
  child.stdout.on("data", (text) => {
    screen += text;
  });
  for (const [question, answer] of answers) {
    await expect.poll(() => screen).toContain(question);
    child.stdin.write(answer);
  }
  return { status: (await closed)[0], screen };
}

test("a terminal is asked, twice for a new password, and shows neither", async () => {
  const { dir, opal } = await ownedVerbs();
  const change = (again) =>
    onTerminal(
      dir,
      "set-password",
      ["password: ", `${PASSWORD}\r`],
      ["new password: ", "sécrex\x7ft\r"],
      ["again: ", again],
    );
  expect(await change("other\r")).toMatchObject({ status: 1, screen: expect.stringContaining("entries differ") });
  const { status, screen } = await change("sécret\r");
  expect(status).toBe(0);
  expect(screen).not.toMatch(/horse|cre/);
  await signsIn(opal, "Admin1", "sécret");
});

test("a terminal is asked before data is destroyed", async () => {
  const { dir, drive } = await ownedVerbs();
  const before = drive.status();
  const erase = (...answers) => onTerminal(dir, "erase global", ...answers);
  expect((await erase(["Go on? [y/N]", "\r"])).screen).toContain("cancelled; nothing was changed");
  expect((await erase(["Go on? [y/N]", "y\r"], ["password: ", "\x03"])).status).toBe(1);
  expect(drive.status()).toEqual(before);
  expect((await erase(["Go on? [y/N]", "y\r"], ["password: ", `${PASSWORD}\r`])).status).toBe(0);
  expect(drive.status()).not.toEqual(before);
});

test("a terminal is asked before a namespace may go to a single user", async () => {
  const { dir, drive, ok } = await ownedVerbs();
  await ok("reactivate --single-user 1 --yes");
  const before = drive.status();
  const assign = (answer) => onTerminal(dir, "assign 2", ["password: ", `${PASSWORD}\r`], ["Go on? [y/N]", answer]);
  expect(await assign("\r")).toMatchObject({
    status: 1,
    screen: expect.stringContaining("User2's in Single User Mode"),
  });
  expect(drive.status()).toEqual(before);
  expect((await assign("y\r")).screen).toContain("Range1 holds all of namespace 2");
});

test.for(["-", " ", " \u2013 "])("a PSID may be typed in groups parted by %j", async (separator) => {
  const { ok, drive } = await ownedVerbs();
  await ok("revert --psid --yes", { PSID: drive.label.psid.match(/.{4}/g).join(separator) });
  expect(drive.status().locking.owned).toBe(false);
});

test("a PSID keeps dashes that fit, and a wrong one is told what it should look like", async () => {
  const { ok, refused } = await ownedVerbs({ identity: { psid: "AB-CD" } });
  const form = "a PSID is the 32 letters and digits on the drive's label";
  const long = await refused("revert --psid --yes", { PSID: "SECRET-".repeat(6) });
  expect(long).toBe(`${form}, and this one has 36 without its separators`);
  expect(await refused("revert --psid --yes", { PSID: "ABCD" })).toContain(`NOT_AUTHORIZED; ${form}`);
  await ok("revert --psid --yes", { PSID: "AB-CD" });
});
