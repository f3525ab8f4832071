// Debian's tools on each built-in profile, and what they print as input to `opaldrive profile from`.
import { describe, expect, test } from "vitest";
import { imitate } from "../../src/imitate/imitate.js";
import { readReport } from "../../src/imitate/report.js";
import { namedProfiles } from "../../src/profile/catalog.js";
import { resolveProfile } from "../../src/profile/resolve.js";
import { plugDrive } from "./harness.js";

const DISK = "/dev/nvme0n1";
const UNSUPPORTED = ["opalite", "pyrite1", "pyrite2", "ruby", "no-tcg", "sabrent-rocket-4"];
const WITHOUT_MBR = ["samsung-pm1735", "kioxia-cm6"];

const imitationOf = (text) => imitate(readReport(Buffer.from(text)));
const sed = (verb, ...typed) => `printf '%s\\n' ${typed.join(" ")} | stdbuf -i0 nvme sed ${verb} ${DISK}`;
const cryptsetup = (typed, words) => `printf '%s\\n' ${typed} | cryptsetup --batch-mode ${words}`;
const LUKS_FORMAT = cryptsetup(
  "passphrase admin-pin",
  `luksFormat --hw-opal-only --pbkdf pbkdf2 --pbkdf-force-iterations 1000 ${DISK}`,
);
/** The first block of LUKS2's data, which every lock below covers. */
const READ = `dd if=${DISK} bs=4096 skip=4096 count=1 iflag=direct status=none of=/dev/null`;
const LOCKED = `if ${READ}; then echo "not locked" >&2; exit 1; fi`;

async function query(guest) {
  const { status, output } = await guest.run("sedutil-cli --query /dev/nvme0 2>&1");
  return { status, text: output, anonymous: output.replace(guest.profile.identity.serial, "SERIAL") };
}

async function useSedutil(guest, hasMbr) {
  const sedutil = (words) => `sedutil-cli -n ${words} /dev/nvme0`;
  const setUp = sedutil("--initialSetup owner");
  if (hasMbr) await guest.sh(`${setUp}; ${sedutil("--setMBREnable off owner")}`);
  else expect(await guest.refused(setUp)).toContain("unable to Enable MBR shadow");
  await guest.sh(`${sedutil("--enableLockingRange 0 owner")}
    ${sedutil("--setLockingRange 0 LK owner")}; ${LOCKED}
    ${sedutil("--revertTPer owner")}; ${READ}`);
}

function useNvmeSed(guest) {
  return guest.sh(`${sed("initialize", "password1", "password1")}
    ${sed("lock --ask-key", "password1")}; ${LOCKED}
    ${sed("unlock --ask-key", "password1")}; ${READ}
    ${sed("revert --destructive", "y", "ypassword1")}`);
}

function useCryptsetup(guest) {
  return guest.sh(`${LUKS_FORMAT}; ${LOCKED}
    ${cryptsetup("passphrase", `open ${DISK} secret`)}; ${READ}
    cryptsetup close secret; ${LOCKED}`);
}

async function useTools(guest, name, queried) {
  if (UNSUPPORTED.includes(name)) {
    expect(queried.text).toContain("Invalid or unsupported disk");
    expect(await guest.refused(sed("discover"))).toContain("IOC_OPAL_DISCOVERY failed");
    expect(await guest.refused(LUKS_FORMAT)).toMatch(/does not support OPAL|OPAL.* not supported/i);
    return;
  }
  expect(queried.status).toBe(0);
  await useSedutil(guest, !WITHOUT_MBR.includes(name));
  await useNvmeSed(guest);
  if (name === "opal1") expect(await guest.refused(LUKS_FORMAT)).toContain("OPAL logical block size");
  else await useCryptsetup(guest);
}

test.each([...namedProfiles.keys()])("%s: the tools do what they can, and its --query makes its like", async (name) => {
  const original = await plugDrive({ profile: name });
  expect(await original.sh("dmesg --level=warn+")).not.toMatch(/nvme/i);
  const queried = await query(original);
  await useTools(original, name, queried);
  await original.unplug();

  const { profile, losses } = await imitationOf(queried.text);
  expect(losses).toEqual([]);
  expect((await query(await plugDrive({ profile, doors: ["tcp"] }))).anonymous).toBe(queried.anonymous);
});

describe("what the other tools print", () => {
  const profile = {
    extends: "kioxia-cm6",
    identity: { pciVendorId: 0x1e0f, pciSubsystemVendorId: 0x1590, oui: 0x8ce38e, eui64: true },
    namespaces: [{ size: "3G", blockSize: 4096 }],
    nvme: {
      capacity: "5G",
      maxNamespaces: 4,
      maxNamespaceId: 64,
      namespaceManagement: true,
      sanitizeActions: ["overwrite"],
    },
    opal: { alignmentSize: "64K", rangeCrossingRefused: true, maxAuthentications: 3 },
  };
  const LEVEL0 = "nvme security-recv /dev/nvme0 --secp=1 --spsp=1 --size=512 --al=512";
  const { identity, nvme } = profile;
  const controller = {
    identity,
    nvme: { ...nvme, capacity: 5 * 2 ** 30 },
    namespaces: [{ size: 3 * 2 ** 30, blockSize: 4096 }],
  };
  const opal = {
    ssc: ["opal2", "ruby"],
    baseComId: 0x2000,
    ranges: 191,
    alignmentSize: 65536,
    rangeCrossingRefused: true,
    keys: 192,
  };
  const level0 = { opal: { ...opal, shadowMbr: false, vendorBytes: "010000470001" } };

  test("gives the same drive, as does the drive itself", async () => {
    const guest = await plugDrive({ profile: { ...profile, identity: { ...identity, pciDeviceId: 0x0007 } } });
    for (const [script, expected] of [
      [`nvme id-ctrl /dev/nvme0; nvme id-ns ${DISK}`, controller],
      [`nvme id-ctrl -H /dev/nvme0; nvme id-ns -H ${DISK}`, controller],
      [`nvme id-ctrl -o json /dev/nvme0; nvme id-ns -o json ${DISK}`, controller],
      [`nvme sed discover -v ${DISK}`, { opal }],
      ["sedutil-cli -v --query /dev/nvme0", { opal }],
      ["sedutil-cli -vvvvv --printDefaultPassword /dev/nvme0", { opal: { ...level0.opal, maxAuthentications: 3 } }],
      [LEVEL0, level0],
      [`${LEVEL0} --raw-binary`, level0],
    ]) {
      const output = Buffer.from(await guest.sh(`{ ${script}; } 2>&1 | base64`), "base64");
      const imitation = await imitationOf(output);
      expect(imitation.losses, script).toEqual([]);
      expect(resolveProfile(imitation.profile), script).toMatchObject(expected);
    }
    const asked = resolveProfile(await guest.json("opaldrive profile from /dev/nvme0"));
    expect(asked.identity.pciDeviceId).toBe(0x0007);
    expect(asked).toMatchObject({ ...controller, opal: { ...level0.opal, maxAuthentications: 3 } });
  });
});
