import { dirname, join } from "node:path";
import { howToInstall } from "../addon/distribution.js";
import { obstacleToKvm } from "./kvm.js";
import { cachedPart, obstacleToBuilding } from "./parts.js";
import { describeQemu, HOST_QEMU, inspectQemu } from "./qemu.js";

export interface Finding {
  readonly subject: string;
  /** A "note" stops nothing; a "missing" stops a command. */
  readonly state: "ok" | "note" | "missing";
  /** What was found and, unless all is well, the cure. */
  readonly detail: string;
}

const QEMU = {
  debian: "qemu-system-x86",
  fedora: "qemu-system-x86",
  arch: "qemu-system-x86",
  alpine: "qemu-system-x86_64",
};

/** What this host has and lacks for running guests. Builds nothing and uses no network. */
export async function examineHost(): Promise<Finding[]> {
  const obstacle = obstacleToBuilding();
  const unbuilt = (subject: string): Finding =>
    obstacle === undefined
      ? { subject, state: "note", detail: 'not built yet; "opaldrive vm" builds it from Debian\'s packages' }
      : { subject, state: "missing", detail: `not built, and ${obstacle}` };

  const installed = await inspectQemu(HOST_QEMU);
  const findings: Finding[] = [
    kvmFinding(),
    installed
      ? { subject: "Host's QEMU", state: "ok", detail: describeQemu(installed) }
      : {
          subject: "Host's QEMU",
          state: "note",
          detail: `none; for guests of your own, ${howToInstall("qemu-system-x86", QEMU)}`,
        },
  ];
  if (!installed?.transports.includes("pcie")) {
    const folder = await cachedPart("qemu");
    const subject = "Private QEMU";
    findings.push(folder ? { subject, state: "ok", detail: join(folder, "bin", HOST_QEMU) } : unbuilt(subject));
  }
  const [kernel, root] = await Promise.all([cachedPart("kernel"), cachedPart("root")]);
  const subject = "Tools guest";
  findings.push(kernel && root ? { subject, state: "ok", detail: `built, in ${dirname(root)}` } : unbuilt(subject));
  return findings;
}

function kvmFinding(): Finding {
  const obstacle = obstacleToKvm();
  return obstacle === undefined
    ? { subject: "KVM", state: "ok", detail: "guests run at full speed" }
    : { subject: "KVM", state: "note", detail: `guests are emulated, which is slower, as ${obstacle}` };
}
