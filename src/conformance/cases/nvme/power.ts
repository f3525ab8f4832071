import { FeatureId } from "../../../nvme/spec/features.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import {
  FEATURE_ENABLED,
  hostMemoryAttributes,
  hostMemoryDescriptor,
  hostMemoryFields,
  POWER_STATE_MASK,
  powerFields,
  transitionTable,
} from "../../../nvme/spec/power.js";
import { PAGE_SIZE } from "../../../nvme/spec/registers.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectAtLeast, expectEqual, expectFields, expectNvme, Skip } from "../../fixture/verdict.js";
import { changeFeatureData, featureData, needField } from "./capability-steps.js";
import { openPcie, PCIE } from "./pcie-steps.js";
import { changeFeature, eventually, refusal } from "./steps.js";

export const powerCases = group("nvme/power");
const { check, choice } = powerCases;

const STATES = "NVMe Power Management";
const APST = "NVMe Autonomous Power State Transitions";
const BUFFER = "NVMe Host Memory Buffer";
const IDLE_MS = 100;
const PATIENCE_MS = 5000;

const stateOf = async (t: Fixture): Promise<number> =>
  (await t.nvme.getFeature(FeatureId.PowerManagement)) & POWER_STATE_MASK;

function leadingTo(target: number): Buffer {
  return transitionTable.encode({ entries: [{ target, idleMs: IDLE_MS }] });
}

/** Leaves the controller in state 0 with no transitions of its own, and gives its first non-operational state. */
async function prepareToRest(t: Fixture): Promise<number> {
  const fields = await needField(t, powerFields, "stateCount0Based", "second power state");
  const resting = fields.states.slice(0, fields.stateCount0Based + 1).findIndex((state) => state.nonOperational);
  if (resting < 0) throw new Skip("the drive has no non-operational power state");
  if (fields.autonomousTransitions)
    await changeFeatureData(t, FeatureId.AutonomousPowerTransition, 0, transitionTable.encode({}));
  await changeFeature(t, FeatureId.PowerManagement, 0);
  return resting;
}

check("descriptors", STATES, "state 0 is operational, and no state takes more power than the one before", async (t) => {
  const { stateCount0Based, states } = await needField(t, powerFields, "stateCount0Based", "second power state");
  const watts = states.map(({ maxPower, finePower }) => maxPower * (finePower ? 1 : 100));
  expectFields("state 0", states[0], { nonOperational: false });
  for (let state = 0; state < stateCount0Based; state++) {
    expectAtLeast(`the power of state ${state}`, watts[state], watts[state + 1] ?? 0);
  }
});

check("wake", STATES, "I/O takes the controller out of a non-operational state", async (t) => {
  await t.nvme.setFeature(FeatureId.PowerManagement, await prepareToRest(t));
  await t.disk.read(0);
  expectEqual("the power state", await stateOf(t), 0);
});

check("transition", APST, "an idle controller enters the state that the table names", async (t) => {
  await needField(t, powerFields, "autonomousTransitions", "APST");
  const resting = await prepareToRest(t);
  await changeFeatureData(t, FeatureId.AutonomousPowerTransition, FEATURE_ENABLED, leadingTo(resting));
  const { result, data } = await featureData(t, FeatureId.AutonomousPowerTransition, transitionTable.size);
  expectEqual("the feature", [result & FEATURE_ENABLED, data], [FEATURE_ENABLED, leadingTo(resting)]);
  await t.wait(IDLE_MS);
  await eventually(t, PATIENCE_MS, async () => (await stateOf(t)) === resting);
  expectEqual("the power state", await stateOf(t), resting);
});

choice("operational-target", APST, "a table that leads to an operational state is refused", async (t) => {
  await needField(t, powerFields, "autonomousTransitions", "APST");
  const change = changeFeatureData(t, FeatureId.AutonomousPowerTransition, FEATURE_ENABLED, leadingTo(0));
  await expectNvme("Set Features", change, "InvalidField");
});

/** Lends the least that the controller takes, in one piece. A reset takes it back. */
async function lend(t: Fixture): Promise<{ enable: () => Promise<unknown>; buffer: Buffer; pages: number }> {
  t.need(PCIE);
  const { minSize, preferredSize } = await needField(t, hostMemoryFields, "preferredSize", "host memory buffer");
  const { memory } = (await openPcie(t)).host;
  const pages = minSize || preferredSize;
  if (pages * PAGE_SIZE > memory.region.size / 2) throw new Skip("the drive asks for more memory than the suite has");
  const [list, address] = [memory.allocate(PAGE_SIZE), memory.allocate(pages * PAGE_SIZE)];
  hostMemoryDescriptor.encode({ address, pages }).copy(memory.bytes(list, PAGE_SIZE));
  const dwords = {
    cdw11: FEATURE_ENABLED,
    cdw12: pages,
    cdw13: list % 2 ** 32,
    cdw14: Math.floor(list / 2 ** 32),
    cdw15: 1,
  };
  const enable = (): Promise<unknown> =>
    t.nvme.admin({ opcode: AdminOpcode.SetFeatures, cdw10: FeatureId.HostMemoryBuffer, ...dwords });
  await enable();
  return { enable, buffer: memory.bytes(address, pages * PAGE_SIZE), pages };
}

async function expectBuffer(t: Fixture, enabled: boolean): Promise<Buffer> {
  const { result, data } = await featureData(t, FeatureId.HostMemoryBuffer, hostMemoryAttributes.size);
  expectEqual("the buffer is enabled", (result & FEATURE_ENABLED) !== 0, enabled);
  return data;
}

check("buffer", BUFFER, "the buffer is reported while it is lent, and left alone afterwards", async (t) => {
  const { buffer, pages } = await lend(t);
  expectFields("its attributes", hostMemoryAttributes.decode(await expectBuffer(t, true)), { pages, descriptors: 1 });
  await t.disk.fill(0);
  await t.nvme.setFeature(FeatureId.HostMemoryBuffer, 0);
  await expectBuffer(t, false);
  buffer.fill(0);
  await t.disk.expectIntact(0);
  expectEqual("the memory is untouched", buffer.equals(Buffer.alloc(buffer.length)), true);
});

check("buffer-twice", BUFFER, "the buffer cannot be enabled twice, and a reset disables it", async (t) => {
  const { enable } = await lend(t);
  await expectNvme("the second Set Features", enable(), refusal("CommandSequenceError"));
  await t.resetController();
  await expectBuffer(t, false);
});
