import { createDirectory, DriveDirectory, type PoweredDrive } from "../drive/directory.js";
import { Drive } from "../drive/drive.js";
import { type FaultOptions, type FaultReport, reportOn, toFault } from "../drive/faults/options.js";
import type { DriveStatus, Label } from "../drive/status.js";
import type { TraceEvent } from "../drive/trace/event.js";
import { formatEvent } from "../drive/trace/format.js";
import { MemoryFolder } from "../files/memory-folder.js";
import type { Initiator } from "../nvme/spec/initiator.js";
import { loadProfile } from "../profile/load.js";
import type { ProfileInput } from "../profile/schema.js";

/** A drive that runs in this process, for testing host code with no VM. */
export interface InProcessDrive {
  readonly label: Label;
  /** A connection to a controller of its own. It closes with the drive. */
  connect(): Initiator;
  /** What `opaldrive status --json` prints. */
  status(): DriveStatus;
  /** Cuts and restores power. Connections stay usable. */
  powerCycle(): Promise<void>;
  /** What `opaldrive fault` does. */
  readonly faults: {
    add(options: FaultOptions): FaultReport;
    list(): FaultReport[];
    /** One fault, or all. */
    clear(id?: number): void;
  };
  /** Gives `listener` each event as `opaldrive trace --json` would, and its line. Returns the function that stops it. */
  trace(listener: (event: TraceEvent, line: string) => void): () => void;
  /** Switches the drive off. One in memory is then gone. */
  close(): Promise<void>;
}

export interface CreateDriveOptions {
  /** A built-in profile's name, a JSON file's path, or a profile. */
  readonly profile?: string | ProfileInput | undefined;
  /** A new or empty folder to keep the drive in. Without one it lives in memory. */
  readonly folder?: string | undefined;
}

/** Makes a new drive and switches it on. */
export async function createDrive({ profile, folder }: CreateDriveOptions = {}): Promise<InProcessDrive> {
  const resolved = await loadProfile(profile);
  if (folder !== undefined) return publish(await (await createDirectory(folder, resolved)).powerOn());
  const drive = await Drive.create(new MemoryFolder(), resolved);
  return publish({ drive, close: () => drive.close() });
}

/** Switches on the drive in a folder that no other process holds. */
export async function openDrive(folder: string): Promise<InProcessDrive> {
  return publish(await (await DriveDirectory.hold(folder)).powerOn());
}

function publish({ drive, close }: PoweredDrive): InProcessDrive {
  return {
    label: drive.label,
    connect: () => drive.connect(),
    status: () => drive.status(),
    powerCycle: () => drive.powerCycle(),
    faults: {
      add: (options) => reportOn(drive.faults.add(toFault(options), { hasRegisters: false })),
      list: () => drive.faults.list().map(reportOn),
      clear: (id) => drive.faults.clear(id),
    },
    // Outside the command, so that a listener that throws or calls the drive cannot leave one half done.
    trace: (listener) => drive.trace.listen((event) => queueMicrotask(() => listener(event, formatEvent(event)))),
    close,
  };
}
