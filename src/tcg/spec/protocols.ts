// Security protocols, reserved ComIDs, and what protocol 2 carries (Core 3.3.4, Opal 3.2).
import { be, flag, layout } from "../../support/layout.js";

export const Protocol = { Information: 0, Tcg: 1, Management: 2 } as const;

export const ComId = {
  /** Protocol 1 */
  Level0: 0x0001,
  NamespaceLevel0: 0x0002,
  /** Protocol 2 */
  GetComId: 0x0000,
  TperReset: 0x0004,
  BlockSid: 0x0005,
} as const;

export const ComIdRequest = { None: 0, VerifyComIdValid: 1, StackReset: 2 } as const;
export const ComIdState = { Invalid: 0, Inactive: 1, Issued: 2, Associated: 3 } as const;
export const StackResetResult = { Success: 0, Failure: 1 } as const;

/** The response's `length` for each request. */
export const COM_ID_RESPONSE_LENGTH = { VerifyComIdValid: 0x22, StackReset: 4 } as const;

const COM_ID_FIELDS = { comId: be(0, 2), extension: be(2, 2) };
const REQUEST_FIELDS = { ...COM_ID_FIELDS, request: be(4, 4) };

/** GET_COMID's answer. */
export const extendedComId = layout(4, COM_ID_FIELDS);

export const comIdRequest = layout(8, REQUEST_FIELDS);

/** `result` is a `ComIdState` or a `StackResetResult`. The times that follow a state are zero without a clock. */
export const comIdResponse = layout(46, { ...REQUEST_FIELDS, length: be(10, 2), result: be(12, 4) });

export const blockSidRequest = layout(2, { clearOnHardwareReset: flag(0, 0), freezeLockingSp: flag(1, 0) });
