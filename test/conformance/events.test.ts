// An initiator has no way to wait for an event that must not come, so this requirement is no case.
import { expect, test } from "vitest";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { AdminOpcode } from "../../src/nvme/spec/opcodes.js";
import { testDrive } from "../support/drive.js";

const EVENT_CONFIGURATION = 0x0b;
const SMART_EVENTS_AND_NAMESPACE_NOTICES = 0x11f;
const NAMESPACE_CHANGED = 0x040002;

test("TP4005 Figure 48: protection raises a namespace notice, and no SMART event", async () => {
  const nvme = new NvmeClient((await testDrive()).connect());
  await nvme.setFeature(EVENT_CONFIGURATION, SMART_EVENTS_AND_NAMESPACE_NOTICES);
  const events = [];
  const listen = () => nvme.admin({ opcode: AdminOpcode.AsyncEventRequest }).then(({ result }) => events.push(result));
  const first = listen();
  listen().catch(() => {});
  await nvme.setWriteProtection(1, "protected");
  await first;
  await nvme.identifyController();
  expect(events).toEqual([NAMESPACE_CHANGED]);
});
