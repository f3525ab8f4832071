// Reservation Report.
import { scatter } from "../../../media/data-buffer.js";
import { checkTransferSize, type Site } from "../../command-row.js";
import { NvmeError } from "../../error.js";
import type { Request } from "../../ports.js";
import { extendedRegistrant, NO_CONTROLLER, reservationStatus, shortRegistrant } from "../../spec/reservations.js";
import { EXTENDED_ID_SIZE, hostIdOf, hostOf, idSizeIn } from "./hosts.js";
import { holds, type Standing } from "./rules.js";

export function report({ device, controller }: Site, standing: Standing, persists: boolean, request: Request): void {
  const { generation, type, registrants } = standing;
  const length = (request.command.cdw10 + 1) * 4;
  checkTransferSize(device, length);

  // Where hosts differ, only the extended form holds them all. Where none has an identifier, either will do.
  const asked = idSizeIn(request.command.cdw11);
  const hosts = [hostOf(controller), ...registrants.map(({ host }) => host)];
  const inUse = Math.max(...hosts.map((host) => hostIdOf(host).length)) || asked;
  if (inUse !== asked) throw new NvmeError("HostIdInconsistent", `Host Identifiers have ${8 * inUse} bits`);

  const form = asked === EXTENDED_ID_SIZE ? extendedRegistrant : shortRegistrant;
  const controllers = [controller, ...device.controllers()];
  const entries = registrants.map(({ host, key }) =>
    form.encode({
      controllerId: controllers.find((each) => hostOf(each) === host)?.id ?? NO_CONTROLLER,
      holds: holds(standing, host),
      hostId: hostIdOf(host),
      key: BigInt(`0x${key}`),
    }),
  );
  const header = reservationStatus.encode({ generation, type, registrants: entries.length, persists });
  scatter(request.data, Buffer.concat([Buffer.concat([header], form.size), ...entries], length));
}
