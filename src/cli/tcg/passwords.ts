import { createReadStream } from "node:fs";
import { errorCode, UserError } from "../../support/errors.js";
import { KiB } from "../../support/size.js";
import { ask, canAsk } from "./prompt.js";

const MAX_FILE_SIZE = 4 * KiB;
const STANDARD_INPUT = "-";

interface PasswordSource {
  /** Such as "Admin1's password". */
  readonly what: string;
  readonly file: string | undefined;
  /** The flag that names the file. */
  readonly flag: string;
  readonly variable: string;
  /** Whether a prompt asks twice. */
  readonly confirm?: boolean;
}

/** Reads passwords from a file, else the environment, else the terminal. */
export class Passwords {
  #piped: Promise<Buffer[]> | undefined;

  async read({ what, file, flag, variable, confirm }: PasswordSource): Promise<Buffer> {
    if (file === STANDARD_INPUT && !canAsk()) return this.#nextLine(what);
    if (file !== undefined && file !== STANDARD_INPUT)
      return withoutLineEnd(await readText(createReadStream(file), file));
    const fromEnvironment = file === undefined ? process.env[variable] : undefined;
    if (fromEnvironment !== undefined) return Buffer.from(fromEnvironment);
    if (!canAsk()) throw new UserError(`there is no terminal to ask on for ${what}; use ${flag} or set ${variable}`);
    const typed = await ask(`Enter ${what}: `, { echo: false });
    if (confirm && typed !== (await ask("Enter it again: ", { echo: false }))) {
      throw new UserError("the two entries differ; nothing was changed");
    }
    return Buffer.from(typed);
  }

  /** Standard input holds a password a line: the present one, then the new one. */
  async #nextLine(what: string): Promise<Buffer> {
    this.#piped ??= readText(process.stdin, "standard input").then((bytes) =>
      (bytes.toString("latin1").match(/[^\n]*\n|[^\n]+/g) ?? []).map((line) => Buffer.from(line, "latin1")),
    );
    const line = (await this.#piped).shift();
    if (line === undefined) throw new UserError(`standard input ended before ${what}`);
    return withoutLineEnd(line);
  }
}

async function readText(stream: AsyncIterable<Buffer>, name: string): Promise<Buffer> {
  let bytes = Buffer.alloc(0);
  try {
    for await (const chunk of stream) {
      bytes = Buffer.concat([bytes, chunk]);
      if (bytes.length > MAX_FILE_SIZE) throw new UserError(`${name} is too long to be a password`);
    }
  } catch (error) {
    throw errorCode(error) ? new UserError(`cannot read a password from ${name} (${errorCode(error)})`) : error;
  }
  return withoutByteOrderMark(bytes);
}

/** Editors on Windows add the mark, and PowerShell writes UTF-16. Neither is part of what the user typed. */
function withoutByteOrderMark(bytes: Buffer): Buffer {
  const mark = bytes.toString("hex", 0, 3);
  if (mark === "efbbbf") return bytes.subarray(3);
  if (bytes.length % 2 !== 0 || !/^(fffe|feff)/.test(mark)) return bytes;
  const units = Buffer.from(bytes.subarray(2));
  return Buffer.from((mark.startsWith("feff") ? units.swap16() : units).toString("utf16le"));
}

function withoutLineEnd(bytes: Buffer): Buffer {
  return Buffer.from(bytes.toString("latin1").replace(/(\r?\n)+$/, ""), "latin1");
}
