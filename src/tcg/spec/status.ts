import { hex } from "../../support/text.js";

/** Core 5.1.5, and the two that SIIS adds. */
export const MethodStatus = {
  SUCCESS: 0x00,
  NOT_AUTHORIZED: 0x01,
  SP_BUSY: 0x03,
  SP_FAILED: 0x04,
  SP_DISABLED: 0x05,
  SP_FROZEN: 0x06,
  NO_SESSIONS_AVAILABLE: 0x07,
  UNIQUENESS_CONFLICT: 0x08,
  INSUFFICIENT_SPACE: 0x09,
  INSUFFICIENT_ROWS: 0x0a,
  INVALID_PARAMETER: 0x0c,
  TPER_MALFUNCTION: 0x0f,
  TRANSACTION_FAILURE: 0x10,
  RESPONSE_OVERFLOW: 0x11,
  AUTHORITY_LOCKED_OUT: 0x12,
  INCOMPATIBLE_MBR_FORMAT: 0x13,
  WP_DATA_REMAIN: 0x14,
  FAIL: 0x3f,
} as const;

export type MethodStatusName = keyof typeof MethodStatus;

export function methodStatusName(status: number): string {
  return Object.entries(MethodStatus).find(([, code]) => code === status)?.[0] ?? `0x${hex(status, 2)}`;
}
