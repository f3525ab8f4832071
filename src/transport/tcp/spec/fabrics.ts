// Fabrics commands and the Discovery log.
import { asNumber, bigLe, layout, le, raw, text } from "../../../support/layout.js";

export const DISCOVERY_NQN = "nqn.2014-08.org.nvmexpress.discovery";
export const MAX_NQN_LENGTH = 223;

/** In the low byte of a Fabrics command's NSID field. */
export const FabricsType = { PropertySet: 0, Connect: 1, PropertyGet: 4 } as const;

/** CDW10 of Property Get and Set. The offset is CDW11, and the value to set is CDW12. */
export const PropertySize = { Dword: 0, Qword: 1 } as const;

/** The submission queue entry of Connect. */
export const connectCommand = layout(64, {
  format: le(40, 2),
  queueId: le(42, 2),
  entries0Based: le(44, 2),
  keepAliveMs: le(48, 4),
});

export const connectData = layout(1024, {
  hostId: raw(0, 16),
  controllerId: le(16, 2),
  subsystemNqn: text(256, 256, "\0"),
  hostNqn: text(512, 256, "\0"),
});

/** Asks for a new controller. */
export const DYNAMIC_CONTROLLER = 0xffff;

/** Dword 0 of a Connect Invalid Parameters: the offset of the field, with bit 16 set if it lies in the data. */
export const ConnectField = {
  QueueId: 42,
  Entries: 44,
  HostId: 0x10000,
  ControllerId: 0x10010,
  SubsystemNqn: 0x10100,
  HostNqn: 0x10200,
} as const;

export const DISCOVERY_LOG = 0x70;
export const TRANSPORT_TCP = 3;
export const AddressFamily = { Ipv4: 1, Ipv6: 2 } as const;
export const SUBSYSTEM_TYPE_NVM = 2;

export const discoveryHeader = layout(1024, { generation: asNumber(bigLe(0)), records: asNumber(bigLe(8)) });

export const discoveryEntry = layout(1024, {
  transport: le(0, 1),
  addressFamily: le(1, 1),
  subsystemType: le(2, 1),
  portId: le(4, 2),
  controllerId: le(6, 2),
  maxAdminEntries: le(8, 2),
  service: text(32, 32, " "),
  nqn: text(256, 256, "\0"),
  address: text(512, 256, " "),
});
