import { pino } from "pino";
import type { Log } from "../support/log.js";
import { printable } from "../support/text.js";
import { remark } from "./output.js";

export interface LogSettings {
  readonly logLevel: "debug" | "info" | "warn" | "error";
  readonly logFormat: "text" | "json";
}

/** Logs to standard error. */
export function createLogger({ logLevel, logFormat }: LogSettings): Log {
  const options = { level: logLevel, base: null, formatters: { level: (level: string) => ({ level }) } };
  return pino(options, logFormat === "json" ? process.stderr : { write: writeAsText });
}

function writeAsText(line: string): void {
  const { level, msg } = JSON.parse(line) as { level: string; msg: string };
  remark(`opaldrive: ${level === "info" ? "" : `${level}: `}${printable(msg)}`);
}
