import { z } from "zod";
import type { Profile } from "../profile/schema.js";
import type { NamespaceGeometry } from "../siis/interface.js";

export const tcgStateSchema = z.strictObject({ keys: z.record(z.string().regex(/^\d+$/), z.base64().length(88)) });

export type TcgState = z.output<typeof tcgStateSchema>;

export async function initialTcgState(
  _profile: Profile,
  namespaces: readonly NamespaceGeometry[],
  random: (bytes: number) => Buffer,
): Promise<TcgState> {
  return { keys: Object.fromEntries(namespaces.map(({ nsid }) => [nsid, random(64).toString("base64")])) };
}
