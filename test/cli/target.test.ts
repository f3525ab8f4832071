import { expect, onTestFinished, test } from "vitest";
import { openTarget } from "../../src/cli/target.js";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { silentLog } from "../../src/support/log.js";
import { openTcpDoor } from "../../src/transport/tcp/door.js";
import { testDrive } from "../support/drive.js";

test("a command that connects again over TCP gets the controller that it had", async () => {
  const drive = await testDrive({ nvme: { multipleControllers: true } });
  const door = await openTcpDoor(drive.doorSide, { host: "127.0.0.1", port: 0 }, silentLog);
  onTestFinished(() => door.close());
  const visit = async () => {
    const target = await openTarget(`tcp://127.0.0.1:${door.port}`);
    const { controllerId } = await new NvmeClient(target.initiator).identifyController().finally(() => target.close());
    await expect.poll(() => drive.status().controllers.find(({ id }) => id === controllerId)?.connected).toBeFalsy();
    return drive.status().controllers;
  };
  const first = await visit();
  expect(first.filter(({ tcp }) => tcp)).toHaveLength(1);
  expect(await visit()).toEqual(first);
});
