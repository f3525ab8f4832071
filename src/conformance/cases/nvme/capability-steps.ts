// For the cases of capabilities whose Identify fields have layouts of their own.
import { Cns } from "../../../nvme/spec/identify.js";
import type { NvmeCompletion } from "../../../nvme/spec/initiator.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import type { Layout } from "../../../support/layout.js";
import type { Fixture } from "../../fixture/fixture.js";
import { Skip } from "../../fixture/verdict.js";

/** Skips the case unless this field of Identify Controller is set. Gives all the layout's fields. */
export async function needField<T>(t: Fixture, fields: Layout<T>, field: keyof T, what: string): Promise<T> {
  const values = fields.decode(await t.nvme.identify(Cns.Controller));
  if (!values[field]) throw new Skip(`the drive has no ${what}`);
  return values;
}

export function featureData(t: Fixture, id: number, length: number): Promise<NvmeCompletion> {
  return t.nvme.admin({ opcode: AdminOpcode.GetFeatures, cdw10: id, receive: length });
}

/** Sets a feature that takes data, until the case ends. */
export async function changeFeatureData(t: Fixture, id: number, cdw11: number, data: Buffer): Promise<void> {
  const before = await featureData(t, id, data.length);
  const command = { opcode: AdminOpcode.SetFeatures, cdw10: id };
  t.afterwards(() => t.nvme.admin({ ...command, cdw11: before.result, data: before.data }));
  await t.nvme.admin({ ...command, cdw11, data });
}
