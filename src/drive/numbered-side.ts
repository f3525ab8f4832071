import type { DoorSide } from "../nvme/ports.js";

/** The drive as one of several doors of a kind sees it: the controllers that it opens carry its number. */
export function numberedSide(drive: DoorSide, number: number | undefined): DoorSide {
  return {
    profile: drive.profile,
    get interceptor() {
      return drive.interceptor;
    },
    get present() {
      return drive.present;
    },
    openController: (port) => drive.openController({ ...port, number }),
    activeNamespace: (nsid) => drive.activeNamespace(nsid),
    deviceReset: (asleep) => drive.deviceReset(asleep),
    enteredD3: () => drive.enteredD3(),
    disconnected: () => drive.disconnected(),
  };
}
