// The saved state of several controllers, ANA and reservations, as rows for state-changes.ts.
import { attach, DO_NOT_PERSIST, detach, PERSIST, resv } from "../nvme/paths-host.js";

const send =
  ({ io, ...command }) =>
  ({ nvme }) =>
    io ? nvme.io(command) : nvme.admin(command);

/** Each is a name, whether the drive has it, and the change. Controller 1 keeps its way to every block throughout. */
export function pathChanges({ namespaces: [{ shared }], nvme: { namespaceManagement, ana, reservations } }) {
  const setPath = ({ drive }) => drive.setPathState({ kind: "controller", number: 1, state: "non-optimized" });
  return [
    ["detach from one controller", shared && namespaceManagement, send(detach(1, 2))],
    ["attach to one controller", shared && namespaceManagement, send(attach(1, 2))],
    ["change a path's state", ana, setPath],
    ["register, with persistence", reservations, send(resv.register(1, PERSIST))],
    ["acquire a reservation", reservations, send(resv.acquire(1, 2))],
    ["preempt a reservation", reservations, send(resv.preempt(1, 1, 3))],
    ["end the persistence", reservations, send(resv.unregister(1, DO_NOT_PERSIST))],
  ];
}
