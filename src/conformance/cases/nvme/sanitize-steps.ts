// A sanitize cannot be stopped, so none is begun that might outlast the run.
import { SanitizeAction, SanitizeFlag } from "../../../nvme/spec/admin.js";
import { LogId, sanitizeLog } from "../../../nvme/spec/logs.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import type { Decoded } from "../../../support/layout.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { awaitSanitize, EndlessSanitize } from "../../fixture/namespaces.js";
import { Departure, Skip } from "../../fixture/verdict.js";

const LONGEST_SECONDS = 600;
const NO_ESTIMATE = 0xffffffff;
const ONE_PASS = 1 << 4;

/** In the order of preference. `estimate` is the index in the log. */
export const ERASES = {
  "crypto erase": { cdw10: SanitizeAction.CryptoErase, offered: "sanitizeCryptoErase", estimate: 2 },
  "block erase": { cdw10: SanitizeAction.BlockErase, offered: "sanitizeBlockErase", estimate: 1 },
  overwrite: { cdw10: SanitizeAction.Overwrite | ONE_PASS, offered: "sanitizeOverwrite", estimate: 0 },
} as const;

export type Erase = keyof typeof ERASES;

export const ANY_SANITIZE: Condition = [
  ({ controller }) => Object.values(ERASES).some(({ offered }) => controller[offered]),
  "the drive has no Sanitize",
];

export async function readSanitizeLog(t: Fixture): Promise<Decoded<typeof sanitizeLog>> {
  return sanitizeLog.decode(await t.nvme.getLog(LogId.Sanitize, sanitizeLog.size));
}

/** Should it fail, the drive can leave failure mode. */
export function sendSanitize(t: Fixture, cdw10: number): Promise<unknown> {
  return t.nvme.admin({ opcode: AdminOpcode.Sanitize, cdw10: cdw10 | SanitizeFlag.UnrestrictedExit });
}

/** By the quickest kind that the drive has, if none is given. */
export async function startSanitize(t: Fixture, erase?: Erase): Promise<void> {
  t.need("inactiveSp");
  const name = erase ?? (Object.keys(ERASES) as Erase[]).find((one) => t.can.controller[ERASES[one].offered]);
  if (!name || !t.can.controller[ERASES[name].offered])
    throw new Skip(`the drive has no Sanitize by ${name ?? "any erase"}`);
  const seconds = (await readSanitizeLog(t)).estimates[ERASES[name].estimate] ?? NO_ESTIMATE;
  const isQuick = seconds === NO_ESTIMATE ? name !== "overwrite" : seconds <= LONGEST_SECONDS;
  if (!isQuick) throw new Skip(`a sanitize by ${name} may take more than ten minutes`);
  await sendSanitize(t, ERASES[name].cdw10);
}

export function finishSanitize(t: Fixture): Promise<void> {
  return awaitSanitize(t.nvme, (milliseconds) => t.wait(milliseconds)).catch((error: unknown) => {
    throw error instanceof EndlessSanitize ? new Departure("the sanitize", "its end", error.message) : error;
  });
}
