import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { obstacleToKvm } from "../../src/vm/kvm.js";
import { scratchFolder } from "../support/scratch.js";

function host({ cpu, hasDevice = true }) {
  const folder = scratchFolder();
  const [device, cpuInfo] = [join(folder, "kvm"), join(folder, "cpuinfo")];
  if (hasDevice) writeFileSync(device, "");
  writeFileSync(cpuInfo, `processor\t: 0\n${cpu}\nbugs\t\t: none\n`);
  return [device, cpuInfo];
}

test.each(["flags\t\t: fpu vmx sse2", "flags\t\t: fpu svm"])("KVM is used with %j", (cpu) => {
  expect(obstacleToKvm(...host({ cpu }))).toBeUndefined();
});

test.each(["flags\t\t: fpu hypervisor svm_lock", "Features\t: fp asimd"])(
  "a /dev/kvm is passed over with %j",
  (cpu) => {
    expect(obstacleToKvm(...host({ cpu }))).toContain("neither VT-x nor AMD-V");
  },
);

test("a missing /dev/kvm is named, with the cure", () => {
  expect(obstacleToKvm(...host({ cpu: "flags\t\t: svm", hasDevice: false }))).toContain("load kvm_intel or kvm_amd");
});
