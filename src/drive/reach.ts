import type { Stretch } from "../files/folder.js";
import type { Initiator } from "../nvme/spec/initiator.js";
import { ControlClient } from "./control/client.js";
import type { DriveStatus } from "./status.js";

export interface ReachedDrive {
  /** True if another process serves it; false if this one has switched it on. */
  readonly served: boolean;
  readonly initiator: Initiator;
  status(): Promise<DriveStatus>;
  writtenBytes(nsid: number): Promise<readonly Stretch[]>;
  powerCycle(): Promise<void>;
  close(): Promise<void>;
}

/**
 * A folder's drive: through the process that serves it, or else switched on here until it is closed. On a drive with
 * several controllers it is `controller`, or without that reaches the namespaces of all.
 */
export async function reachFolder(dir: string, controller?: number): Promise<ReachedDrive> {
  const server = await ControlClient.connect(dir);
  if (server) {
    const hasPaths = controller !== undefined && (await server.request({ op: "status" })).controllers;
    if (hasPaths) await server.request({ op: "connect", controller });
    return {
      served: true,
      initiator: server,
      status: () => server.request({ op: "status" }),
      writtenBytes: (nsid) => server.request({ op: "written", nsid }),
      powerCycle: async () => void (await server.request({ op: "power-cycle", cold: false })),
      close: () => server.close(),
    };
  }
  const { DriveDirectory } = await import("./directory.js");
  const { drive, close } = await (await DriveDirectory.hold(dir)).powerOn();
  return {
    served: false,
    initiator: drive.connectAs(controller),
    status: async () => drive.status(),
    writtenBytes: (nsid) => drive.writtenBytes(nsid),
    powerCycle: () => drive.powerCycle(),
    close,
  };
}
