// How qemu-scripts finds Debian's mirror and keys on a host that is not Debian. Uses no network.
import { execFile, execFileSync } from "node:child_process";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { SCRIPTS } from "../../src/vm/parts.js";
import { scratchFolder } from "../support/scratch.js";
import { KEYRING, mirror, newKey, writeTree } from "./mirror.js";

const run = promisify(execFile);
const [debian, forger] = [newKey(), newKey()];

/** A copy of the scripts that pins `debian` too. */
function pinningScripts() {
  const scripts = writeTree(scratchFolder(), { "package.json": '{ "type": "module" }' });
  cpSync(SCRIPTS, scripts, { recursive: true });
  const pins = join(scripts, "lib/pinned-keys.js");
  writeFileSync(pins, readFileSync(pins, "utf8").replace("new Set([", `$&"${debian.fingerprint}",`));
  return scripts;
}

/** Builds a part on a host with no Debian keyring. */
function build(url, { packages = "hello", settings = "", hostFiles = {} } = {}) {
  const folder = scratchFolder();
  const scripts = writeTree(pinningScripts(), {
    "parts/small.sh": `${settings}\nbuild() { with_dependencies ${packages} | unpack "$1"; }\n`,
  });
  const env = {
    ...process.env,
    APT_CONFIG: join(writeTree(folder, { "apt.conf": `Dir::Etc "${folder}/etc/apt";\n` }), "apt.conf"),
    OPALDRIVE_MIRROR: url,
    OPALDRIVE_CACHE: join(folder, "my cache"),
    OPALDRIVE_HOST_ROOT: writeTree(folder, hostFiles),
  };
  return run("bash", [join(scripts, "build.sh"), "small"], { env });
}

describe("the mirror's keyring", () => {
  test("serves where the host's is too old, and a part needs no backports", async () => {
    const url = mirror(debian, Buffer.concat([forger.keyring, debian.keyring]));
    const { stdout } = await build(url, { hostFiles: { [KEYRING]: newKey().keyring } });
    expect(readFileSync(join(stdout.trim(), "usr/bin/hello"), "utf8")).toBe("hello");
  });

  test("is refused if it is forged", async () => {
    await expect(build(mirror(forger, forger.keyring))).rejects.toThrow("holds none of Debian's keys");
  });

  test("lends no trust to a key that it has beside Debian's", async () => {
    const url = mirror(forger, Buffer.concat([debian.keyring, forger.keyring]));
    await expect(build(url)).rejects.toThrow("cannot read the package list of trixie with Debian's signature");
  });

  test("is not helped out by a key that the host's apt trusts", async () => {
    const hostFiles = { "etc/apt/trusted.gpg": forger.keyring, "etc/apt/trusted.gpg.d/vendor.gpg": forger.keyring };
    await expect(build(mirror(forger, debian.keyring), { hostFiles })).rejects.toThrow("with Debian's signature");
  });

  test("loses a subkey that was slipped under Debian's key", () => {
    const input = Buffer.concat([debian.keyring, forger.asSubkey, forger.sign(debian.keyring)]);
    const kept = execFileSync(process.execPath, [join(pinningScripts(), "lib/pinned-keys.js")], { input });
    expect(kept).toEqual(debian.keyring);
  });
});

test.for([
  [{ settings: "SUITES=(trixie trixie-backports)" }, "small needs trixie-backports, which the mirror does not serve"],
  [{ packages: "hello hell.o" }, "Debian's trixie has no package named hell.o"],
  [{ packages: "hello-" }, '"hello-" is no name for a Debian package'],
])("what the mirror lacks is named: %j", async ([part, message]) => {
  await expect(build(mirror(debian, debian.keyring), part)).rejects.toThrow(message);
});

describe("the mirror's address", () => {
  const UBUNTU = {
    "etc/os-release": "ID=ubuntu\nID_LIKE=debian\n",
    "etc/apt/sources.list": "deb http://ubuntu.invalid/ubuntu noble main\ndeb http://yarn.invalid/debian stable main\n",
  };

  function checkHost(files) {
    const root = writeTree(scratchFolder(), { ...UBUNTU, ...files });
    writeTree(root, { "apt.conf": `Dir "${root}";\n`, "etc/apt/apt.conf.d/0": "#clear Acquire::Snapshots;\n" });
    const env = { ...process.env, OPALDRIVE_MIRROR: "", OPALDRIVE_HOST_ROOT: root, APT_CONFIG: join(root, "apt.conf") };
    const script = 'fail() { echo "$*" >&2; exit 1; }; source lib/host.sh; check_host';
    return run("bash", ["-euo", "pipefail", "-c", script], { env, cwd: SCRIPTS });
  }

  test.for([
    ["etc/apt/sources.list.d/own.list", "deb http://here.invalid/debian bookworm main"],
    ["usr/share/python-apt/templates/Debian.info", "Suite: {series}\nBaseURI: http://here.invalid/debian/"],
    ["usr/sbin/debootstrap", 'DEF_MIRROR="http://here.invalid/debian"'],
    ["etc/apt/apt.conf.d/1", 'Acquire::Snapshots::URI::Host::here.invalid "http://snapshots.debian.invalid/@PATH@/";'],
  ])("is taken from %s, and not from another vendor's source", async ([path, content]) => {
    expect((await checkHost({ [path]: `${content}\n` })).stdout).toMatch(/^http:\/\/here\.invalid\/debian\/?\n$/);
  });

  test("is that of the source whose Release file is Debian's", async () => {
    const { stdout } = await checkHost({
      "etc/apt/sources.list": "deb http://a.invalid/debian trixie main\ndeb http://b.invalid/proxy trixie main\n",
      "var/lib/apt/lists/a.invalid_debian_dists_trixie_InRelease": "Label: Vendor\n",
      "var/lib/apt/lists/b.invalid_proxy_dists_trixie_InRelease": "Label: Debian\n",
    });
    expect(stdout).toBe("http://b.invalid/proxy/\n");
  });

  test("is asked for, with an example, where nothing knows it", async () => {
    await expect(checkHost({})).rejects.toThrow("set OPALDRIVE_MIRROR to one, in the form http://HOST/debian");
  });
});
