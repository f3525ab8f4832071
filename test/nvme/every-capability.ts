// Keys of a profile's "nvme" section that turn on what the default drive lacks.
export const NEWER_CAPABILITIES = {
  version: "2.1",
  retryDelaysMs: [100, 200],
  firmwareSlots: 2,
  firmwareActivationMs: 500,
  powerStates: 4,
  apst: true,
  aspm: true,
  hostMemoryBuffer: "16K",
  telemetry: true,
  persistentEventLog: true,
  lbaStatus: true,
  smartByNamespace: true,
  reportUsage: true,
  atomicWriteSize: "8K",
  preferredWriteSize: "4K",
};

export const EVERY_CAPABILITY = {
  ...NEWER_CAPABILITIES,
  mediaReadyMs: 1,
  multipleControllers: true,
  ana: true,
  reservations: true,
  metadataFormats: [
    { blockSize: 512, metadataSize: 8 },
    { blockSize: 4096, metadataSize: 16, guardBits: 64 },
  ],
};
