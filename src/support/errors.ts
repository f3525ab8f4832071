/** A failure that the user can mend. Its message is one line that names the cause and the cure. */
export class UserError extends Error {
  override readonly name: string = "UserError";
}

/** The `ENOENT`-style code of a failed system call. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
