/** The ways in which a guest can see the drive, the one that shows the most of it first. */
export const TRANSPORTS = ["pcie", "tcp", "virtio"] as const;

export type Transport = (typeof TRANSPORTS)[number];

/** The flag of `opaldrive serve` that opens each one's door. */
export const SERVE_FLAGS: Readonly<Record<Transport, string>> = {
  pcie: "--vfio-user",
  tcp: "--tcp",
  virtio: "--vhost-user",
};

/** The port that IANA gives NVMe over Fabrics. */
export const NVME_TCP_PORT = 4420;
