import { accessSync, constants, existsSync, readFileSync } from "node:fs";

/** What QEMU prints when KVM gives a guest up. It then leaves that guest paused for ever. */
export const KVM_FAILURE = /KVM internal error|KVM: entry failed|KVM: unknown exit|error: kvm run failed/;

/** Why KVM cannot run the guests, with the cure, or undefined if it can. */
export function obstacleToKvm(device = "/dev/kvm", cpuInfo = "/proc/cpuinfo"): string | undefined {
  // A /dev/kvm without these is of another architecture or, like PVM's, runs only kernels that were built for it.
  if (!/^flags\s*:.* (vmx|svm)( |$)/m.test(readFileSync(cpuInfo, "utf8"))) {
    return "the processor shows neither VT-x nor AMD-V; turn it on in the firmware or the outer hypervisor";
  }
  if (!existsSync(device)) return `there is no ${device}; load kvm_intel or kvm_amd, or give the container the device`;
  try {
    accessSync(device, constants.R_OK | constants.W_OK);
    return undefined;
  } catch {
    return `${device} is not yours to use; join the group kvm`;
  }
}
