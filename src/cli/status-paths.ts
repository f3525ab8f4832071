// The part of `status` that a drive with several controllers or with reservations adds.
import type { ControllerStatus, DriveStatus, NamespaceStatus } from "../drive/status.js";
import { formatTable, printable } from "../support/text.js";
import { yesOrNo } from "./tcg/verb.js";

/** By type. */
const RESERVATIONS = [
  "none",
  "write exclusive",
  "exclusive access",
  "write exclusive, registrants only",
  "exclusive access, registrants only",
  "write exclusive, all registrants",
  "exclusive access, all registrants",
];

export function formatPaths({ controllers, namespaces }: DriveStatus): string[] {
  const registrants = namespaces.flatMap(registrantRows);
  const heading = ["Namespace", "Reservation", "Persists", "Registrant", "Key", "Holds"];
  return [
    ...(controllers ? [formatControllers(controllers, namespaces)] : []),
    ...(registrants.length > 0 ? [formatTable([heading, ...registrants])] : []),
  ];
}

function formatControllers(controllers: readonly ControllerStatus[], all: readonly NamespaceStatus[]): string {
  const describe = ({ nsid, anaState }: ControllerStatus["namespaces"][number]): string =>
    [`NS${nsid}`, all.find((each) => each.nsid === nsid)?.shared ? "" : "private", anaState].filter(Boolean).join(" ");
  return formatTable([
    ["Controller", "Port", "Connected", "Namespaces"],
    ...controllers.map(({ id, connected, tcp, namespaces }) => [
      String(id),
      tcp ? `tcp${tcp.port}, for ${printable(tcp.hostNqn)}` : `PCIe function ${id}`,
      yesOrNo(connected),
      namespaces.map(describe).join(", ") || "none",
    ]),
  ]);
}

function registrantRows({ nsid, reservation }: NamespaceStatus): string[][] {
  if (!reservation) return [];
  const common = [`NS${nsid}`, RESERVATIONS[reservation.type] ?? "", yesOrNo(reservation.persists)];
  return reservation.registrants.map(({ host, key, holds }, index) => [
    ...common.map((cell) => (index === 0 ? cell : "")),
    host,
    `0x${key}`,
    yesOrNo(holds),
  ]);
}
