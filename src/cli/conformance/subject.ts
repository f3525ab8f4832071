// Turns a target and the flags into the drive that the suite judges.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import type { Subject } from "../../conformance/fixture/capabilities.js";
import { NvmeClient } from "../../host/nvme/client.js";
import { toPsid } from "../../host/tcg/pins.js";
import type { Initiator } from "../../nvme/spec/initiator.js";
import { loadProfile } from "../../profile/load.js";
import { errorCode, errorMessage, UserError } from "../../support/errors.js";
import { openTarget, type Target } from "../target.js";
import { Passwords } from "../tcg/passwords.js";
import type { ConformanceFlags } from "./flags.js";

const RPMB_KEY_SIZE = 32;
/** How long a drive may take to answer again after the power-cycle command has ended. */
const COMEBACK_MS = 120_000;
const COMEBACK_POLL_MS = 200;

export async function openSubject(
  text: string,
  flags: ConformanceFlags,
): Promise<Subject & { close(): Promise<void> }> {
  const secrets = await readSecrets(flags);
  const profile = flags.profile === undefined ? undefined : await loadProfile(flags.profile);
  let target = await openTarget(text, 1);
  const { kind, label } = target;
  const { powerCycleCommand: command } = flags;
  try {
    if (kind === "device") await refuseIfInUse(text);
  } catch (error) {
    await target.close();
    throw error;
  }

  const cycleByCommand = async (): Promise<void> => {
    const { serial } = await new NvmeClient(target.initiator).identifyController();
    await target.close();
    const status = await runShell(command ?? "");
    target = await reopen(text, serial);
    if (status !== 0) throw new UserError(`the power-cycle command ended with status ${status}`);
  };
  const initiator: Initiator = {
    admin: (one) => target.initiator.admin(one),
    io: (one) => target.initiator.io(one),
    resetController: () => target.initiator.resetController(),
    maxTransfer: async () => (await target.initiator.maxTransfer?.()) ?? Number.POSITIVE_INFINITY,
    close: () => target.close(),
  };
  return {
    ...secrets,
    initiator,
    profile,
    pcie: target.pcie && (() => target.pcie),
    powerCycle: command === undefined ? target.powerCycle : cycleByCommand,
    labelPsid: label?.psid ? Buffer.from(label.psid) : undefined,
    factoryPin: secrets.factoryPin ?? (label?.sid ? Buffer.from(label.sid) : undefined),
    mayProgramRpmbKey: flags.programRpmbKey,
    mayProtectPermanently: flags.protectPermanently,
    close: initiator.close,
  };
}

export async function readSmallFile(file: string, limit: number): Promise<Buffer> {
  const bytes = await buffer(createReadStream(file, { end: limit })).catch((error: unknown) => {
    throw new UserError(`cannot read ${file} (${errorCode(error)})`);
  });
  if (bytes.length > limit) throw new UserError(`${file} is longer than the ${limit} bytes that it may hold`);
  return bytes;
}

/** Only a flag gives a password, so that no variable left in a shell costs a drive its owner. */
async function readSecrets(
  flags: ConformanceFlags,
): Promise<Pick<Subject, "password" | "psid" | "factoryPin" | "rpmbKey">> {
  const passwords = new Passwords();
  const read = async (what: string, flag: string, file: string | undefined) =>
    file === undefined ? undefined : passwords.read({ what, file, flag, variable: "" });
  const password = await read("the SID's password", "--password-file", flags.passwordFile);
  const psid = await read("the PSID", "--psid-file", flags.psidFile);
  const factoryPin = await read("the SID's factory PIN", "--factory-pin-file", flags.factoryPinFile);
  if (flags.rpmbKeyFile === undefined) return { password, psid: psid && toPsid(psid), factoryPin };
  const rpmbKey = await readSmallFile(flags.rpmbKeyFile, RPMB_KEY_SIZE);
  if (rpmbKey.length < RPMB_KEY_SIZE) throw new UserError(`${flags.rpmbKeyFile} must hold ${RPMB_KEY_SIZE} bytes`);
  return { password, psid: psid && toPsid(psid), factoryPin, rpmbKey };
}

async function refuseIfInUse(path: string): Promise<void> {
  const [busy] = await (await import("../../host/nvme/in-use.js")).namespacesInUse(path);
  if (busy !== undefined) throw new UserError(`${busy} is mounted or otherwise in use; release it first`);
}

/** In a process group of its own, so that Ctrl-C does not leave the power off. Its output goes to standard error. */
async function runShell(command: string): Promise<number | string> {
  const [status, signal] = await once(spawn(command, { shell: true, detached: true, stdio: ["ignore", 2, 2] }), "exit");
  return status ?? signal;
}

/** Linux may give the name to another drive meanwhile, and that one must not be touched. */
async function reopen(text: string, serial: string): Promise<Target> {
  for (const deadline = performance.now() + COMEBACK_MS; ; await sleep(COMEBACK_POLL_MS)) {
    let target: Target | undefined;
    try {
      target = await openTarget(text, 1);
      if ((await new NvmeClient(target.initiator).identifyController()).serial === serial) return target;
      throw new UserError("another drive answers there");
    } catch (error) {
      await target?.close();
      if (performance.now() < deadline) continue;
      throw new UserError(`${text} did not come back after the power cycle: ${errorMessage(error)}`);
    }
  }
}
