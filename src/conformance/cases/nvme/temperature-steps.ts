// The temperature threshold is the one feature that any host may change without harm, and the one way to cause a warning.
import { FeatureId } from "../../../nvme/spec/features.js";
import { Status } from "../../../nvme/spec/status.js";
import type { Fixture } from "../../fixture/fixture.js";
import { nvmeStatusOf, Skip } from "../../fixture/verdict.js";
import { changeFeature, readSmart } from "./steps.js";

/** A drive may look at its sensor only now and then. */
export const WARNING_LAG_MS = 10_000;
const KELVINS_BELOW = 10;

/** A drive without the feature fails one case for that, and not all that use it. */
export async function needThresholds(t: Fixture): Promise<void> {
  const status = await nvmeStatusOf(t.nvme.getFeature(FeatureId.TemperatureThreshold));
  if (status !== Status.Success) throw new Skip("the drive has no Temperature Threshold feature");
}

/** Puts the upper threshold below the temperature, until the case ends. */
export async function overheat(t: Fixture): Promise<void> {
  await needThresholds(t);
  const { temperature } = await readSmart(t);
  if (temperature <= KELVINS_BELOW) throw new Skip("the drive reports no temperature");
  await changeFeature(t, FeatureId.TemperatureThreshold, temperature - KELVINS_BELOW);
}
