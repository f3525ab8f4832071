import type { Profile } from "../../profile/schema.js";
import type { SecurityAddress } from "../../siis/interface.js";
import type { FeatureValues } from "../spec/level0.js";
import type { Uid } from "../spec/uid.js";
import type { Setup, TcgState } from "../state.js";
import type { Catalog, Scene } from "./catalog.js";

/** A ComID that a feature set answers by itself. Every refusal is a `SiisError`. */
export interface Endpoint extends Omit<SecurityAddress, "nsid"> {
  send(scene: Scene, payload: Buffer): void;
  receive?(scene: Scene, nsid: number): Buffer;
}

/** Opal, or a feature set on top of it: all that it adds to the TPer. Each power-on makes it anew. */
export interface Feature {
  adminSp?(sp: Catalog): void;
  lockingSp?(sp: Catalog, setup: Setup): void;
  level0?(scene: Scene): FeatureValues;
  readonly endpoint?: Endpoint;
  /** Why an authority may not authenticate now, if so. */
  blocks?(authority: Uid): string | undefined;
  /** Whether no session may be open with an SP. */
  freezes?(sp: Uid, state: TcgState): boolean;
  powerOn?(profile: Profile, state: TcgState): void;
  after?(event: "hardware-reset" | "reverted-tper"): void;
}
